// Holds a master's replies back until ReleaseRule lets them leave. The rule, and the reasons for
// it, are in replication/agent/release_rule.h; this class applies it to connections.
//
// A *turn* is one pass of the reactor's loop. When the turn's commands have run, Clients::Release
// calls BeginRelease once, which sends the held replies that may now leave, and then Release for
// each client with new output, which sends or holds that output.
//
// Invariant: a held reply leaves only when the rule says so; otherwise its connection closes.
// Thread: the reactor's. It never waits, and works per client and turn, not per command.
#pragma once

#include <optional>

#include "node/engine/clients/clients.h"
#include "node/group/control_thread.h"
#include "node/replication/admission.h"
#include "replication/agent/release_rule.h"
#include "replication/psync/reply_barrier.h"

namespace redoubt {

class ReplyGate : private ReleasePolicy {
 public:
  ReplyGate(Clients& clients, Role& role, Admission& admission, SharedLease& lease)
      : clients_(clients), role_(role), admission_(admission), lease_(lease) {}

  // The next three are called between turns.
  // Starts to hold replies under a kMaster assignment, or takes up a later one of the same epoch.
  void Enforce(const Assignment& assignment);
  // The node stays master, but outside any group, so the held replies leave.
  void Lift();
  // The node is no longer master, so clients with held replies are closed.
  void Abandon();

  // The next two are called once a turn, after its replies were released.
  // Whether the control thread should be asked for a new lease.
  bool TakeRenewal() { return rule_ && rule_->TakeRenewal(last_reply_at_, turn_lease_); }
  // Has the reactor woken by the next lease, if replies wait for one. Returns true if that has come
  // already, and another turn is needed.
  bool AwaitLease();

  bool holds_replies() const { return !barrier_.empty(); }
  // How long the oldest held reply has waited.
  Duration HeldFor() const;
  bool lacks_replicas() const { return admission_.lacks_replicas(); }
  // The offset that every counted replica has. It is empty if one has acknowledged nothing yet.
  std::optional<ReplOffset> Acknowledged() const;

 private:
  void BeginRelease() override;
  void Release(Client& client, bool reveals_data) override;

  void ReleaseUpTo(ReplOffset offset, MonoTime ran_before);
  void CloseHeldClients();
  void CloseClientsAfterLeaseLoss();

  Clients& clients_;
  Role& role_;
  Admission& admission_;
  SharedLease& lease_;
  Assignment assignment_;
  std::optional<agent::ReleaseRule> rule_;  // Set while the node is a group's master.
  ReplyBarrier barrier_;

  // What this turn's replies wait for, and whether they may leave at once.
  ReplOffset required_offset_ = 0;
  MonoTime ran_at_;
  Lease turn_lease_;
  bool open_ = false;
  MonoTime last_reply_at_;  // The `ran_at_` of the last reply that needed a lease.
};

}  // namespace redoubt
