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
  GroupController(SentinelEndpoint& endpoint, GroupMonitor& watch, GroupEvents& news)
      : endpoint_(endpoint), watch_(watch), news_(news), group_(watch.group()) {}

  // From a node of this ensemble.
  void OnEnvelope(const v1::Envelope& envelope);
  // Success means that it has begun.
  Status FailOver(const v1::Command::FailOver& command);

  // Call only when a change can be proposed. The caller gives the result its version.
  std::optional<v1::Group> Step();
  const std::string& waiting_for() const { return waiting_for_; }

 private:
  // An operator's wish, or a master's, for the epoch in which it was made.
  struct Order {
    uint64_t epoch = 0;
    uint64_t target = 0;
    bool forced = false;
    bool drained = false;
    uint64_t attempt = 0;
    MonoTime deadline = kNever;
    MonoTime nudge_at = kLongAgo;
    uint64_t pause_serial = 0;  // Of the probe that paused a stock master.
    std::optional<uint64_t> stock_offset;
  };

  std::optional<v1::Group> StepFailover();
  std::optional<v1::Group> NoteFarewells();
  std::optional<v1::Group> StepOrder();
  std::optional<v1::Group> StepHealth();
  std::optional<v1::Group> ApplyChangeSet();
  bool MayLeaveMasterAlone();
  bool StockMasterHasDrained();
  void RepointStockReplicas();
  v1::Group BeginFailover(std::string_view reason, bool planned);

  bool MasterHasRestarted() const;
  bool HasSuccessor() const;
  bool MayLead(const v1::Member& member) const;
  bool HasMastersData(const v1::Member& member) const;
  const v1::Member* BestSuccessor() const;

  SentinelEndpoint& endpoint_;
  GroupMonitor& watch_;
  GroupEvents& news_;
  const v1::Group& group_;
  const MonoTime began_at_ = endpoint_.now();
  std::optional<FailoverRound> round_;
  std::optional<Order> order_;
  std::optional<v1::ChangeSet> change_;
  std::map<uint64_t, v1::Stopped> farewells_;  // By id; those that are owed an answer.
  MonoTime repoint_at_ = kLongAgo;
  std::string waiting_for_;
};

}  // namespace redoubt::sentinel
