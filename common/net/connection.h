// One socket with its buffers. Subclass it, and give the object to Reactor::Add, which owns it.
//
// Thread: the reactor's.
#pragma once

#include <cstdint>
#include <memory>
#include <string_view>

#include "common/byte_buffer.h"
#include "common/file.h"
#include "common/net/stream_filter.h"

namespace redoubt {

class Reactor;

// Whether a piece of work runs in the reactor's busy turns, or waits for them to end. Choose kRun
// only for work that neither reads nor changes the data. See reactor.h.
enum class WhileBusy : uint8_t { kWait, kRun };

class Connection {
 public:
  explicit Connection(WhileBusy while_busy = WhileBusy::kWait) : while_busy_(while_busy) {}
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;
  virtual ~Connection() = default;

  int fd() const { return fd_.get(); }

  // Right after Reactor::Add; null does nothing. Input, output and positions stay those of the
  // plain bytes, and the filter never sees output that was not flushed.
  void SetFilter(std::unique_ptr<StreamFilter> filter);

  // What has arrived and was not consumed. Views into it stay valid, consumed or not, until the
  // turn ends. The subclass bounds it, by closing the connection.
  std::string_view input() const { return input_; }
  void Consume(size_t bytes) {
    input_.remove_prefix(bytes);
    if (!borrowed_) own_input_.Consume(bytes);
  }
  // What an I/O thread's annotator made of the input, if that came in one piece in this turn.
  std::string_view& notes() { return notes_; }
  size_t input_capacity() const { return own_input_.capacity(); }
  // Leaves work on `waiting_bytes` of input to the next turn, which calls OnInput again. For as
  // long as a connection yields in every turn, it is read only when little waits, and neither the
  // end of its input nor a failure of its socket closes it.
  void Yield(size_t waiting_bytes);
  bool yielded() const { return yielded_; }

  // Nothing written here leaves before it is flushed.
  ByteBuffer& output() { return output_; }
  const ByteBuffer& output() const { return output_; }
  // All bytes ever written, and those of them that were flushed.
  uint64_t output_position() const { return sent_ + output_.size(); }
  uint64_t flushed_position() const { return flushed_; }
  // The bytes go out at the end of the turn, with every other connection's.
  void Flush() { FlushUpTo(output_position()); }
  void FlushUpTo(uint64_t position);

  // Drops what was not sent. OnClosed follows at the end of the turn, so the caller may go on
  // using the object.
  void Close();
  // Ignores further input, and closes once all output has been flushed and sent.
  void CloseWhenDrained();
  bool closed() const { return closed_; }
  bool closing() const { return closed_ || draining_; }

  // Frees empty buffers that are larger than `keep`. Call it between turns.
  void TrimBuffers(size_t keep);

 protected:
  // New bytes are in input(), or it has yielded. At most once a turn, before the turn's steps.
  virtual void OnInput() = 0;
  // New bytes have arrived, but OnInput has to wait because the reactor is busy.
  virtual void OnInputDeferred() {}
  // The peer will send no more. After the turn's steps, so that it still gets its replies.
  virtual void OnInputEnded() { CloseWhenDrained(); }
  // Everything flushed so far has been sent; a bulk sender writes its next piece.
  virtual void OnDrained() {}
  // The connection was closed, by either side or by an error. The object is destroyed right after.
  virtual void OnClosed() {}

  // For a subclass that never yields. What the back end was already receiving still arrives.
  void SetReading(bool reading);
  // Call this only when the connection is about to be destroyed.
  Fd TakeSocket() { return std::move(fd_); }

 private:
  friend class Reactor;
  friend class SocketBackend;

  void Receive(std::string_view borrowed, std::string_view notes);
  void OwnInput();
  void MarkReady();
  void QueueSend();
  void ReceiveFiltered(std::string_view arrived);
  // False if there is nothing for the socket.
  bool EncodeFlushed();
  void FailFilter(const Status& cause);
  void SendClosingNotice();
  std::string_view flushed() const { return output_.view().substr(0, flushed_ - sent_); }
  std::string_view sendable() const { return filter_ ? filter_->outgoing().view() : flushed(); }
  bool has_unsent() const { return sent_ < flushed_ || (filter_ && !filter_->outgoing().empty()); }

  Reactor* reactor_ = nullptr;
  Fd fd_;
  // Tells this connection from earlier ones on the same descriptor.
  uint32_t generation_ = 0;
  // The reactor's count of busy periods when this connection was added.
  uint32_t busy_period_ = 0;
  // Either in the back end's memory, for one turn, or all of `own_input_`.
  std::string_view input_;
  ByteBuffer output_{ByteBuffer::ForOutput()};
  uint64_t sent_ = 0;
  uint64_t flushed_ = 0;
  std::unique_ptr<StreamFilter> filter_;
  std::string_view notes_;
  WhileBusy while_busy_;
  bool input_deferred_ = false;
  bool borrowed_ = false;
  bool ready_ = false;
  bool send_queued_ = false;
  bool send_blocked_ = false;
  bool reading_ = true;
  bool yielded_ = false;
  bool input_ended_ = false;
  // The socket has failed, and the connection closes once its input has had its turns.
  bool broken_ = false;
  bool draining_ = false;
  bool closed_ = false;
  ByteBuffer own_input_;
};

}  // namespace redoubt
