// All the groups that a sentinel monitors: those in the record, and those that it has yet to report
// to the ensemble.
#pragma once

#include <map>
#include <memory>

#include "sentinel/protocol/consensus/consensus.h"
#include "sentinel/protocol/groups/group_controller.h"
#include "sentinel/protocol/sentinel_machine.h"

namespace redoubt::sentinel {

struct MonitoredGroup {
  MonitoredGroup(SentinelEndpoint& endpoint, Peers& peers, const v1::Monitor& entry,
                 std::vector<v1::Address> hints)
      : monitor(endpoint, peers, entry, std::move(hints)), events(endpoint, monitor) {}

  GroupMonitor monitor;
  GroupEvents events;
  // It exists while this sentinel leads and the record has the group.
  std::optional<GroupController> controller;
  std::optional<int> position;  // Its index among the committed record's monitors.
  bool visible = false;         // False once the group has been removed.
  std::string waiting_for;      // As last logged by the leader.
  // When the group next has work to do. A tick skips the groups that have none.
  MonoTime wake_at = kLongAgo;
  bool controller_stepped = false;  // The controller has run since the monitor last did.
};

class Groups {
 public:
  Groups(SentinelEndpoint& endpoint, Peers& peers, const Consensus& consensus,
         const std::vector<MonitorConfig>& configured)
      : endpoint_(endpoint), peers_(peers), consensus_(consensus), configured_(configured) {}

  // Call this after the record, the leader or the pending groups in `local` have changed.
  void Sync(const std::vector<v1::Monitor>& local);

  // Null for a removed group too, unless `even_removed`.
  MonitoredGroup* Find(std::string_view name, bool even_removed = false) const;
  // The group must be in the committed record, as every shard is.
  const GroupMonitor& MonitorOf(std::string_view name) const { return Find(name, true)->monitor; }
  // Finds the group of a node that has not said which group it is in.
  MonitoredGroup* Guess(const v1::Address& node) const;

  // Pings the nodes and publishes events, for `only` or, if that is null, for every group that is
  // due.
  void StepMonitors(MonitoredGroup* only);
  // Runs the leader's controllers, and returns the record with their changes if there are any.
  std::optional<v1::Record> NextRecord(MonitoredGroup* only);
  // Makes the group due for a step, after an event that may concern it.
  void Wake(std::string_view name) const;
  void ExcuseStall(Duration stall);

  // Returns the name of a group whose master another voter can reach, while this sentinel cannot
  // even through a relay. Returns null if there is none.
  const std::string* GroupOnlyOthersReach() const;

  // Whether a node has admitted this sentinel as founder.
  bool Admitted() const;
  bool OnlyStockMasters() const;
  // The ensembles, other than this one, that the nodes are bound to.
  std::vector<uint64_t> ForeignEnsembles() const;

  void Fill(v1::Hello& hello) const;
  void AddProblems(std::vector<std::string>& problems) const;
  GroupView View(const MonitoredGroup& group) const;
  std::vector<GroupView> Views() const;

 private:
  void Sync(const v1::Monitor& entry, std::optional<int> position);
  // Notes in the group when the timers that `step` sets run out.
  void WithTimers(MonitoredGroup& group, FunctionRef<void()> step);
  void StepController(MonitoredGroup& group, std::optional<v1::Record>& next);
  std::string WaitingFor(const MonitoredGroup& group) const;

  SentinelEndpoint& endpoint_;
  Peers& peers_;
  const Consensus& consensus_;
  const std::vector<MonitorConfig>& configured_;
  std::map<std::string, std::unique_ptr<MonitoredGroup>, std::less<>> groups_;
  uint64_t ensemble_ = 0;
  uint64_t term_led_ = 0;
  bool established_ = false;
};

}  // namespace redoubt::sentinel
