// What clients are told of one group: its view, and Redis Sentinel's events for each change in it.
//
// Invariant: the master that is named changes only to one from a committed record, and not before
// that one serves, unless this sentinel cannot reach it to find out.
#pragma once

#include "sentinel/protocol/groups/group_monitor.h"
#include "sentinel/protocol/topology.h"

namespace redoubt::sentinel {

class GroupEvents {
 public:
  GroupEvents(SentinelEndpoint& endpoint, const GroupMonitor& monitor);

  void Step(bool leading);

  // Fills in every field but `waiting_for` and `usable_sentinels`.
  GroupView View() const;
  const v1::Address& master_address() const { return master_address_; }

  // An event about the master: "master NAME HOST PORT", then `detail`.
  void Announce(std::string channel, std::string_view detail = {}, bool warning = true);
  void AnnounceReplica(std::string channel, const v1::Address& address, bool warning = false);

 private:
  struct Replica {
    uint64_t id;
    v1::Address address;
    bool down = false;
    bool in_sync = false;
    bool listed = true;
  };

  void AnnounceEpoch(bool leading);
  void SwitchMaster(bool leading);
  bool MasterIsReady();
  void AnnounceMasterHealth();
  void AnnounceReplicas();
  void UpdateReplica(uint64_t id, const v1::Address& address, bool down);
  bool MasterIsDown() const;
  NodeView ViewOf(uint64_t id, const v1::Address& address) const;

  SentinelEndpoint& endpoint_;
  const GroupMonitor& monitor_;
  const v1::Group& group_;
  v1::Address master_address_;
  uint64_t master_id_ = 0;
  uint64_t master_epoch_ = 0;
  uint64_t epoch_ = 0;
  std::optional<MonoTime> winner_known_at_;
  bool down_ = false;
  bool objectively_down_ = false;
  std::vector<Replica> replicas_;
};

}  // namespace redoubt::sentinel
