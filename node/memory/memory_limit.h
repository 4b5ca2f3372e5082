#pragma once

#include <cstdint>
#include <optional>

#include "common/net/reactor.h"
#include "node/engine/dispatch/dispatcher.h"
#include "node/keyspace/eviction.h"
#include "node/structures/growth_budget.h"

namespace redoubt {

class Clients;
class InfoRegistry;
class LatencyMonitor;
class MemoryUse;

// Enforces `maxmemory` and `maxmemory-clients`. Before a command it evicts keys for at most one
// slice of time, and carries on between turns; it refuses a command only when there is nothing to
// evict. Memory that the freeing thread has yet to free causes no further evictions. If that thread
// falls behind, commands that could grow the data wait for it.
//
// Thread: the reactor's.
class MemoryLimit : private Guard {
 public:
  MemoryLimit(Reactor& reactor, Keyspace& keyspace, Config& config, InfoRegistry& info,
              Clients& clients, Dispatcher& dispatcher, MemoryUse& use, LatencyMonitor& latency,
              std::function<bool()> managed);

 private:
  class EvictionGuard final : public Guard {
   public:
    explicit EvictionGuard(MemoryLimit& limit) : limit_(limit) {}
    Status Admit(Request& request) override;

   private:
    MemoryLimit& limit_;
  };

  Status Admit(Request& request) override;
  bool Exceeded(uint64_t allowance = 0) const;
  bool ReplicaKeepsLimit() const;
  bool MayEvict() const;
  void MakeRoom();
  void Evict();
  void CarryOn();
  void EvictClients();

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
  EvictionGuard eviction_guard_{*this};
  // Delays the growth of tables near the limit. Doubling a large table would otherwise evict a good
  // part of the keys at once.
  GrowthBudget growth_;
  // Whether memory was full at the last command from a client. A script is judged by the state in
  // which it began.
  bool full_ = false;
  bool awaits_freer_ = false;
  bool has_postponed_ = false;
  std::optional<MonoTime> exceeded_since_;
  Duration time_exceeded_{};
  uint64_t evicted_clients_ = 0;
  Timer timer_;
  Timer next_slice_;
  Timer clients_timer_;
};

}  // namespace redoubt
