// One sentinel's eyes on one group: it pings the nodes, probes stock servers, and keeps what they
// last said. It decides nothing; GroupNews tells clients, and the leader's Steward acts.
//
// Invariant: `group()` is committed, whether it came from the record or by way of a node.
#pragma once

#include <map>

#include "sentinel/protocol/peers.h"

namespace redoubt::sentinel {

// One of our nodes: a member, or one that might become a member.
struct Contact {
  uint64_t incarnation = 0;  // 0 until it has been heard.
  uint64_t ensemble = 0;
  v1::Address address;  // The best one known.
  bool announced = false;
  v1::NodeStatus status;
  MonoTime heard_at = kLongAgo;
  std::optional<MonoTime> link_down_since;
  MonoTime answered_at = kLongAgo;  // A ping; or else when the watch on it began.
  MonoTime home_at = kLongAgo;      // A ping to its address in the record.
  // The group's version in the last ping that this incarnation answered. If that is the current
  // version, the process is not a predecessor whose messages came late.
  std::optional<uint64_t> pinged_version;
  std::vector<v1::Address> answers_at;  // Where it has answered pings of that version.
  // Another process with its id, heard while it was answering at home.
  v1::Address twin;
  MonoTime twin_since = kLongAgo;
  MonoTime twin_at = kLongAgo;
  bool sought_us = false;
  bool down = false;
};

// An address where there may be a server of the group.
struct Lead {
  v1::Address address;
  MonoTime expires_at = kLongAgo;
  uint64_t node = 0;  // Who answered on its control port.
  MonoTime node_at = kLongAgo;
  std::optional<ServerInfo> info;
  uint64_t probe_serial = 0;  // Of the probe that brought `info`.
  std::optional<MonoTime> link_down_since;
  MonoTime answered_at = kLongAgo;
  MonoTime listed_at = kLongAgo;  // By the master, as one of its replicas.
  bool down = false;

  bool is_stock() const { return info && !info->is_redoubt; }
};

class GroupWatch {
 public:
  // `hints` are more addresses to try.
  GroupWatch(SentinelEndpoint& endpoint, Peers& peers, const v1::Monitor& monitor,
             std::vector<v1::Address> hints);

  void SetMonitor(const v1::Monitor& monitor);
  void OnStatus(const v1::Envelope& envelope);
  void OnProbed(const Probed& probed);
  void OnRefused(const v1::Address& address);
  void Step(bool leading, bool wants_introductions);

  void PingNow() {
    ping_at_ = kLongAgo;
    endpoint_.Due(endpoint_.now() + Millis(1));
  }
  // After this process has stood still, silence means nothing for a moment.
  void ExcuseSilenceUntil(MonoTime time) { excused_until_ = time; }
  // Returns the serial that the answer will carry.
  uint64_t SendProbe(const v1::Address& address, std::vector<std::vector<std::string>> commands);

  const std::string& name() const { return monitor_.name(); }
  const v1::Monitor& monitor() const { return monitor_; }
  const v1::Group& group() const { return monitor_.group(); }
  const std::map<uint64_t, Contact>& contacts() const { return contacts_; }
  const std::vector<Lead>& leads() const { return leads_; }
  const Contact* Find(uint64_t id) const;
  const Lead* FindLead(const v1::Address& address) const;
  // The node that answers pings there, or 0.
  uint64_t NodeAt(const v1::Address& address) const;

  bool IsRecent(MonoTime time) const { return endpoint_.Since(time) <= 3 * PingInterval(); }
  bool IsUp(uint64_t member) const;
  // It has answered a ping that carried the current version.
  bool IsCurrent(const Contact& contact) const;
  // Unbound, or bound to this group of this ensemble.
  bool IsFree(const Contact& contact) const;

  // The master in the record, if it is up and has said that it serves. Otherwise null.
  const Contact* ServingMaster() const;
  // It is known to run without `cluster-enabled`.
  bool LacksClusterMode(uint64_t member) const;

  // Of the master in the record or, before adoption, of whoever is at the configured address.
  bool master_down() const { return master_down_; }
  // A master that refuses this sentinel's credentials is silent to it, but is clearly alive.
  bool VotesDown() const;
  uint32_t DownVotes() const;
  bool ObjectivelyDown() const { return DownVotes() >= group().settings().quorum(); }
  // For the leader: the master has just answered it, and so has a majority of the voters.
  bool MasterIsInTouch() const;

  bool refused() const;
  void AddProblems(std::vector<std::string>& problems) const;

 private:
  void Learn(const v1::Group& group);
  void Record(Contact& contact, const v1::Envelope& envelope);
  void NoteTwin(Contact& contact, const v1::Envelope& envelope);
  void FollowUp(const Contact& contact, uint64_t id);
  Lead* AddLead(const v1::Address& address, Duration lifetime);
  void RefreshLeads();
  void PingAll(bool leading, bool wants_introductions);
  void Ping(const v1::Address& address, const Contact* contact, bool leading, bool introductions);
  void JudgeHealth();
  bool HasBeenSilent(MonoTime since, bool was_down);
  Duration PingInterval() const;

  SentinelEndpoint& endpoint_;
  Peers& peers_;
  v1::Monitor monitor_;
  const std::vector<v1::Address> hints_;
  std::map<uint64_t, Contact> contacts_;
  std::vector<Lead> leads_;
  MonoTime ping_at_ = kLongAgo;
  MonoTime excused_until_ = kLongAgo;
  uint64_t probe_serial_ = 0;
  bool master_down_ = false;
  v1::Address refused_by_;
  MonoTime refused_at_ = kLongAgo;
  MonoTime master_refused_at_ = kLongAgo;
};

}  // namespace redoubt::sentinel
