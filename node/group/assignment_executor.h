// The reactor's side of belonging to a group: it carries out the agent's assignments, and reports
// the state of the data and the links. See assignment.h for the contract.
//
// Thread: the reactor's.
#pragma once

#include <array>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "node/group/control_thread.h"
#include "node/group/reply_gate.h"
#include "node/replication/group_member.h"
#include "replication/agent/link_rules.h"

namespace redoubt {

class AclUsers;
class Authenticator;
class Shutdown;
class TlsSettings;

// What a node with `cluster-enabled` adds to its part in a group. See slot_assignment.h.
class SlotKeeper {
 public:
  virtual ~SlotKeeper() = default;
  // This runs between turns, when the node has taken on the assignment's duty.
  virtual void CarryOut(const Assignment& assignment) = 0;
  virtual SlotReport Report() const = 0;
  virtual MoveReport::Stage move_stage() const = 0;
};

class AssignmentExecutor final : public GroupMember {
 public:
  AssignmentExecutor(Reactor& reactor, Config& config, Clients& clients, Shutdown& shutdown,
                     Role& role, Admission& admission);

  // Opens the control port, and gives the node its first role. It must run before any data is
  // loaded. `slots` is null without `cluster-enabled`.
  Status Start(std::string run_id, Authenticator& authenticator, TlsSettings& tls,
               SlotKeeper* slots);
  void OnRecovered(const Recovery& recovery);
  void SetDiskFailed(bool failed);
  void OnFork(bool begins) {
    if (control_ != nullptr) begins ? control_->BeginPause() : control_->EndPause();
  }
  // Call this once a turn, after its replies were released.
  void EndTurn();
  // The part of EndTurn that gets held replies their lease. It also runs during a slow script.
  void TendLease();

  const Assignment& assignment() const override { return assignment_; }
  bool holds_replies() const { return gate_.holds_replies(); }
  // As a master: whether every counted replica has the stream up to `offset`.
  bool IsReplicated(ReplOffset offset) const { return gate_.Acknowledged() >= offset; }
  bool lacks_replicas() const { return gate_.lacks_replicas(); }
  Status Check(const LinkClaim& claim) const override;
  Status AdmitFullSync(const LinkClaim& claim) override;

 private:
  // A digest of the facts that the agent must hear of at once. When it changes, a report is sent.
  using Fingerprint = std::array<uint64_t, 4>;

  ControlThread::Credentials ReadCredentials(const AclUsers& users) const;
  // `done` runs when another node is master, or none can be.
  void HandOver(Duration timeout, std::function<void()> done);
  void GuardAddress();
  void Receive(const Assignment& assignment);
  void CarryOutWaiting();
  void CarryOut(const Assignment& assignment);
  void Demote();
  void WatchForStall();
  Fingerprint TakeFingerprint() const;
  void Report();

  Reactor& reactor_;
  Config& config_;
  Clients& clients_;
  Role& role_;
  const int64_t& priority_;
  const std::string& zone_;
  const int64_t& min_replicas_;
  SharedLease lease_;
  ReplyGate gate_;
  Assignment assignment_;
  SlotKeeper* slots_ = nullptr;
  // Assignments wait here while the data is loading.
  std::vector<Assignment> waiting_;
  agent::FullSyncRule full_sync_;
  bool recovered_ = false;
  bool intact_ = false;
  Incarnation intact_incarnation_;
  bool disk_failed_ = false;
  Fingerprint reported_{};
  // It waits for a slow script, and that silence is how the agent learns of one.
  Timer report_timer_;
  Timer stall_timer_;
  std::function<void()> on_handed_over_;
  std::unique_ptr<ControlThread> control_;  // Null if the node has no control port.
};

}  // namespace redoubt
