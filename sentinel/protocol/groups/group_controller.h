// What the leader does for one group. It lives as long as this sentinel leads.
//
// Invariant: it acts only on the committed group, and changes it only by returning the next one.
#pragma once

#include "common/result.h"
#include "sentinel/protocol/groups/failover_round.h"
#include "sentinel/protocol/groups/group_events.h"

namespace redoubt::sentinel {

class GroupController {
 public:
  GroupController(SentinelEndpoint& endpoint, GroupMonitor& monitor, GroupEvents& events)
      : endpoint_(endpoint), monitor_(monitor), events_(events), group_(monitor.group()) {}

  // Takes a message, other than a status, from a node that is bound to this ensemble.
  void OnEnvelope(const v1::Envelope& envelope);
  // Takes an operator's request for a failover. Success means only that it has been accepted.
  Status FailOver(const v1::Command::FailOver& command);

  // Returns the next state of the group, if a change is due. Call it only when a change can be
  // proposed. The caller gives the result its version.
  std::optional<v1::Group> Step();
  const std::string& waiting_for() const { return waiting_for_; }

 private:
  // A request for a failover, from an operator or from the master. It lapses when the epoch ends.
  struct FailoverRequest {
    uint64_t epoch = 0;
    uint64_t target = 0;
    bool forced = false;
    // The master has paused writes, and the target has them all.
    bool drained = false;
    uint64_t attempt = 0;
    MonoTime deadline = kNever;
    MonoTime resend_at = kLongAgo;
    uint64_t pause_serial = 0;  // The serial of the probe that paused a stock master.
    std::optional<uint64_t> stock_offset;
  };

  std::optional<v1::Group> StepFailover();
  std::optional<v1::Group> NoteFarewells();
  std::optional<v1::Group> StepRequest();
  std::optional<v1::Group> StepHealth();
  std::optional<v1::Group> EndWinnersWait();
  std::optional<v1::Group> ApplyChangeSet();
  bool MayLeaveMasterAlone();
  bool StockMasterHasDrained();
  void RepointStockReplicas();
  v1::Group BeginFailover(std::string_view reason, bool planned);

  bool MasterHasRestarted() const;
  bool HasSuccessor() const;
  bool IsPromotable(const v1::Member& member) const;
  bool HasMastersData(const v1::Member& member) const;
  const v1::Member* BestSuccessor() const;

  SentinelEndpoint& endpoint_;
  GroupMonitor& monitor_;
  GroupEvents& events_;
  const v1::Group& group_;
  const MonoTime began_at_ = endpoint_.now();
  std::optional<FailoverRound> round_;
  std::optional<FailoverRequest> request_;
  std::optional<v1::ChangeSet> change_;
  std::map<uint64_t, v1::Stopped> farewells_;  // The exiting nodes that await an answer, by id.
  MonoTime repoint_at_ = kLongAgo;
  std::string waiting_for_;
};

}  // namespace redoubt::sentinel
