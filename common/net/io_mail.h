// What passes between a reactor and one of its I/O threads. It passes a turn's worth at a time, so
// that a lock and a wake-up are paid for once per turn, and the buffers go round and round.
#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <memory>
#include <mutex>
#include <vector>

#include "common/byte_buffer.h"
#include "common/file.h"
#include "common/net/stream_filter.h"

namespace redoubt {

class Reactor;

struct IoBatch {
  enum class Kind : uint8_t {
    // Either way: the next `size` of `bytes`.
    kBytes,
    // To the thread: close once all is sent, or after one more try.
    kDrain,
    kHangUp,
    // To the thread: the reactor has room for `size` more bytes of input.
    kRoom,
    // To the reactor. kSent tells of `size` more bytes that the socket has taken.
    kSent,
    kInputEnded,
    kClosed,
  };
  struct Message {
    Kind kind;
    // The reactor's name for the connection, with its descriptor in the low half.
    uint64_t token;
    uint32_t size = 0;
    uint32_t notes_size = 0;
  };
  struct Adoption {
    uint64_t token;
    // Shared, so that the number is not used again while either side knows a connection by it.
    std::shared_ptr<Fd> socket;
    std::unique_ptr<StreamFilter> filter;
  };

  bool empty() const { return messages.empty() && adoptions.empty(); }

  // To the thread, and before the messages.
  std::vector<Adoption> adoptions;
  std::vector<Message> messages;
  ByteBuffer bytes;
  ByteBuffer notes;
};

// Thread: one puts, and another takes and recycles.
class IoMailbox {
 public:
  // Swaps the batch for an empty one, and sees to it that `reader` takes a turn.
  void Put(IoBatch& batch, Reactor& reader);
  // Blocks for as long as more than `bytes` wait to be taken, or until StopWaiting.
  void AwaitRoom(size_t bytes);
  void StopWaiting();

  // Appends what waits to `batches`.
  void Take(std::vector<IoBatch>& batches);
  // Empties `batches`, whose memory Put hands out again. `writer` frees what is too much to keep:
  // a thread that counts what it allocates and frees would otherwise lose track.
  void Recycle(std::vector<IoBatch>& batches, Reactor& writer);

 private:
  bool HasSurplus() const;
  void FreeSurplus();

  std::atomic<bool> has_mail_ = false;
  std::mutex mutex_;
  std::condition_variable taken_;
  std::vector<IoBatch> waiting_;
  std::vector<IoBatch> spare_;
  size_t waiting_bytes_ = 0;
  bool may_wait_ = true;
};

}  // namespace redoubt
