// Checks P1, P2 and P5 against what really happened, each time a client could tell.
//
// A history is the list of the writes that a node holds. Writes are unique and are only ever
// appended, so two histories that agree at one place agree before it.
#pragma once

#include <map>

#include "tests/sim/world.h"

namespace redoubt::sim {

using WriteId = uint32_t;
using History = std::vector<WriteId>;

class Oracle {
 public:
  // `keeps_data`: whether what that incarnation acknowledged is still in some memory or on a disk.
  Oracle(World& world, std::function<bool(uint64_t incarnation)> keeps_data)
      : world_(world), keeps_data_(std::move(keeps_data)) {}

  WriteId NewWrite() { return ++last_write_; }

  // A sentinel or node has passed this on as committed.
  void OnCommitted(uint64_t ensemble, const v1::Group& group);
  void OnFence(const v1::Group& group);
  // Nodes are ranked by this when no in-sync node is left, so it must not flatter them.
  void OnDataEpoch(const std::string& node, uint64_t epoch, const History& history);
  // A replica has answered a read at the address of a master, or of one that was.
  void OnReadAtOldMaster(const std::string& node, const History& history);
  void OnServing(const std::string& node, uint64_t epoch, const History& history, bool restarted);
  // A client got the reply to a command that saw `offset` writes when `kept_before` were kept.
  void OnReply(const std::string& node, uint64_t epoch, Duration ran_at, size_t offset,
               size_t kept_before);
  // The first `offset` writes must now survive: a `sync` client has seen them, or every in-sync
  // replica has.
  void OnKept(const std::string& node, uint64_t epoch, const History& history, size_t offset);
  // An old image does not even tell the node that it was master.
  void OnRestored(const std::string& node) { vouched_.erase(node); }
  // An operator has forced a failover, which gives up the promises.
  void Excuse() { excused_ = true; }

  // An operator was told that the group is `sync`, whatever its master thinks.
  bool sync_confirmed = false;
  // Called when a promotion may lose writes without breaking a promise.
  Task on_forgiven;

  size_t kept() const { return kept_.size(); }
  size_t promotions() const { return reigns_.size(); }
  const std::string& violation() const { return violation_; }

 private:
  struct Reign {
    std::string node;
    Duration began_at;
    History history;
  };

  bool LostEveryInSyncNode() const;
  void Violate(std::string what);

  World& world_;
  std::function<bool(uint64_t)> keeps_data_;
  WriteId last_write_ = 0;
  History kept_;
  std::map<uint64_t, Reign> reigns_;
  std::map<uint64_t, std::vector<uint64_t>> fenced_sets_;  // Since the last promotion, by epoch.
  uint64_t forgiven_before_ = 0;                           // Writes of earlier epochs may be lost.
  std::map<std::string, size_t> vouched_;  // How many of `kept_` each node has vouched for.
  std::map<std::array<uint64_t, 3>, std::string> committed_;  // By ensemble, epoch and version.
  bool excused_ = false;
  std::string violation_;
};

}  // namespace redoubt::sim
