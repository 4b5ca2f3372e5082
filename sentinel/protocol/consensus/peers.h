// The other sentinels, as far as this one has heard of them. Nothing here is agreed or stored.
#pragma once

#include <map>

#include "common/function_ref.h"
#include "sentinel/protocol/sentinel_endpoint.h"
#include "sentinel/protocol/topology.h"

namespace redoubt::sentinel {

inline constexpr Millis kHelloInterval{200};

struct Peer {
  uint64_t incarnation = 0;  // If two processes share the id, only this one is listened to.
  uint64_t ensemble = 0;
  v1::Address address;
  MonoTime heard_at = kLongAgo;
  MonoTime hello_at = kLongAgo;
  v1::Hello hello;
  bool announced_down = false;

  // A restart changes the incarnation once. Two processes that share an id show as an incarnation
  // that keeps flipping back to the one before.
  uint64_t latest_incarnation = 0;
  uint64_t previous_incarnation = 0;
  int incarnation_flips = 0;
  MonoTime flipped_at = kLongAgo;
};

class Peers {
 public:
  Peers(SentinelEndpoint& endpoint, std::vector<v1::Address> configured, FeatureSet features);

  // Every envelope from a sentinel comes here first. False if it is to be ignored.
  bool OnEnvelope(const v1::Envelope& envelope);
  void OnUndelivered(const Undelivered& failure);
  // Notes an address at which a sentinel is said to be. Hellos are sent there for a while.
  void Introduce(const v1::Address& address);

  // Sends a Hello to the others when one is due. `led` says whether this ensemble has a leader.
  void Step(bool led, FunctionRef<void(v1::Hello&)> fill);
  void SendHelloNow() { send_hello_at_ = kLongAgo; }

  const std::map<uint64_t, Peer>& all() const { return peers_; }
  const Peer* Find(uint64_t id) const;
  bool IsUp(const Peer& peer) const;
  // Whether the peer sends us Hellos and is in no other ensemble. Such a peer wants to become a
  // voter, if it is not one yet.
  bool Applies(const Peer& peer) const;
  // Whether that peer is up, and is in this sentinel's ensemble.
  bool IsUp(uint64_t id) const;
  // Where it was last heard, or else where the record has it.
  const v1::Address& AddressOf(const v1::Voter& voter) const;
  // Its host is the one by which others reach this sentinel, unless it announces one.
  const v1::Address& own_address() const { return own_address_; }
  // How many sentinels `sentinel peers` speaks of, this one included; 0 without it.
  size_t ConfiguredCount() const;
  // Whether some voter seems to run on another host.
  bool SpanHosts() const;
  // The features of this sentinel that a majority of the voters have. A voter that has not been
  // heard since this sentinel started is taken to have `assumed`.
  FeatureSet FeaturesOfMajority(FeatureSet assumed) const;

  // Returns the address of the sentinel whose directory this one runs on a copy of, or null. A
  // sentinel that has found its original takes no part in the ensemble until it is restarted. This
  // catches block-level clones; any other copy is recognized by its state file, and takes a new id.
  const v1::Address* original() const { return original_ ? &*original_ : nullptr; }
  bool IdClash() const;
  void AddProblems(std::vector<std::string>& problems) const;
  void Describe(uint64_t leader, Topology& topology) const;

 private:
  struct Mention {
    v1::Address address;
    MonoTime at;
  };

  void NoteDuplicateId(const v1::Address& duplicate);
  void TrackIncarnation(Peer& peer, uint64_t incarnation);
  void Mentioned(std::vector<Mention>& mentions, const v1::Address& address);
  void Expire();
  void AnnounceHealth();
  std::vector<v1::Address> HelloRecipients(bool led) const;
  bool Clashes(const Peer& peer) const;
  bool IsRival(const Peer& peer) const;

  SentinelEndpoint& endpoint_;
  const MonoTime started_at_;
  const FeatureSet features_;
  std::vector<v1::Address> configured_;
  std::vector<v1::Address> aliases_;  // Configured addresses that turned out to be this sentinel.
  v1::Address own_address_;
  bool own_address_settled_ = false;
  std::map<uint64_t, Peer> peers_;
  std::vector<Mention> introduced_;
  std::vector<Mention> refusing_;
  std::vector<Mention> duplicates_;  // Others with this sentinel's id.
  std::optional<v1::Address> original_;
  MonoTime send_hello_at_ = kLongAgo;
};

}  // namespace redoubt::sentinel
