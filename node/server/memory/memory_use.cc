#include "node/server/memory/memory_use.h"

#include <algorithm>

#include "node/server/config/config.h"

namespace redoubt {

MemoryUse::MemoryUse(Reactor& reactor, Config& config, Streams streams)
    : streams_(std::move(streams)), timer_(reactor) {
  config.Follow("jemalloc-bg-thread",
                [&on = config.Flag("jemalloc-bg-thread")] { SetBackgroundPurging(on); });
  timer_.Every(Millis(100), [this] { Refresh(); });
}

AllocatorTotals MemoryUse::Refresh() {
  const AllocatorTotals totals = meter_.Refresh();
  peak_ = std::max(peak_, totals.allocated);
  return totals;
}

}  // namespace redoubt
