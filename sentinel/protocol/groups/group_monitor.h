// One sentinel's eyes on one group: it pings the nodes, probes stock servers, and keeps what they
// last said. It decides nothing; GroupEvents tells clients, and the leader's GroupController acts.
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
  GroupMonitor(SentinelEndpoint& endpoint, Peers& peers, const v1::Monitor& monitor,
               std::vector<v1::Address> hints);

  void SetMonitor(const v1::Monitor& monitor);
  // `relay` is the voter that passed it on, or null.
  void OnStatus(const v1::Envelope& envelope, const v1::Address* relay);
  void OnKnocked(const v1::Address& address);
  void OnProbed(const Probed& probed);
  void OnRefused(const v1::Address& address);
  // `leader` is null unless another sentinel leads.
  void Step(bool leading, const Peer* leader, bool wants_introductions);

  void PingNow() {
    ping_at_ = kLongAgo;
    endpoint_.Due(endpoint_.now() + Millis(1));
  }
  // This process has just stood still for that long, which is no node's silence.
  void ExcuseStall(Duration stall);
  // An envelope for the caller to fill. It goes by way of a voter if only that reaches the member.
  v1::Envelope& ToMember(const v1::Member& member) const;
  // Returns the serial that the answer will carry.
  uint64_t SendProbe(const v1::Address& address, std::vector<std::vector<std::string>> commands);

  const std::string& name() const { return monitor_.name(); }
  const v1::Monitor& monitor() const { return monitor_; }
  const v1::Group& group() const { return monitor_.group(); }
  const std::map<uint64_t, NodeHealth>& contacts() const { return contacts_; }
  const std::vector<CandidateAddress>& leads() const { return leads_; }
  const NodeHealth* Find(uint64_t id) const;
  const CandidateAddress* FindCandidateAddress(const v1::Address& address) const;
  // The node that answers pings there, or 0.
  uint64_t NodeAt(const v1::Address& address) const;

  bool IsRecent(MonoTime time) const { return endpoint_.Since(time) <= 3 * PingInterval(); }
  bool IsUp(uint64_t member) const;
  // A quorum of the sentinels cannot use it, so as master it would be deposed again.
  bool IsShunned(uint64_t member) const;
  // Whether a loopback address would reach hosts to which it means something else.
  bool AvoidsLoopback() const;
  // False while a better address than its loopback one may still turn up.
  bool HasSettledAddress(const NodeHealth& contact) const;
  // It has answered a ping that carried the current version.
  bool IsCurrent(const NodeHealth& contact) const;
  // Unbound, or bound to this group of this ensemble.
  bool IsFree(const NodeHealth& contact) const;

  // The master in the record, if it is up and has said that it serves. Otherwise null.
  const NodeHealth* ServingMaster() const;
  // The master of the current epoch has been seen to serve.
  bool MasterHasServed() const { return served_epoch_ == group().epoch(); }
  // The group is `sync`, and no master has shown that it works by that.
  bool MasterLagsSync() const;
  // It is known to run without `cluster-enabled`.
  bool LacksClusterMode(uint64_t member) const;

  // Of the master in the record or, before adoption, of whoever is at the configured address.
  bool master_down() const { return master_down_; }
  // The same, and no voter relays its answers either.
  bool MasterIsOutOfReach() const { return master_down_ && !IsUp(group().master().id()); }
  // A master that refuses this sentinel's credentials is silent to it, but is clearly alive.
  bool VotesDown() const;
  uint32_t DownVotes() const;
  bool ObjectivelyDown() const { return DownVotes() >= group().settings().quorum(); }
  // For the leader: the master has just answered it, and so has a majority of the voters.
  bool MasterIsInTouch() const;
  // For the leader, over and over while it wants to know: has the master's RESP port taken new
  // connections from so many sentinels that no quorum will find it dead? The leader's own say is
  // not enough, as it may be on the master's host. Also true once they have had time to fail it
  // over.
  bool MastersPortIsSettled();

  bool refused() const;
  void AddProblems(std::vector<std::string>& problems) const;
  void Fill(v1::Hello& hello, bool leading) const;

 private:
  // How long an address, a stranger or a refusal is remembered after it was last mentioned.
  static constexpr Seconds kLingerFor{3};

  void Learn(const v1::Group& group);
  void Record(NodeHealth& contact, const v1::Envelope& envelope);
  void NoteAnswer(NodeHealth& contact, const v1::Address* relay);
  void NoteAddress(NodeHealth& contact, const v1::Address& answered_at);
  bool AnotherAnswersAt(const v1::Member& member) const;
  void NoteTwin(NodeHealth& contact, const v1::Envelope& envelope);
  void FollowUp(NodeHealth& contact, uint64_t id);
  CandidateAddress* AddLead(const v1::Address& address, Duration lifetime);
  void RefreshLeads();
  void CheckPorts(bool leading);
  void DoubtMastersPort();
  bool DoubtsMastersPort() const;
  bool MastersPortIsOpen() const;
  void PingAll(bool leading, const Peer* leader, bool wants_introductions);
  void Ping(const v1::Address& address, const NodeHealth* contact, bool for_leader,
            bool introductions);
  void JudgeHealth();
  bool HasBeenSilent(MonoTime since, bool was_down, bool pausing = false);
  bool RelayFindsUnusable(uint64_t member) const;
  Duration DataPortTimeout() const;
  Duration PingInterval() const;

  SentinelEndpoint& endpoint_;
  Peers& peers_;
  v1::Monitor monitor_;
  const std::vector<v1::Address> hints_;
  std::map<uint64_t, NodeHealth> contacts_;
  std::vector<CandidateAddress> leads_;
  MonoTime ping_at_ = kLongAgo;
  MonoTime excused_until_ = kLongAgo;
  MonoTime port_doubted_since_ = kLongAgo;
  MonoTime port_doubted_at_ = kLongAgo;
  uint64_t probe_serial_ = 0;
  uint64_t served_epoch_ = 0;
  uint64_t sync_version_ = 0;  // The earliest version seen since the group last became `sync`.
  bool master_down_ = false;
  v1::Address refused_by_;
  MonoTime refused_at_ = kLongAgo;
  MonoTime master_refused_at_ = kLongAgo;
};

}  // namespace redoubt::sentinel
