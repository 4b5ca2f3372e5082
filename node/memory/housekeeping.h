#pragma once

#include "common/net/reactor.h"
#include "node/keyspace/expirer.h"
#include "node/memory/active_defrag.h"

namespace redoubt {

class Config;
class InfoRegistry;
class LatencyMonitor;

// Applies the directives that concern the keyspace, and gives the keyspace slices of time between
// turns for expiry, rehashing, defragmentation and giving memory back. Each gets half a millisecond
// at a time, however much there is to do.
class Housekeeping {
 public:
  Housekeeping(Reactor& reactor, Keyspace& keyspace, Config& config, InfoRegistry& info,
               LatencyMonitor& latency);

  const Expirer& expirer() const { return expirer_; }
  // DEBUG SET-ACTIVE-EXPIRE.
  void set_active_expire(bool on) { active_expire_ = on; }
  // DEBUG PAUSE-CRON.
  void set_paused(bool paused) { reactor_.PauseChores(paused); }

 private:
  void RunSlice();
  bool Expire();
  bool Rehash();

  Reactor& reactor_;
  Keyspace& keyspace_;
  LatencyMonitor& latency_;
  const int64_t& hz_;
  const int64_t& effort_;
  const bool& active_rehashing_;
  bool active_expire_ = true;
  Expirer expirer_;
  ActiveDefrag defrag_;
  uint64_t slices_cut_short_ = 0;
  Duration expiry_time_{};
  Timer timer_;
};

}  // namespace redoubt
