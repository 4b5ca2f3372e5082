#include "node/memory/memory_use.h"

#include <algorithm>

#include "node/engine/config/config.h"
#include "node/keyspace/lazy_freer.h"

namespace redoubt {

MemoryUse::MemoryUse(Reactor& reactor, Config& config, const LazyFreer& freer, Streams streams)
    : freer_(freer),
      streams_(std::move(streams)),
      io_threads_(config.Integer("io-threads") > 1),
      timer_(reactor) {
  config.Follow("jemalloc-bg-thread",
                [&on = config.Flag("jemalloc-bg-thread")] { SetBackgroundPurging(on); });
  timer_.Every(Millis(100), [this] { Refresh(); });
}

uint64_t MemoryUse::doomed() const { return freer_.handed_over_bytes() - freed_bytes_seen_; }

AllocatorTotals MemoryUse::Refresh() {
  freed_bytes_seen_ = freer_.freed_bytes();
  AllocatorTotals totals = meter_.Refresh();
  for (uint64_t* total : {&totals.allocated, &totals.active, &totals.resident})
    *total += ByteBuffer::mapped_bytes();
  peak_ = std::max(peak_, totals.allocated);
  refreshed_at_ = MonoClock::now();
  return totals;
}

void MemoryUse::Confirm() {
  constexpr uint64_t kWorthRefreshing = 64 << 10;
  if (freer_.freed_bytes() - freed_bytes_seen_ > kWorthRefreshing ||
      ((io_threads_ || doomed() > 0 || streams_.snapshot_bytes() > 0) &&
       MonoClock::now() - refreshed_at_ > Millis(5))) {
    Refresh();
  }
}

}  // namespace redoubt
