// A group's master answers by two rules: only under its lease and, in `sync`, only when every
// counted replica has the stream up to the last change that the reply could show.
//
// Invariant: a held reply leaves only when both rules hold; otherwise its connection closes.
// Thread: the reactor's. It never waits, and works per client and turn, not per command.
#pragma once

#include <optional>
#include <vector>

#include "node/engine/clients/clients.h"
#include "node/group/control_thread.h"
#include "node/replication/admission.h"
#include "replication/psync/reply_barrier.h"

namespace redoubt {

class ReplyGate : private ReleasePolicy {
 public:
  ReplyGate(Clients& clients, Role& role, Admission& admission, const SharedLease& lease)
      : clients_(clients), role_(role), admission_(admission), lease_(lease) {}

  // Starts the rules, or changes their terms. Between turns, like the two below.
  void Enforce(const Assignment& assignment);
  // The node stays master, but outside any group: what is held leaves.
  void Lift();
  // The node is master no more: clients with held replies are closed.
  void Abandon();

  bool holds_replies() const { return !barrier_.empty(); }
  bool lacks_replicas() const { return admission_.lacks_replicas(); }
  // By every counted replica; nothing if one of them has yet to acknowledge anything.
  std::optional<ReplOffset> Acknowledged() const;

 private:
  void BeginRelease() override;
  void Release(Client& client, bool reveals_data) override;

  void ReleaseUpTo(ReplOffset offset);
  void CloseHeldClients();
  void CloseClientsAfterLeaseLoss(MonoTime now);

  Clients& clients_;
  Role& role_;
  Admission& admission_;
  const SharedLease& lease_;
  bool sync_ = false;
  std::vector<Assignment::Counted> counted_;
  ReplyBarrier barrier_;
  std::optional<MonoTime> unleased_since_;

  // For the turn's release.
  ReplOffset last_change_ = 0;
  bool open_ = false;
};

}  // namespace redoubt
