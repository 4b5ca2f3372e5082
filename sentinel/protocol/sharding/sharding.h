// A sentinel's part in a cluster: it brings the shard map to the nodes and tells of its changes,
// and as the leader it runs the SlotMover and the MapRecovery.
#pragma once

#include "sentinel/protocol/sharding/map_recovery.h"
#include "sentinel/protocol/sharding/slot_mover.h"

namespace redoubt::sentinel {

class Sharding {
 public:
  Sharding(SentinelEndpoint& endpoint, Peers& peers, const Consensus& consensus,
           const Groups& groups);

  // Brings this up to date with the record. Call it after Groups::Sync.
  void Sync();
  // Takes a message from a node of that group, after `monitor` has seen it.
  void OnEnvelope(const GroupMonitor& monitor, const v1::Envelope& envelope);

  // On the leader, returns the record with the next step of a move or a recovery, if one is due.
  std::optional<v1::Record> NextRecord();
  Status Apply(const v1::Command& command, v1::Record& next) const;
  // Brings the shard map in line with the groups. Every record passes here before it is proposed.
  void Reconcile(v1::Record& next) const;

  void Fill(v1::Hello& hello) const;
  void AddProblems(std::vector<std::string>& problems) const;
  std::optional<ClusterView> View() const;

 private:
  const v1::ShardMap& map() const { return consensus_.committed().cluster().map(); }
  void AnnounceChanges(const v1::ShardMap& old);
  void Offer(const GroupMonitor& monitor, const v1::Member& member);
  ShardView ViewOf(const v1::Shard& shard) const;

  SentinelEndpoint& endpoint_;
  Peers& peers_;
  const Consensus& consensus_;
  const Groups& groups_;
  v1::ShardMap synced_;
  std::map<uint64_t, MonoTime> send_at_;  // For the nodes that lack the current map.
  uint64_t ensemble_ = 0;
  std::optional<MapRecovery> recovery_;  // Anew for each ensemble.
  uint64_t term_led_ = 0;
  std::optional<SlotMover> mover_;  // While this sentinel leads.
  std::string waiting_for_;
};

}  // namespace redoubt::sentinel
