#include "sentinel/protocol/consensus/peers.h"

#include "sentinel/protocol/record.h"

namespace redoubt::sentinel {
namespace {

constexpr Duration kUpFor = 3 * kHelloInterval;
constexpr Seconds kRememberPeersFor{3};
constexpr size_t kMaxPeers = 64;
constexpr int kFlipsOfAClash = 4;

}  // namespace

Peers::Peers(SentinelEndpoint& endpoint, std::vector<v1::Address> configured, FeatureSet features)
    : endpoint_(endpoint),
      started_at_(endpoint.now()),
      features_(features),
      configured_(std::move(configured)),
      own_address_(endpoint.address()) {}

bool Peers::OnEnvelope(const v1::Envelope& envelope) {
  if (envelope.from_incarnation() == endpoint_.incarnation()) {
    if (!ContainsAddress(aliases_, envelope.to())) aliases_.push_back(envelope.to());
    // The supposed original is this process, so what it heard was a late message of its last run.
    if (original_ && SameAddress(*original_, envelope.to())) original_.reset();
    return false;
  }
  if (envelope.from_id() == endpoint_.id()) {
    // Just after a restart, this may be a late message from this sentinel's own last run.
    if (endpoint_.Since(started_at_) > Seconds(1)) NoteDuplicateId(envelope.from());
    return false;
  }
  if (original_) return false;
  // Learn this sentinel's own host from where messages were sent to. A Raft answer comes to the
  // address that the others know it by, so it settles the matter. A Hello may come to any alias.
  if (!own_address_settled_ && endpoint_.address().host().empty()) {
    own_address_settled_ = envelope.has_appended() || envelope.has_vote();
    if (own_address_settled_ || own_address_.host().empty())
      own_address_.set_host(envelope.to().host());
  }
  if (peers_.size() >= kMaxPeers && !peers_.contains(envelope.from_id())) return false;

  Peer& peer = peers_[envelope.from_id()];
  TrackIncarnation(peer, envelope.from_incarnation());
  // While one process answers for an id, another elsewhere is a copy, and has no vote.
  if (IsUp(peer) && peer.incarnation != envelope.from_incarnation() &&
      !SameAddress(peer.address, envelope.from())) {
    return false;
  }
  if (!IsUp(peer) || peer.ensemble != envelope.ensemble()) {
    SendHelloNow();
    endpoint_.MarkChanged();
  }
  peer.incarnation = envelope.from_incarnation();
  peer.ensemble = envelope.ensemble();
  peer.address = envelope.from();
  peer.heard_at = endpoint_.now();
  if (envelope.has_hello()) {
    peer.hello = envelope.hello();
    peer.hello_at = endpoint_.now();
    if (peer.hello.has_leader()) Introduce(peer.hello.leader());
  }
  return true;
}

void Peers::NoteDuplicateId(const v1::Address& duplicate) {
  Mentioned(duplicates_, duplicate);
  const v1::Voter* self = FindVoter(endpoint_.state().stored(), endpoint_.id());
  if (self != nullptr && SameAddress(self->address(), duplicate) &&
      !SameAddress(own_address_, duplicate)) {
    original_ = duplicate;
  }
}

void Peers::TrackIncarnation(Peer& peer, uint64_t incarnation) {
  if (peer.latest_incarnation == incarnation) return;
  if (peer.previous_incarnation == incarnation) {
    peer.incarnation_flips =
        endpoint_.Since(peer.flipped_at) < kRememberPeersFor ? peer.incarnation_flips + 1 : 1;
    peer.flipped_at = endpoint_.now();
  }
  peer.previous_incarnation = std::exchange(peer.latest_incarnation, incarnation);
}

void Peers::OnUndelivered(const Undelivered& failure) {
  if (failure.refused) Mentioned(refusing_, failure.to);
}

void Peers::Introduce(const v1::Address& address) {
  const size_t before = introduced_.size();
  Mentioned(introduced_, address);
  if (introduced_.size() != before) SendHelloNow();
}

void Peers::Mentioned(std::vector<Mention>& mentions, const v1::Address& address) {
  for (Mention& mention : mentions) {
    if (SameAddress(mention.address, address)) {
      mention.at = endpoint_.now();
      return;
    }
  }
  if (mentions.size() < kMaxPeers) mentions.push_back({address, endpoint_.now()});
}

void Peers::Step(bool led, FunctionRef<void(v1::Hello&)> fill) {
  if (!endpoint_.Beat(send_hello_at_, kHelloInterval)) return;
  Expire();
  AnnounceHealth();
  v1::Hello hello;
  hello.set_features(features_.bits());
  fill(hello);
  for (const v1::Voter& voter : endpoint_.state().stored().voters()) {
    if (voter.id() != endpoint_.id() && !IsUp(voter.id())) hello.add_unheard(voter.id());
  }
  for (const v1::Address& address : HelloRecipients(led)) {
    *endpoint_.ToSentinel(address).mutable_hello() = hello;
  }
}

void Peers::Expire() {
  const auto old = [&](const Mention& each) {
    return endpoint_.Since(each.at) > kRememberPeersFor;
  };
  std::erase_if(introduced_, old);
  std::erase_if(refusing_, old);
  std::erase_if(duplicates_, old);
  std::erase_if(peers_, [&](const auto& entry) {
    return endpoint_.Since(entry.second.heard_at) > kRememberPeersFor &&
           FindVoter(endpoint_.state().stored(), entry.first) == nullptr;
  });
}

void Peers::AnnounceHealth() {
  const v1::Record& record = endpoint_.state().committed();
  for (auto& [id, peer] : peers_) {
    if (FindVoter(record, id) == nullptr || peer.announced_down == !IsUp(peer)) continue;
    peer.announced_down = !peer.announced_down;
    for (const v1::Monitor& monitor : record.monitors()) {
      if (monitor.group().removed()) continue;
      endpoint_.Announce(peer.announced_down ? "+sdown" : "-sdown",
                         SentinelLabel(id, peer.address, monitor), monitor.name(), true);
    }
  }
}

std::vector<v1::Address> Peers::HelloRecipients(bool led) const {
  if (original_) return {*original_};
  std::vector<v1::Address> recipients;
  const auto add = [&](const v1::Address& address) {
    if (!address.host().empty() && !ContainsAddress(recipients, address) &&
        !ContainsAddress(aliases_, address)) {
      recipients.push_back(address);
    }
  };
  const v1::Record& record = endpoint_.state().stored();
  bool complete = led && static_cast<size_t>(record.voters_size()) >= ConfiguredCount();
  for (const v1::Voter& voter : record.voters()) {
    if (voter.id() == endpoint_.id()) {
      // If another process answers there, this one runs on a copy of its directory.
      if (!SameAddress(voter.address(), own_address_)) add(voter.address());
    } else if (!IsUp(voter.id())) {
      add(voter.address());
      complete = false;
    }
  }
  for (const auto& [id, peer] : peers_) {
    if (!IsRival(peer)) add(peer.address);
  }
  for (const Mention& duplicate : duplicates_) add(duplicate.address);
  if (!complete) std::for_each(configured_.begin(), configured_.end(), add);
  if (!complete || !IsEstablished(record)) {
    for (const Mention& mention : introduced_) add(mention.address);
  }
  return recipients;
}

const Peer* Peers::Find(uint64_t id) const {
  const auto found = peers_.find(id);
  return found != peers_.end() ? &found->second : nullptr;
}

bool Peers::IsUp(const Peer& peer) const { return endpoint_.Since(peer.heard_at) < kUpFor; }

bool Peers::Applies(const Peer& peer) const {
  return endpoint_.Since(peer.hello_at) < 2 * kHelloInterval &&
         (peer.ensemble == 0 || peer.ensemble == endpoint_.ensemble());
}

bool Peers::IsUp(uint64_t id) const {
  const Peer* peer = Find(id);
  return peer != nullptr && IsUp(*peer) && peer->ensemble == endpoint_.ensemble();
}

const v1::Address& Peers::AddressOf(const v1::Voter& voter) const {
  if (voter.id() == endpoint_.id()) return own_address_;
  const Peer* peer = Find(voter.id());
  return peer != nullptr && (IsUp(*peer) || voter.address().host().empty()) ? peer->address
                                                                            : voter.address();
}

size_t Peers::ConfiguredCount() const {
  if (configured_.empty()) return 0;
  return 1 + std::count_if(configured_.begin(), configured_.end(), [&](const v1::Address& each) {
           return !ContainsAddress(aliases_, each) && !SameAddress(each, endpoint_.address());
         });
}

bool Peers::SpanHosts() const {
  return std::ranges::any_of(endpoint_.state().stored().voters(), [&](const v1::Voter& voter) {
    const v1::Address& address = AddressOf(voter);
    return !address.host().empty() && !IsLoopback(address) && address.host() != own_address_.host();
  });
}

FeatureSet Peers::FeaturesOfMajority(FeatureSet assumed) const {
  const auto& voters = endpoint_.state().stored().voters();
  uint64_t common = 0;
  for (uint64_t left = features_.bits(); left != 0; left &= left - 1) {
    const uint64_t bit = left & -left;
    const auto has_it = [&](const v1::Voter& voter) {
      if (voter.id() == endpoint_.id()) return true;
      const Peer* peer = Find(voter.id());
      const bool heard = peer != nullptr && peer->hello_at != kLongAgo;
      return ((heard ? peer->hello.features() : assumed.bits()) & bit) != 0;
    };
    if (2 * std::ranges::count_if(voters, has_it) > voters.size()) common |= bit;
  }
  return FeatureSet(common);
}

bool Peers::Clashes(const Peer& peer) const {
  return peer.incarnation_flips >= kFlipsOfAClash &&
         endpoint_.Since(peer.flipped_at) < kRememberPeersFor;
}

// Both have nodes bound to them, so neither will join the other.
bool Peers::IsRival(const Peer& peer) const {
  const v1::Record& record = endpoint_.state().stored();
  return peer.ensemble != endpoint_.ensemble() && peer.hello.established() &&
         IsEstablished(record) && !Contains(record.supersedes(), peer.ensemble);
}

bool Peers::IdClash() const {
  return original_ || !duplicates_.empty() ||
         std::any_of(peers_.begin(), peers_.end(),
                     [&](const auto& entry) { return Clashes(entry.second); });
}

void Peers::AddProblems(std::vector<std::string>& problems) const {
  constexpr std::string_view kRemedy = "stop the one with the copied directory and empty it";
  if (original_) {
    problems.push_back(
        fmt::format("this sentinel has the same id as the one at {}, and does not vote: stop it "
                    "and empty its directory, which is a copy",
                    FormatAddress(*original_)));
    return;
  }
  for (const Mention& duplicate : duplicates_) {
    problems.push_back(fmt::format("the sentinel at {} has the same id as this one, {}: {}",
                                   FormatAddress(duplicate.address), FormatId(endpoint_.id()),
                                   kRemedy));
  }
  for (const Mention& each : refusing_) {
    problems.push_back(fmt::format("the sentinel at {} refuses this one's credentials",
                                   FormatAddress(each.address)));
  }
  for (const auto& [id, peer] : peers_) {
    if (Clashes(peer)) {
      problems.push_back(
          fmt::format("two sentinels have the same id, {}: {}", FormatId(id), kRemedy));
    } else if (IsUp(peer) && IsRival(peer)) {
      problems.push_back(fmt::format("the sentinel at {} belongs to another ensemble, {}",
                                     FormatAddress(peer.address), FormatId(peer.ensemble)));
    }
  }
}

void Peers::Describe(uint64_t leader, Topology& topology) const {
  const v1::Record& record = endpoint_.state().stored();
  const auto unheard = [&](uint64_t id) {
    return IsUp(leader) && Contains(Find(leader)->hello.unheard(), id);
  };
  topology.sentinels.push_back({.id = endpoint_.id(),
                                .address = own_address_,
                                .self = true,
                                .voter = FindVoter(record, endpoint_.id()) != nullptr,
                                .leader = leader == endpoint_.id(),
                                .unheard_by_leader = unheard(endpoint_.id()),
                                .cannot_save = endpoint_.CannotSave(),
                                .save_time = endpoint_.SaveTime()});
  for (const v1::Voter& voter : record.voters()) {
    if (voter.id() == endpoint_.id()) continue;
    const Peer* peer = Find(voter.id());
    topology.sentinels.push_back(
        {.id = voter.id(),
         .address = AddressOf(voter),
         .voter = true,
         .leader = leader == voter.id(),
         .down = !IsUp(voter.id()),
         .unheard_by_leader = unheard(voter.id()),
         .cannot_save = IsUp(voter.id()) && peer->hello.cannot_save(),
         .save_time = FromMillis(IsUp(voter.id()) ? peer->hello.save_ms() : 0),
         .since_hello = endpoint_.Since(peer != nullptr ? peer->heard_at : started_at_),
         .zone = peer != nullptr ? peer->hello.zone() : std::string()});
  }
  topology.id_clash = IdClash();
  for (const auto& [id, peer] : peers_) {
    if (!IsUp(id)) continue;
    topology.id_clash |= peer.hello.id_clash();
    for (const std::string& problem : peer.hello.problems()) {
      topology.problems.push_back(fmt::format("{} says: {}", FormatAddress(peer.address), problem));
    }
  }
}

}  // namespace redoubt::sentinel
