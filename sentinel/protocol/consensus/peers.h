// The other sentinels, as far as this one has heard of them. Nothing here is agreed or stored.
#pragma once

#include <map>

#include "common/function_ref.h"
#include "sentinel/protocol/sentinel_endpoint.h"
#include "sentinel/protocol/topology.h"

namespace redoubt::sentinel {

inline constexpr Millis kHelloInterval{200};

struct Peer {
  uint64_t incarnation = 0;  // Of the one process with this id that is listened to.
  uint64_t ensemble = 0;
  v1::Address address;
  MonoTime heard_at = kLongAgo;
  MonoTime hello_at = kLongAgo;
  v1::Hello hello;
  bool announced_down = false;

  // Two processes that share an id show as one that keeps going back to its last incarnation.
  uint64_t latest_incarnation = 0;
  uint64_t previous_incarnation = 0;
  int relapses = 0;
  MonoTime relapsed_at = kLongAgo;
};

class Peers {
 public:
  Peers(SentinelEndpoint& endpoint, std::vector<v1::Address> configured);

  // Every envelope from a sentinel comes here first. False if it is to be ignored.
  bool OnEnvelope(const v1::Envelope& envelope);
  void OnUndelivered(const Undelivered& failure);
  // Somewhere a sentinel is said to be. It is greeted for a while.
  void Introduce(const v1::Address& address);

  // Greets the others when it is due. `led`: this ensemble has a leader.
  void Step(bool led, FunctionRef<void(v1::Hello&)> fill);
  void GreetNow() { greet_at_ = kLongAgo; }

  const std::map<uint64_t, Peer>& all() const { return peers_; }
  const Peer* Find(uint64_t id) const;
  bool IsUp(const Peer& peer) const;
  // It greets us and is in no other ensemble, so it wants to be a voter if it is none.
  bool Applies(const Peer& peer) const;
  // Up, and in this sentinel's ensemble.
  bool IsUp(uint64_t id) const;
  // Where it was last heard, or else where the record has it.
  const v1::Address& AddressOf(const v1::Voter& voter) const;
  // Its host is the one by which others reach this sentinel, unless it announces one.
  const v1::Address& own_address() const { return own_address_; }
  // How many sentinels `sentinel peers` speaks of, this one included; 0 without it.
  size_t ConfiguredCount() const;
  // Whether some voter seems to run on another host.
  bool SpanHosts() const;

  // If this sentinel has found that it runs on a copy of another's directory: that one's address.
  // It then takes no part in the ensemble until it is restarted. Most copies are known by their
  // state file, and take a new id; this is for block-level clones.
  const v1::Address* original() const { return original_ ? &*original_ : nullptr; }
  bool IdClash() const;
  void AddProblems(std::vector<std::string>& problems) const;
  void Describe(uint64_t leader, Topology& topology) const;

 private:
  struct Mention {
    v1::Address address;
    MonoTime at;
  };

  void NoteTwin(const v1::Address& twin);
  void TrackIncarnation(Peer& peer, uint64_t incarnation);
  void Mentioned(std::vector<Mention>& mentions, const v1::Address& address);
  void Expire();
  void AnnounceHealth();
  std::vector<v1::Address> Audience(bool led) const;
  bool Clashes(const Peer& peer) const;
  bool IsRival(const Peer& peer) const;

  SentinelEndpoint& endpoint_;
  const MonoTime started_at_;
  std::vector<v1::Address> configured_;
  std::vector<v1::Address> aliases_;  // Configured addresses that turned out to be this sentinel.
  v1::Address own_address_;
  bool own_address_settled_ = false;
  std::map<uint64_t, Peer> peers_;
  std::vector<Mention> introduced_;
  std::vector<Mention> refusing_;
  std::vector<Mention> twins_;  // Others with this sentinel's id.
  std::optional<v1::Address> original_;
  MonoTime greet_at_ = kLongAgo;
};

}  // namespace redoubt::sentinel
