#pragma once

#include <cstdint>
#include <optional>

#include "common/net/reactor.h"
#include "node/keyspace/eviction.h"
#include "node/server/dispatch/dispatcher.h"
#include "node/structures/growth_budget.h"

namespace redoubt {

class Clients;
class InfoRegistry;
class LatencyMonitor;
class MemoryUse;

// `maxmemory` and `maxmemory-clients`. Before a command it evicts keys for at most one slice of
// time, and carries on between turns; it refuses a command only when there is nothing to evict.
//
// Thread: the reactor's.
class MemoryLimit : private Guard {
 public:
  MemoryLimit(Reactor& reactor, Keyspace& keyspace, Config& config, InfoRegistry& info,
              Clients& clients, Dispatcher& dispatcher, MemoryUse& use, LatencyMonitor& latency,
              std::function<bool()> managed);

 private:
  Status Admit(Request& request) override;
  bool Exceeded() const;
  bool ReplicaKeepsLimit() const;
  bool MayEvict() const;
  void MakeRoom();
  void EvictClients();
  void OnTimer();

  Reactor& reactor_;
  Keyspace& keyspace_;
  Clients& clients_;
  Dispatcher& dispatcher_;
  MemoryUse& use_;
  LatencyMonitor& latency_;
  std::function<bool()> managed_;
  const int64_t& max_bytes_;
  const int64_t& max_client_bytes_;
  const int64_t& samples_;
  const int64_t& tenacity_;
  const bool& replica_ignores_;
  Eviction eviction_;
  // A large table's doubling would otherwise cost a good part of the keys at once.
  GrowthBudget growth_;
  // As of the last client's command. A script is judged by the state in which it began.
  bool full_ = false;
  // The freeing thread's count when the meter last took in its work.
  size_t freed_seen_ = 0;
  std::optional<MonoTime> exceeded_since_;
  Duration time_exceeded_{};
  uint64_t evicted_clients_ = 0;
  Timer timer_;
  Timer next_slice_;
};

}  // namespace redoubt
