#include "node/server/memory/memory_use.h"

#include <algorithm>

#include "node/server/config/config.h"

namespace redoubt {

MemoryUse::MemoryUse(Reactor& reactor, Config& config, Streams streams)
    : streams_(std::move(streams)), io_threads_(config.Integer("io-threads") > 1), timer_(reactor) {
  config.Follow("jemalloc-bg-thread",
                [&on = config.Flag("jemalloc-bg-thread")] { SetBackgroundPurging(on); });
  timer_.Every(Millis(100), [this] { Refresh(); });
}

AllocatorTotals MemoryUse::Refresh() {
  const AllocatorTotals totals = meter_.Refresh();
  peak_ = std::max(peak_, totals.allocated);
  refreshed_at_ = MonoClock::now();
  return totals;
}

void MemoryUse::Confirm() {
  if (io_threads_ && MonoClock::now() - refreshed_at_ > Millis(5)) Refresh();
}

}  // namespace redoubt
