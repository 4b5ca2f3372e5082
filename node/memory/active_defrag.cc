#include "node/memory/active_defrag.h"

#include <algorithm>

#include "node/engine/config/config.h"
#include "node/engine/info_registry.h"
#include "node/monitoring/latency_monitor.h"
#include "node/structures/slab_heap.h"

namespace redoubt {
namespace {

constexpr Micros kDefragSlice{500};
constexpr Millis kDefragCheckInterval{100};
constexpr int64_t kLeastIgnoredBytes = 4 << 20;

}  // namespace

ActiveDefrag::ActiveDefrag(Reactor& reactor, Keyspace& keyspace, Config& config, InfoRegistry& info,
                           LatencyMonitor& latency)
    : reactor_(reactor),
      config_(config),
      latency_(latency),
      enabled_(config.Flag("activedefrag")),
      ignore_bytes_(config.Integer("active-defrag-ignore-bytes")),
      threshold_lower_(config.Integer("active-defrag-threshold-lower")),
      threshold_upper_(config.Integer("active-defrag-threshold-upper")),
      cycle_min_(config.Integer("active-defrag-cycle-min")),
      cycle_max_(config.Integer("active-defrag-cycle-max")),
      defragmenter_(keyspace),
      timer_(reactor) {
  info.Add("memory", [this](InfoWriter& out) { out.Field("active_defrag_running", effort_); });
  info.Add("stats", [this](InfoWriter& out) {
    out.Field("active_defrag_hits", slab::ReadTotals().moved - moved_at_reset_);
    out.Field("total_active_defrag_time", ToMillis(time_taken_));
  });
  info.OnResetStats([this] {
    moved_at_reset_ = slab::ReadTotals().moved;
    time_taken_ = {};
  });
  config.Follow("activedefrag", [this] { timer_.After({}, [this] { Tick(); }); });
}

int64_t ActiveDefrag::WantedEffort() const {
  const slab::Totals heap = slab::ReadTotals();
  const auto gaps = static_cast<int64_t>(heap.gaps - std::min(heap.gaps, lasting_gaps_));
  const auto percent = static_cast<int64_t>(gaps * 100 / std::max<uint64_t>(heap.allocated, 1));
  // Redis's default of 100 MB would leave a small node at many times the size of its data.
  const int64_t ignored =
      config_.IsConfigured("active-defrag-ignore-bytes")
          ? ignore_bytes_
          : std::clamp(static_cast<int64_t>(heap.allocated / 4), kLeastIgnoredBytes, ignore_bytes_);
  if (gaps <= ignored || percent < threshold_lower_) return 0;
  if (percent >= threshold_upper_ || cycle_min_ >= cycle_max_) return cycle_max_;
  return cycle_min_ + (cycle_max_ - cycle_min_) * (percent - threshold_lower_) /
                          (threshold_upper_ - threshold_lower_);
}

void ActiveDefrag::Tick() {
  if (!enabled_) {
    effort_ = 0;
    return;
  }
  if (effort_ == 0) {
    const slab::Totals heap = slab::ReadTotals();
    allocated_before_pass_ = heap.allocated;
    gaps_before_pass_ = heap.gaps;
    lasting_gaps_ = std::min(lasting_gaps_, heap.gaps);
  }
  // Few slabs are empty before a pass is nearly over, so a pass never slows down or stops early.
  effort_ = std::max(effort_, WantedEffort());
  Duration pause = kDefragCheckInterval;
  if (effort_ > 0 && !reactor_.chores_paused() && defragmenter_.may_run()) {
    const MonoTime start = MonoClock::now();
    const bool more = defragmenter_.RunSlice(kDefragSlice);
    const Duration taken = MonoClock::now() - start;
    time_taken_ += taken;
    latency_.Record("active-defrag-cycle", taken);
    if (more) {
      pause = Duration(kDefragSlice) * (100 - effort_) / effort_;
    } else {
      EndPass();
    }
  }
  timer_.After(pause, [this] { Tick(); });
}

// While keys are being deleted, gaps open behind the pass. So the gaps are there to stay only if
// the pass closed few of them and the data did not shrink meanwhile.
void ActiveDefrag::EndPass() {
  const slab::Totals heap = slab::ReadTotals();
  const bool in_vain =
      heap.gaps >= gaps_before_pass_ / 8 * 7 && heap.allocated >= allocated_before_pass_ / 16 * 15;
  lasting_gaps_ = in_vain ? heap.gaps : 0;
  effort_ = 0;
}

}  // namespace redoubt
