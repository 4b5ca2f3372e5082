#include "node/server/memory/memory_use.h"

#include <algorithm>

#include "node/server/config/config.h"

namespace redoubt {

MemoryUse::MemoryUse(Reactor& reactor, Config& config, Streams streams)
    : streams_(std::move(streams)),
      backlog_size_(config.Integer("repl-backlog-size")),
      at_startup_(used()),
      timer_(reactor) {
  config.Follow("jemalloc-bg-thread",
                [&on = config.Flag("jemalloc-bg-thread")] { SetBackgroundPurging(on); });
  timer_.Every(Millis(100), [this] { Refresh(); });
}

uint64_t MemoryUse::excused() const {
  const uint64_t backlog = backlog_bytes();
  return aof_buffer_bytes() + backlog - std::min<uint64_t>(backlog, backlog_size_);
}

AllocatorTotals MemoryUse::Refresh() {
  const AllocatorTotals totals = meter_.Refresh();
  peak_ = std::max(peak_, totals.allocated);
  return totals;
}

}  // namespace redoubt
