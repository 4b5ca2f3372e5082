#pragma once

#include <cstdint>

#include "common/net/reactor.h"
#include "node/keyspace/defragmenter.h"

namespace redoubt {

class Config;
class InfoRegistry;
class LatencyMonitor;

// `activedefrag`: decides when the gaps in the slab heap are worth closing, and how much of the
// reactor's time that may take.
//
// Thread: the reactor's.
class ActiveDefrag {
 public:
  ActiveDefrag(Reactor& reactor, Keyspace& keyspace, Config& config, InfoRegistry& info,
               LatencyMonitor& latency);

 private:
  // The share of the time, in percent, that the gaps call for; 0 if they are too few.
  int64_t WantedEffort() const;
  void Tick();
  void EndPass();

  Reactor& reactor_;
  const Config& config_;
  LatencyMonitor& latency_;
  const bool& enabled_;
  const int64_t& ignore_bytes_;
  const int64_t& threshold_lower_;
  const int64_t& threshold_upper_;
  const int64_t& cycle_min_;
  const int64_t& cycle_max_;
  Defragmenter defragmenter_;
  int64_t effort_ = 0;  // 0 between passes.
  uint64_t gaps_before_pass_ = 0;
  uint64_t allocated_before_pass_ = 0;
  // The gaps that the last pass could not close, which are no reason for another.
  uint64_t lasting_gaps_ = 0;
  uint64_t moved_at_reset_ = 0;
  Duration time_taken_{};
  Timer timer_;
};

}  // namespace redoubt
