// All the groups that a sentinel watches: those in the record, and those that it has yet to tell
// the ensemble about.
#pragma once

#include <map>
#include <memory>

#include "sentinel/protocol/consensus/consensus.h"
#include "sentinel/protocol/groups/group_controller.h"
#include "sentinel/protocol/sentinel_machine.h"

namespace redoubt::sentinel {

struct WatchedGroup {
  WatchedGroup(SentinelEndpoint& endpoint, Peers& peers, const v1::Monitor& monitor,
               std::vector<v1::Address> hints)
      : watch(endpoint, peers, monitor, std::move(hints)), news(endpoint, watch) {}

  GroupMonitor watch;
  GroupEvents news;
  std::optional<GroupController>
      controller;               // While this sentinel leads and the record has the group.
  std::optional<int> position;  // Among the committed record's monitors.
  bool visible = false;         // Not removed.
  std::string waiting_for;      // As last logged by the leader.
  // With many groups, most ticks concern few of them.
  MonoTime wake_at = kLongAgo;
  bool governed = false;  // Since it was last watched.
};

class Groups {
 public:
  Groups(SentinelEndpoint& endpoint, Peers& peers, const Consensus& consensus,
         const std::vector<MonitorConfig>& configured)
      : endpoint_(endpoint), peers_(peers), consensus_(consensus), configured_(configured) {}

  // After the record, the leader or `local` has changed.
  void Sync(const std::vector<v1::Monitor>& local);

  // Null for a removed group too, unless `even_removed`.
  WatchedGroup* Find(std::string_view name, bool even_removed = false) const;
  // Of a group that is in the committed record, as every shard is.
  const GroupMonitor& Watching(std::string_view name) const { return Find(name, true)->watch; }
  // For a node that has not said which group it is in.
  WatchedGroup* Guess(const v1::Address& node) const;

  // Pings, and tells clients. Null means every group that is due.
  void Watch(WatchedGroup* only);
  // For the leader: the record with whatever changes are due.
  std::optional<v1::Record> Govern(WatchedGroup* only);
  // Makes it due, after an event that may concern it.
  void Wake(std::string_view name) const;
  void ExcuseStall(Duration stall);

  // A group whose master another voter can reach, and this sentinel cannot even by a relay; or
  // null.
  const std::string* BlindSpot() const;

  // Whether a node has admitted this sentinel as founder.
  bool Admitted() const;
  bool OnlyStockMasters() const;
  // The ensembles, other than this one, that the nodes are bound to.
  std::vector<uint64_t> ForeignEnsembles() const;

  void Fill(v1::Hello& hello) const;
  void AddProblems(std::vector<std::string>& problems) const;
  GroupView View(const WatchedGroup& group) const;
  std::vector<GroupView> Views() const;

 private:
  void Sync(const v1::Monitor& monitor, std::optional<int> position);
  // Notes in the group when the timers that `step` sets run out.
  void WithTimers(WatchedGroup& group, FunctionRef<void()> step);
  void Govern(WatchedGroup& group, std::optional<v1::Record>& next);
  std::string WaitingFor(const WatchedGroup& group) const;

  SentinelEndpoint& endpoint_;
  Peers& peers_;
  const Consensus& consensus_;
  const std::vector<MonitorConfig>& configured_;
  std::map<std::string, std::unique_ptr<WatchedGroup>, std::less<>> groups_;
  uint64_t ensemble_ = 0;
  uint64_t term_led_ = 0;
  bool established_ = false;
};

}  // namespace redoubt::sentinel
