#include "sentinel/protocol/consensus/voter_membership.h"

#include <tuple>

#include "sentinel/protocol/record.h"

namespace redoubt::sentinel {
namespace {

constexpr Seconds kGoneAfter{3};
// A follower answers the leader several times within this.
constexpr Millis kSilentAfter{150};

}  // namespace

bool VoterMembership::ShouldFound(bool admitted, bool on_its_own) const {
  size_t present = 1;
  bool lowest = true;
  for (const auto& [id, peer] : peers_.all()) {
    if (!peers_.IsUp(peer)) continue;
    if (peer.ensemble != 0) return false;
    ++present;
    lowest = lowest && endpoint_.id() < id;
  }
  if (const size_t expected = peers_.ConfiguredCount(); expected != 0) {
    // Wait a moment for the rest, or several sentinels may each think that they have the lowest id.
    const bool met = present >= expected || endpoint_.Since(started_at_) > 2 * kHelloInterval;
    return lowest && met && 2 * present > expected;
  }
  return admitted || (on_its_own && lowest);
}

bool VoterMembership::ShouldLeave() {
  if (endpoint_.ensemble() == 0 || consensus_.leader() != 0) led_at_ = endpoint_.now();
  if (endpoint_.ensemble() == 0) return false;
  for (const auto& [id, peer] : peers_.all()) {
    if (peers_.IsUp(peer) && Contains(peer.hello.supersedes(), endpoint_.ensemble())) return true;
  }
  if (IsEstablished(consensus_.committed())) return false;
  if (endpoint_.Since(led_at_) > kGoneAfter && WasAbandoned()) return true;
  return !IsEstablished(consensus_.stored()) && IsOutranked();
}

// Whether a sentinel of another ensemble is up, and that ensemble has a leader and ranks higher.
// Ensembles are compared by these, in order: having adopted groups, having been refounded by an
// operator, having a leader, the number of voters, and the id. Both sides compare the same things,
// so that only one of them dissolves.
bool VoterMembership::IsOutranked() const {
  const auto own =
      std::tuple(false, !consensus_.stored().supersedes().empty(), consensus_.leader() != 0,
                 consensus_.joined_voters(), endpoint_.ensemble());
  for (const auto& [id, peer] : peers_.all()) {
    const v1::Hello& hello = peer.hello;
    const bool rival = peer.ensemble != 0 && peer.ensemble != endpoint_.ensemble() &&
                       !Contains(consensus_.stored().supersedes(), peer.ensemble);
    if (rival && peers_.IsUp(peer) && hello.led() &&
        std::tuple(hello.established(), !hello.supersedes().empty(), true, hello.voters(),
                   peer.ensemble) > own) {
      return true;
    }
  }
  return false;
}

// Whether a sentinel outside this ensemble now answers at a voter's address, which means that the
// voter is not coming back.
bool VoterMembership::WasAbandoned() const {
  for (const v1::Voter& voter : consensus_.stored().voters()) {
    for (const auto& [id, peer] : peers_.all()) {
      const bool outside = id != voter.id() || (peer.ensemble != 0 && !peers_.IsUp(id));
      if (peers_.IsUp(peer) && outside && SameAddress(peer.address, voter.address())) return true;
    }
  }
  return false;
}

std::optional<v1::Record> VoterMembership::NextVoters() {
  NoteVoters();
  const v1::Record& record = consensus_.committed();
  for (int i = 0; i < record.voters_size(); ++i) {
    const v1::Address& address = peers_.AddressOf(record.voters(i));
    const v1::Address& recorded = record.voters(i).address();
    const bool moved =
        !SameAddress(address, recorded) || address.control_port() != recorded.control_port();
    if (!moved || address.host().empty() || peers_.IdClash()) continue;
    v1::Record next = record;
    *next.mutable_voters(i)->mutable_address() = address;
    return next;
  }

  for (const auto& [id, peer] : peers_.all()) {
    if (!peers_.Applies(peer) || FindVoter(record, id) != nullptr) continue;
    if (std::optional<v1::Record> next = Admit(id, peer)) return next;
  }

  if (const uint64_t id = Replaced(); id != 0) return Without(id);
  if (const uint64_t id = Surplus(); id != 0) return Without(id);
  return std::nullopt;
}

void VoterMembership::NoteVoters() {
  const int count = consensus_.committed().voters_size();
  if (voters_ == 0 && count != 0) voters_ = count - 1;  // Only this one is new.
  for (; voters_ < count; ++voters_) joined_at_.push_back(endpoint_.now());
  for (; voters_ > count; --voters_) {
    if (!joined_at_.empty()) joined_at_.erase(joined_at_.begin());
  }
  while (!joined_at_.empty() && endpoint_.Since(joined_at_.front()) > kGoneAfter &&
         Replaced() == 0) {
    joined_at_.erase(joined_at_.begin());
  }
}

// A voter that has been silent ever since another joined, or 0.
uint64_t VoterMembership::Replaced() const {
  if (joined_at_.empty()) return 0;
  const Duration since_join = endpoint_.Since(joined_at_.front());
  return since_join > kGoneAfter ? SilentFor(since_join - kSilentAfter) : 0;
}

// A silent voter, if as many are up as `sentinel peers` names; or 0. It joins again if it returns.
uint64_t VoterMembership::Surplus() const {
  // A list of fewer than three is taken as a way to find the others, and not as their number.
  constexpr size_t kWholeList = 3;
  const auto& voters = consensus_.committed().voters();
  const size_t up = 1 + std::count_if(voters.begin(), voters.end(), [&](const v1::Voter& voter) {
                      return peers_.IsUp(voter.id());
                    });
  if (up == static_cast<size_t>(voters.size()) || endpoint_.Since(started_at_) < kGoneAfter)
    return 0;
  const size_t expected = peers_.ConfiguredCount();
  return expected >= kWholeList && up >= expected ? SilentFor(kGoneAfter) : 0;
}

uint64_t VoterMembership::SilentFor(Duration time) const {
  for (const v1::Voter& voter : consensus_.committed().voters()) {
    if (voter.id() != endpoint_.id() && Silence(voter.id()) > time) return voter.id();
  }
  return 0;
}

std::optional<v1::Record> VoterMembership::Admit(uint64_t id, const Peer& peer) {
  // A sentinel that cannot save is not admitted. If the majority came to depend on it, nothing
  // could be committed any more.
  if (peer.hello.cannot_save()) return std::nullopt;
  const v1::Record& record = consensus_.committed();
  for (const v1::Voter& voter : record.voters()) {
    if (!SameAddress(peers_.AddressOf(voter), peer.address)) continue;
    // The newcomer has a voter's address. That voter is removed first, since admitting the newcomer
    // first could raise the majority while one of the voters is dead.
    const Duration silence = Silence(voter.id());
    const bool replaced = voter.id() != endpoint_.id() && silence > kSilentAfter &&
                          silence > endpoint_.Since(peer.heard_at);
    return replaced ? std::optional(Without(voter.id())) : std::nullopt;
  }
  if (record.voters_size() >= kMaxVoters || !consensus_.Reaches(id)) return std::nullopt;
  v1::Record next = record;
  v1::Voter& voter = *next.add_voters();
  voter.set_id(id);
  *voter.mutable_address() = peer.address;
  return next;
}

v1::Record VoterMembership::Without(uint64_t id) const {
  v1::Record next = consensus_.committed();
  EraseIf(next.mutable_voters(), [&](const v1::Voter& voter) { return voter.id() == id; });
  return next;
}

Duration VoterMembership::Silence(uint64_t id) const {
  const Peer* peer = peers_.Find(id);
  return endpoint_.Since(peer != nullptr ? peer->heard_at : kLongAgo);
}

}  // namespace redoubt::sentinel
