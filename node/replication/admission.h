// Which commands the node's role lets run, puts off or refuses. On a healthy master the guard is
// switched off, and costs nothing.
//
// Thread: the reactor's.
#pragma once

#include <optional>
#include <unordered_set>

#include "common/net/reactor.h"
#include "node/engine/dispatch/dispatcher.h"
#include "node/replication/role.h"

namespace redoubt {

class Admission : private Guard {
 public:
  Admission(Reactor& reactor, Config& config, Clients& clients, Dispatcher& dispatcher, Role& role);

  // A group's master counts its in-sync replicas, not those that acknowledged lately.
  void SetInSyncReplicas(std::optional<size_t> count);
  // Without a lease, what ran could not be answered, and would only make the node diverge.
  void SetLeased(bool leased);
  // Once a turn.
  void CountReplicas();

  // For `min-replicas-to-write`; nothing while that is off.
  std::optional<size_t> GoodReplicas() const;
  bool leased() const { return leased_; }
  bool lacks_replicas() const { return lacks_replicas_; }
  std::optional<size_t> in_sync_replicas() const { return in_sync_replicas_; }

 private:
  Status Admit(Request& request) override;
  Status AdmitWithoutRole(Request& request);
  void OnRoleChanged();
  void CloseMisledClients();
  void Switch();

  Clients& clients_;
  Dispatcher& dispatcher_;
  Role& role_;
  const bool& read_only_;
  const bool& serve_stale_;
  const int64_t& min_replicas_;
  const int64_t& max_lag_seconds_;

  std::optional<size_t> in_sync_replicas_;
  bool lacks_replicas_ = false;
  bool leased_ = true;
  Role::Kind kind_ = Role::Kind::kStopped;
  bool was_master_ = false;  // Before it stopped.
  // Pending for as long as a node that has just lost its role puts commands off.
  Timer grace_;
  // Those that took the stopped node for the master.
  std::unordered_set<Client*> misled_;
};

}  // namespace redoubt
