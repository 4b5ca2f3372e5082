#pragma once

#include <cstdint>
#include <functional>

#include "common/net/reactor.h"
#include "node/memory/allocator.h"

namespace redoubt {

class Config;
class LazyFreer;

// How much memory the node uses, and how much of that counts against `maxmemory`.
//
// Thread: the reactor's.
class MemoryUse {
 public:
  // The buffers that hold changes on their way to the AOF and the replicas. Evicting a key makes
  // them grow, so what is beyond `repl-backlog-size` must not count, or one eviction would cause
  // the next.
  struct Streams {
    std::function<uint64_t()> backlog_bytes;
    std::function<uint64_t()> lag_bytes;
    std::function<uint64_t()> aof_buffer_bytes;
    // Likewise, a running snapshot has to keep what is evicted until it has written it.
    std::function<uint64_t()> snapshot_bytes;
  };

  MemoryUse(Reactor& reactor, Config& config, const LazyFreer& freer, Streams streams);

  uint64_t used() const { return meter_.used() + ByteBuffer::mapped_bytes(); }
  uint64_t excused() const {
    return streams_.lag_bytes() + aof_buffer_bytes() + streams_.snapshot_bytes();
  }
  // Roughly the part of used() that the freeing thread has been given.
  uint64_t doomed() const;
  uint64_t backlog_bytes() const { return streams_.backlog_bytes(); }
  uint64_t aof_buffer_bytes() const { return streams_.aof_buffer_bytes(); }
  uint64_t at_startup() const { return at_startup_; }
  // The highest of the readings, which are taken ten times a second.
  uint64_t peak() const { return peak_; }

  AllocatorTotals Refresh();
  // Call this before acting on a high reading, which may still count memory that other threads have
  // freed since.
  void Confirm();
  // Call when everything is set up and no data is loaded yet.
  void MarkStartup() { at_startup_ = Refresh().allocated; }

 private:
  MemoryMeter meter_;
  const LazyFreer& freer_;
  uint64_t freed_bytes_seen_ = 0;
  Streams streams_;
  const bool io_threads_;
  MonoTime refreshed_at_;
  uint64_t at_startup_ = 0;
  uint64_t peak_ = 0;
  Timer timer_;
};

}  // namespace redoubt
