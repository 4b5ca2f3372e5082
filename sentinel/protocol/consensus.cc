#include "sentinel/protocol/consensus.h"

#include "sentinel/protocol/record.h"

namespace redoubt::sentinel {
namespace {

constexpr Millis kHeartbeat{50};
constexpr Millis kShortestElection{150};
constexpr Millis kLongestElection{300};

std::pair<uint64_t, uint64_t> Age(const v1::Record& record) {
  return {record.term(), record.version()};
}

}  // namespace

Consensus::Consensus(SentinelEndpoint& endpoint, const Peers& peers)
    : endpoint_(endpoint), state_(endpoint.state()), peers_(peers) {
  ResetElectionTimer();
}

void Consensus::OnEnvelope(const v1::Envelope& envelope) {
  // A new voter takes part before it has received the record that names it.
  const uint64_t own = endpoint_.ensemble();
  if (own != 0 && envelope.ensemble() != 0 && envelope.ensemble() != own) return;
  switch (envelope.body_case()) {
    case v1::Envelope::kVoteRequest:
      return OnVoteRequest(envelope);
    case v1::Envelope::kVote:
      return OnVote(envelope.from_id(), envelope.vote());
    case v1::Envelope::kAppend:
      return OnAppend(envelope);
    case v1::Envelope::kAppended:
      return OnAppended(envelope.from_id(), envelope.appended());
    default:
      return;
  }
}

void Consensus::Step() {
  if (peers_.original() != nullptr) return Follow(state_.term(), 0);
  if (!leading()) {
    if (!endpoint_.Due(elect_at_)) return;
    SetLeader(0);
    ResetElectionTimer();
    endpoint_.Due(elect_at_);
    if (FindVoter(stored(), endpoint_.id()) != nullptr) Campaign(Role::kPreCandidate);
  }
  if (!leading() || !endpoint_.Beat(heartbeat_at_, kHeartbeat)) return;
  if (AdmissionRaisesMajority() && !HearsMajority()) {
    endpoint_.Log(log::Level::kNotice, "Taking back the admission of a sentinel that is silent");
    Propose(committed());
  }
  if (HearsMajority()) {
    CallApplicants();
    return Replicate(false);
  }
  endpoint_.Log(log::Level::kWarning, "No longer leading: a majority of sentinels is silent");
  Follow(state_.term(), 0);
}

void Consensus::Found(v1::Record record) {
  state_.clear_committed();
  endpoint_.set_ensemble(record.ensemble());
  *state_.mutable_stored() = std::move(record);
  Campaign(Role::kCandidate);
}

void Consensus::Leave() {
  state_.set_id(endpoint_.NewId());
  state_.clear_term();
  state_.clear_voted_for();
  state_.clear_stored();
  state_.clear_committed();
  endpoint_.set_id(state_.id());
  endpoint_.set_ensemble(0);
  endpoint_.Persist();
  Follow(0, 0);
  ++generation_;
}

void Consensus::Abdicate() {
  Follow(state_.term(), 0);
  elect_at_ += 2 * kLongestElection;
}

void Consensus::Campaign(Role role) {
  role_ = role;
  votes_.clear();
  const bool pre_vote = role == Role::kPreCandidate;
  if (!pre_vote) {
    state_.set_term(state_.term() + 1);
    state_.set_voted_for(endpoint_.id());
    endpoint_.Persist();
    ResetElectionTimer();
  }
  for (const v1::Voter& voter : stored().voters()) {
    if (voter.id() == endpoint_.id()) continue;
    v1::VoteRequest& request =
        *endpoint_.ToSentinel(peers_.AddressOf(voter)).mutable_vote_request();
    request.set_term(state_.term() + (pre_vote ? 1 : 0));
    request.set_pre_vote(pre_vote);
    request.set_record_term(stored().term());
    request.set_record_version(stored().version());
  }
  CountVotes();
}

void Consensus::OnVoteRequest(const v1::Envelope& envelope) {
  const v1::VoteRequest& request = envelope.vote_request();
  bool granted = std::pair(request.record_term(), request.record_version()) >= Age(stored());
  if (request.pre_vote()) {
    const bool led = leading() || endpoint_.Since(leader_heard_at_) < kShortestElection * 4 / 5;
    granted = granted && !led && request.term() > state_.term();
  } else {
    const bool new_term = request.term() > state_.term();
    if (new_term) Follow(request.term(), 0);
    // Not even the same id gets a second vote: it may be a copy of the one that got the first.
    granted = granted && request.term() == state_.term() && state_.voted_for() == 0;
    if (granted) {
      state_.set_voted_for(envelope.from_id());
      ResetElectionTimer();
    }
    if (granted || new_term) endpoint_.Persist();
  }
  v1::Vote& vote = *endpoint_.ToSentinel(envelope.from()).mutable_vote();
  vote.set_term(granted ? request.term() : state_.term());
  vote.set_pre_vote(request.pre_vote());
  vote.set_granted(granted);
}

void Consensus::OnVote(uint64_t from, const v1::Vote& vote) {
  if (FindVoter(stored(), from) == nullptr) return;
  if (!vote.granted()) {
    if (vote.term() <= state_.term()) return;
    Follow(vote.term(), 0);
    return endpoint_.Persist();
  }
  const bool answers = vote.pre_vote()
                           ? role_ == Role::kPreCandidate && vote.term() == state_.term() + 1
                           : role_ == Role::kCandidate && vote.term() == state_.term();
  if (!answers) return;
  votes_.insert(from);
  CountVotes();
}

void Consensus::CountVotes() {
  if (!IsMajority([&](uint64_t id) { return votes_.contains(id); })) return;
  if (role_ == Role::kPreCandidate) return Campaign(Role::kCandidate);
  Lead();
}

void Consensus::Lead() {
  role_ = Role::kLeader;
  SetLeader(endpoint_.id());
  endpoint_.Log(log::Level::kNotice, "Leading the sentinels in term {}", state_.term());
  progress_.clear();
  applicants_.clear();
  Propose(stored());
}

bool Consensus::CanPropose() const { return leading() && IsCommitted(); }

void Consensus::Propose(v1::Record record) {
  record.set_format(kProtocolFormat);
  record.set_term(state_.term());
  record.set_version(stored().version() + 1);
  *state_.mutable_stored() = std::move(record);
  std::erase_if(progress_, [&](const auto& each) { return !FindVoter(stored(), each.first); });
  for (const v1::Voter& voter : stored().voters()) {
    progress_.try_emplace(voter.id(), Progress{.heard_at = endpoint_.now()});
  }
  // The followers write while the leader does. Nothing is committed before its own write is done.
  Replicate(true);
  if (stored().voters_size() == 1) Commit();
  endpoint_.Persist();
}

void Consensus::Replicate(bool is_news) {
  for (const v1::Voter& voter : stored().voters()) {
    if (voter.id() == endpoint_.id()) continue;
    const Progress& progress = progress_[voter.id()];
    v1::Append& append = *endpoint_.ToSentinel(peers_.AddressOf(voter)).mutable_append();
    append.set_term(state_.term());
    if (committed().term() == state_.term()) append.set_committed_version(committed().version());
    const bool listens = is_news || endpoint_.Since(progress.heard_at) < kLongestElection;
    if (listens && progress.version < stored().version()) *append.mutable_record() = stored();
  }
}

// With an empty heartbeat, which a sentinel answers unless it is in another ensemble.
void Consensus::CallApplicants() {
  std::erase_if(applicants_, [&](const auto& each) { return !Reaches(each.first); });
  for (const auto& [id, peer] : peers_.all()) {
    if (peers_.Applies(peer) && FindVoter(stored(), id) == nullptr)
      endpoint_.ToSentinel(peer.address).mutable_append()->set_term(state_.term());
  }
}

bool Consensus::Reaches(uint64_t applicant) const {
  const auto found = applicants_.find(applicant);
  return found != applicants_.end() && endpoint_.Since(found->second) < kShortestElection;
}

void Consensus::OnAppend(const v1::Envelope& envelope) {
  const v1::Append& append = envelope.append();
  const v1::Record& record = append.record();
  const bool invited = FindVoter(record, endpoint_.id()) != nullptr;
  if (append.term() >= state_.term() && (endpoint_.ensemble() != 0 || invited)) {
    bool must_persist = append.term() > state_.term();
    Follow(append.term(), envelope.from_id());
    leader_heard_at_ = endpoint_.now();
    const auto note_commit = [&] {
      if (Age(stored()) == std::pair(append.term(), append.committed_version())) Commit();
    };
    note_commit();
    if (record.term() == append.term() && Age(record) > Age(stored()) &&
        record.ensemble() == envelope.ensemble()) {
      *state_.mutable_stored() = record;
      endpoint_.set_ensemble(record.ensemble());
      must_persist = true;
      note_commit();
    }
    if (must_persist) endpoint_.Persist();
  }
  v1::Appended& appended = *endpoint_.ToSentinel(envelope.from()).mutable_appended();
  appended.set_term(state_.term());
  appended.set_record_term(stored().term());
  appended.set_record_version(stored().version());
}

void Consensus::OnAppended(uint64_t from, const v1::Appended& appended) {
  if (!leading()) return;
  if (FindVoter(stored(), from) == nullptr) {
    applicants_[from] = endpoint_.now();
    return;
  }
  if (appended.term() > state_.term()) {
    Follow(appended.term(), 0);
    return endpoint_.Persist();
  }
  Progress& progress = progress_[from];
  progress.heard_at = endpoint_.now();
  if (appended.record_term() != state_.term()) return;
  progress.version = std::max(progress.version, appended.record_version());
  CommitIfHeld();
}

void Consensus::CommitIfHeld() {
  const auto holds = [&](uint64_t id) { return progress_[id].version == stored().version(); };
  if (IsCommitted() || !IsMajority(holds)) return;
  Commit();
  Replicate(false);
}

void Consensus::Commit() {
  if (IsCommitted()) return;
  *state_.mutable_committed() = stored();
  ++generation_;
}

bool Consensus::IsCommitted() const { return Age(committed()) == Age(stored()); }

// The caller persists a new term.
void Consensus::Follow(uint64_t term, uint64_t leader) {
  if (term > state_.term()) {
    state_.set_term(term);
    state_.clear_voted_for();
  }
  if (leader != 0 || role_ != Role::kFollower) ResetElectionTimer();
  role_ = Role::kFollower;
  SetLeader(leader);
}

void Consensus::SetLeader(uint64_t leader) {
  if (std::exchange(leader_, leader) != leader) ++generation_;
}

const v1::Address* Consensus::LeaderAddress() const {
  const Peer* peer = peers_.Find(leader_);
  return peer != nullptr ? &peer->address : nullptr;
}

// This sentinel always counts, if it is a voter.
bool Consensus::IsMajority(FunctionRef<bool(uint64_t)> counts) const {
  int count = 0;
  for (const v1::Voter& voter : stored().voters()) {
    if (voter.id() == endpoint_.id() || counts(voter.id())) ++count;
  }
  return 2 * count > stored().voters_size();
}

bool Consensus::HearsMajority() {
  return IsMajority(
      [&](uint64_t id) { return endpoint_.Since(progress_[id].heard_at) < kLongestElection; });
}

// Only this leader's own change counts: an earlier leader may have committed the one it left.
bool Consensus::AdmissionRaisesMajority() const {
  return committed().term() == state_.term() &&
         stored().voters_size() / 2 > committed().voters_size() / 2;
}

void Consensus::ResetElectionTimer() {
  const Duration spread = kLongestElection - kShortestElection;
  elect_at_ =
      endpoint_.now() + kShortestElection + Duration(endpoint_.random().Below(spread.count()));
}

}  // namespace redoubt::sentinel
