// One sentinel's observations of one group. It pings the nodes, probes stock servers, and keeps
// what they last said. It changes nothing: GroupEvents tells clients, and the leader's
// GroupController acts.
//
// A node has two ports: the control port, which takes the pings, and the RESP or data port, which
// clients use. If the leader cannot reach a node, a voter that can will *relay* messages between
// them. *Adoption* (adoption.h) first enters a group's servers in the record; until then its epoch
// is 0.
//
// Invariant: `group()` is committed, whether it came from the record or by way of a node.
#pragma once

#include <map>

#include "sentinel/protocol/consensus/peers.h"
#include "sentinel/protocol/groups/node_health.h"

namespace redoubt::sentinel {

class GroupMonitor {
 public:
  // `hints` are more addresses to try.
  GroupMonitor(SentinelEndpoint& endpoint, Peers& peers, const v1::Monitor& entry,
               std::vector<v1::Address> hints);

  void SetEntry(const v1::Monitor& entry);
  // `relay` is the voter that passed it on, or null.
  void OnStatus(const v1::Envelope& envelope, const v1::Address* relay);
  void OnPortOpen(const v1::Address& address);
  void OnProbed(const Probed& probed);
  void OnRefused(const v1::Address& address);
  // These two take a hint and a proof; see group_monitor_hints.cc.
  void OnPortClosed(const v1::Address& address);
  void OnDeath(const v1::Stopped& master);
  // `leader` is null unless another sentinel leads.
  void Step(bool leading, const Peer* leader, bool wants_introductions);

  void PingNow() {
    ping_at_ = kLongAgo;
    endpoint_.Due(endpoint_.now() + Millis(1));
  }
  // This process has just stood still for that long, which is no node's silence.
  void ExcuseStall(Duration stall);
  // Returns an envelope to that member, for the caller to fill. If only another voter reaches the
  // member, the envelope is relayed by that voter.
  v1::Envelope& ToMember(const v1::Member& member) const;
  // Returns the serial that the answer will carry.
  uint64_t SendProbe(const v1::Address& address, std::vector<std::vector<std::string>> commands);

  const std::string& name() const { return entry_.name(); }
  // The group's entry in the record: its name, configured address, credentials and state.
  const v1::Monitor& entry() const { return entry_; }
  const v1::Group& group() const { return entry_.group(); }
  const std::map<uint64_t, NodeHealth>& nodes() const { return nodes_; }
  const std::vector<CandidateAddress>& candidate_addresses() const { return candidate_addresses_; }
  const NodeHealth* Find(uint64_t id) const;
  const CandidateAddress* FindCandidateAddress(const v1::Address& address) const;
  // The node that answers pings there, or 0.
  uint64_t NodeAt(const v1::Address& address) const;

  bool IsRecent(MonoTime time) const { return endpoint_.Since(time) <= 3 * PingInterval(); }
  // Whether it is a member that is not down. A new member is up until it has had time to answer.
  bool IsUp(uint64_t member) const;
  // Whether the member's port is closed or its process is dead. It may not yet have been silent for
  // long enough to count as down.
  bool SeemsGone(uint64_t member) const;
  bool IsResponsive(uint64_t member) const { return IsUp(member) && !SeemsGone(member); }
  // Whether a quorum of the sentinels cannot reach one of the member's ports. If it became master,
  // they would find it down and fail over again.
  bool IsUnreachableByQuorum(uint64_t member) const;
  // Whether the group spans hosts, so that a loopback address would mislead some of them.
  bool AvoidsLoopback() const;
  // False while a better address than its loopback one may still turn up.
  bool HasSettledAddress(const NodeHealth& health) const;
  // Whether the node has lately answered a ping that carried the group's current version. Only then
  // is its status known not to be a late message from an earlier process.
  bool IsCurrent(const NodeHealth& health) const;
  // Whether the node is unbound, or bound to this group of this ensemble.
  bool IsFree(const NodeHealth& health) const;

  // The master in the record, if it is up and has said that it serves. Otherwise null.
  const NodeHealth* ServingMaster() const;
  // The master of the current epoch has been seen to serve.
  bool MasterHasServed() const { return served_epoch_ == group().epoch(); }
  // Whether the master of the epoch before this one served, and is known to have stopped. No lease
  // is then left that a winner would have to outwait.
  bool LastMasterHasEnded() const {
    return ended_epoch_ != 0 && ended_epoch_ + 1 == group().epoch();
  }
  // Whether the group is set to `sync`, but no master has yet shown that it works in that mode.
  bool MasterLagsSync() const;
  // It is known to run without `cluster-enabled`.
  bool LacksClusterMode(uint64_t member) const;

  // Whether this sentinel finds the master down, which is Redis Sentinel's s_down. Before adoption,
  // the master is whatever server is at the configured address.
  bool master_down() const { return master_down_; }
  // Whether the master is down, and no voter relays answers from it either.
  bool MasterIsOutOfReach() const { return master_down_ && !IsResponsive(group().master().id()); }
  // Whether this sentinel tells the others that the master is down. It does not if the master
  // refuses its credentials, since such a master is clearly alive.
  bool VotesDown() const;
  uint32_t DownVotes() const;
  bool ObjectivelyDown() const {
    return MasterIsDead() || DownVotes() >= group().settings().quorum();
  }
  // Whether the master and a majority of the voters have all just answered this leader.
  bool HearsMasterAndMajority() const;
  // Whether so many sentinels have just connected to the master's RESP port that no quorum can find
  // it dead. The first call asks them to try, and the leader keeps calling for as long as it wants
  // to know. Its own connection is not enough, as it may be on the master's host. The result also
  // becomes true once the others have had time to declare the master down.
  bool MastersPortIsSettled();

  bool refused() const;
  void AddProblems(std::vector<std::string>& problems) const;
  void Fill(v1::Hello& hello, bool leading) const;

 private:
  // How long an address, a node that is no member, or a refused login is remembered.
  static constexpr Seconds kLingerFor{3};

  void Learn(const v1::Group& group);
  void OnNewMaster();
  void NoteEndedMasters(const v1::Envelope& envelope);
  bool IsNews(const v1::Stopped& death) const;
  // Whether a witness or the process itself says that it is gone for good.
  bool MasterIsDead() const;
  void Record(NodeHealth& health, const v1::Envelope& envelope);
  void NoteAnswer(NodeHealth& health, const v1::Address* relay);
  void NoteAddress(NodeHealth& health, const v1::Address& answered_at);
  bool AnotherAnswersAt(const v1::Member& member) const;
  void NoteDuplicateId(NodeHealth& health, const v1::Envelope& envelope);
  void NoteMentionedAddresses(NodeHealth& health, uint64_t id);
  CandidateAddress* AddCandidateAddress(const v1::Address& address, Duration lifetime);
  void RefreshCandidateAddresses();
  void CheckPorts(bool leading);
  void DoubtMastersPort();
  bool DoubtsMastersPort() const;
  bool MastersPortIsOpen() const;
  void PingAll(bool leading, const Peer* leader, bool wants_introductions);
  void Ping(const v1::Address& address, const NodeHealth* health, bool for_leader,
            bool introductions);
  void JudgeHealth();
  bool HasBeenSilent(MonoTime since, bool was_down, bool pausing = false);
  bool RelayFindsDataPortDead(uint64_t member) const;
  Duration DataPortTimeout() const;
  Duration PingInterval() const;

  SentinelEndpoint& endpoint_;
  Peers& peers_;
  v1::Monitor entry_;
  const std::vector<v1::Address> hints_;
  std::map<uint64_t, NodeHealth> nodes_;
  std::vector<CandidateAddress> candidate_addresses_;
  MonoTime ping_at_ = kLongAgo;
  MonoTime excused_until_ = kLongAgo;
  MonoTime port_doubted_since_ = kLongAgo;
  MonoTime port_doubted_at_ = kLongAgo;
  uint64_t probe_serial_ = 0;
  uint64_t served_epoch_ = 0;
  uint64_t ended_epoch_ = 0;  // The last epoch whose master served and is known to have stopped.
  std::optional<v1::Stopped> death_;
  uint64_t sync_version_ = 0;  // The earliest version seen since the group last became `sync`.
  bool master_down_ = false;
  v1::Address refused_by_;
  MonoTime refused_at_ = kLongAgo;
  MonoTime master_refused_at_ = kLongAgo;
};

}  // namespace redoubt::sentinel
