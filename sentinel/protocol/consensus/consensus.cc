#include "sentinel/protocol/consensus/consensus.h"

#include "common/check.h"
#include "sentinel/protocol/record.h"

namespace redoubt::sentinel {
namespace {

constexpr Millis kHeartbeat{50};
constexpr Millis kShortestElection{150};
constexpr Millis kLongestElection{300};
// After a hint that the leader has crashed, the others need a moment to get the same hint.
constexpr Millis kFirstToStand{3};
constexpr Millis kNextToStand{25};

std::pair<uint64_t, uint64_t> PositionOf(const v1::Record& record) {
  return {record.term(), record.version()};
}

size_t CountChangedVoters(const v1::Record& before, const v1::Record& after) {
  std::set<uint64_t> changed;
  for (const v1::Voter& voter : before.voters()) {
    if (FindVoter(after, voter.id()) == nullptr) changed.insert(voter.id());
  }
  for (const v1::Voter& voter : after.voters()) {
    if (FindVoter(before, voter.id()) == nullptr) changed.insert(voter.id());
  }
  return changed.size();
}

}  // namespace

Consensus::Consensus(SentinelEndpoint& endpoint, const Peers& peers)
    : endpoint_(endpoint),
      state_(endpoint.state()),
      peers_(peers),
      saved_position_(PositionOf(stored())) {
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
    case v1::Envelope::kTakeLead:
      if (envelope.take_lead().term() == state_.term() && leader_ == envelope.from_id() &&
          MayStand()) {
        SetLeader(0);
        Campaign(Role::kCandidate);
      }
      return;
    default:
      return;
  }
}

// All followers get this hint at about the same time, so they stand in the order of their ids,
// which avoids a split vote. A false hint does no harm: voters that still hear the leader refuse
// the pre-vote.
void Consensus::OnPortClosed(const v1::Address& address) {
  const v1::Address* leader = LeaderAddress();
  if (leader == nullptr || !SameAddress(*leader, address)) return;
  const auto earlier = std::ranges::count_if(stored().voters(), [&](const v1::Voter& voter) {
    return voter.id() < endpoint_.id() && voter.id() != leader_ && peers_.IsUp(voter.id());
  });
  leader_heard_at_ = kLongAgo;
  elect_at_ =
      std::min<MonoTime>(elect_at_, endpoint_.now() + kFirstToStand + earlier * kNextToStand);
}

void Consensus::Step() {
  if (peers_.original() != nullptr) return BecomeFollower(state_.term(), 0);
  NoteSaves();
  if (!leading()) {
    if (!endpoint_.Due(elect_at_)) return;
    SetLeader(0);
    ResetElectionTimer();
    endpoint_.Due(elect_at_);
    if (MayStand() && !ElectionIsUnderWay()) Campaign(Role::kPreCandidate);
  }
  if (!leading() || !endpoint_.Beat(heartbeat_at_, kHeartbeat)) return;
  if (AdmissionRaisesMajority() &&
      (!HearsMajority() || endpoint_.Since(proposed_at_) > kLongestSaveAwaited)) {
    endpoint_.Log(log::Level::kNotice,
                  "Taking back the admission of a sentinel that is silent or cannot save");
    Append(committed());
  }
  if (HearsMajority()) {
    CallApplicants();
    if (retire_by_) TransferLeadership();
    return Replicate(false);
  }
  endpoint_.Log(log::Level::kWarning, "No longer leading: a majority of sentinels is silent");
  BecomeFollower(state_.term(), 0);
}

void Consensus::Found(v1::Record record) {
  state_.clear_committed();
  endpoint_.set_ensemble(record.ensemble());
  *state_.mutable_stored() = std::move(record);
  Campaign(Role::kCandidate);
}

void Consensus::Leave() {
  endpoint_.StartAfresh();
  unsaved_vote_.reset();
  unsaved_records_.clear();
  saved_position_ = {};
  voted_at_ = kLongAgo;
  BecomeFollower(0, 0);
  ++generation_;
}

void Consensus::StepDown() {
  BecomeFollower(state_.term(), 0);
  elect_at_ += 2 * kLongestElection;
}

void Consensus::Retire() {
  if (retire_by_) return;
  retire_by_ = endpoint_.now() + kLongestElection + 3 * MajoritySaveTime();
  transferring_leadership_ = leading() && stored().voters_size() > 1;
  heartbeat_at_ = kLongAgo;
}

// A leader that hands over stays until its successor is elected, since its vote may be needed.
bool Consensus::HasRetired() {
  return retire_by_ &&
         (!transferring_leadership_ || (!leading() && leader_ != 0) || endpoint_.Due(*retire_by_));
}

void Consensus::TransferLeadership() {
  const v1::Voter* successor = nullptr;
  for (const v1::Voter& voter : stored().voters()) {
    const Progress& progress = progress_[voter.id()];
    if (voter.id() == endpoint_.id() || progress.version != stored().version()) continue;
    if (successor == nullptr || progress.heard_at > progress_[successor->id()].heard_at)
      successor = &voter;
  }
  if (successor == nullptr) return;
  endpoint_.ToSentinel(peers_.AddressOf(*successor)).mutable_take_lead()->set_term(state_.term());
}

void Consensus::PersistRecord() {
  const Ticket ticket = endpoint_.Persist();
  if (!unsaved_records_.empty() && unsaved_records_.back().first == ticket) {
    unsaved_records_.pop_back();
  }
  unsaved_records_.emplace_back(ticket, PositionOf(stored()));
}

void Consensus::CastVote(uint64_t candidate) {
  state_.set_voted_for(candidate);
  unsaved_vote_ = endpoint_.Persist();
  voted_at_ = endpoint_.now();
  ResetElectionTimer();
}

void Consensus::NoteSaves() {
  if (unsaved_vote_ && endpoint_.IsSaved(*unsaved_vote_)) {
    unsaved_vote_.reset();
    ResetElectionTimer();
    if (state_.voted_for() == endpoint_.id()) {
      CountVotes();
    } else if (state_.voted_for() != 0) {
      v1::Vote& vote = *endpoint_.ToSentinel(candidate_).mutable_vote();
      vote.set_term(state_.term());
      vote.set_granted(true);
    }
  }
  const LogPosition before = saved_position_;
  while (!unsaved_records_.empty() && endpoint_.IsSaved(unsaved_records_.front().first)) {
    saved_position_ = unsaved_records_.front().second;
    unsaved_records_.pop_front();
  }
  if (saved_position_ == before) return;
  if (leading()) return CommitIfHeld();
  if (const v1::Address* leader = LeaderAddress()) SendAppended(*leader);
}

// A candidate offers its record to the voters, so it must still have that one after a crash.
bool Consensus::MayStand() const {
  return FindVoter(stored(), endpoint_.id()) != nullptr && unsaved_records_.empty() &&
         endpoint_.save_error().empty() && !retire_by_;
}

// An election takes as long as a majority needs to save its votes, and each of those saves may have
// to wait for an earlier one. If the next election began any sooner, then on slow disks each
// election would cut off the one before, and no leader would ever be chosen.
bool Consensus::ElectionIsUnderWay() const {
  return unsaved_vote_ || endpoint_.Since(voted_at_) < 2 * MajoritySaveTime();
}

Duration Consensus::MajoritySaveTime() const {
  std::vector<Duration> times{endpoint_.SaveTime()};
  for (const v1::Voter& voter : stored().voters()) {
    if (!peers_.IsUp(voter.id())) continue;
    const v1::Hello& hello = peers_.Find(voter.id())->hello;
    if (!hello.cannot_save()) times.push_back(FromMillis(hello.save_ms()));
  }
  std::sort(times.begin(), times.end());
  const size_t decisive = std::min<size_t>(stored().voters_size() / 2, times.size() - 1);
  return std::min<Duration>(times[decisive], kLongestSaveAwaited);
}

void Consensus::Campaign(Role role) {
  role_ = role;
  pre_votes_.clear();
  const bool pre_vote = role == Role::kPreCandidate;
  if (!pre_vote) {
    state_.set_term(state_.term() + 1);
    votes_.emplace();
    CastVote(endpoint_.id());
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
  bool granted =
      std::pair(request.record_term(), request.record_version()) >= PositionOf(stored()) &&
      endpoint_.save_error().empty();
  if (request.pre_vote()) {
    const bool led = leading() || endpoint_.Since(leader_heard_at_) < kShortestElection * 4 / 5;
    granted = granted && !led && !ElectionIsUnderWay() && request.term() > state_.term();
  } else {
    if (request.term() > state_.term()) BecomeFollower(request.term(), 0);
    // Not even the same id gets a second vote: it may be a copy of the one that got the first.
    granted = granted && request.term() == state_.term() && state_.voted_for() == 0;
    if (granted) {
      candidate_ = envelope.from();
      return CastVote(envelope.from_id());
    }
  }
  v1::Vote& vote = *endpoint_.ToSentinel(envelope.from()).mutable_vote();
  vote.set_term(granted ? request.term() : state_.term());
  vote.set_pre_vote(request.pre_vote());
  vote.set_granted(granted);
}

void Consensus::OnVote(uint64_t from, const v1::Vote& vote) {
  if (FindVoter(stored(), from) == nullptr) return;
  if (!vote.granted()) {
    if (vote.term() > state_.term()) BecomeFollower(vote.term(), 0);
    return;
  }
  if (vote.pre_vote() && vote.term() == state_.term() + 1) pre_votes_.insert(from);
  if (!vote.pre_vote() && vote.term() == state_.term() && votes_) votes_->insert(from);
  CountVotes();
}

void Consensus::CountVotes() {
  const auto is_majority = [&](const std::set<uint64_t>& others) {
    return IsMajority([&](uint64_t id) { return id == endpoint_.id() || others.contains(id); });
  };
  if (votes_ && !unsaved_vote_ && is_majority(*votes_)) return BecomeLeader();
  if (role_ == Role::kPreCandidate && is_majority(pre_votes_)) Campaign(Role::kCandidate);
}

void Consensus::BecomeLeader() {
  // If its own vote were not on disk, it could restart and vote for another in the same term.
  REDOUBT_CHECK(state_.voted_for() == endpoint_.id() && !unsaved_vote_);
  role_ = Role::kLeader;
  votes_.reset();
  voted_at_ = kLongAgo;
  SetLeader(endpoint_.id());
  endpoint_.Log(log::Level::kNotice, "Leading the sentinels in term {}", state_.term());
  progress_.clear();
  applicants_.clear();
  Append(stored());
}

bool Consensus::CanPropose() const { return leading() && IsCommitted() && !retire_by_; }

void Consensus::Propose(v1::Record record) {
  REDOUBT_CHECK(CanPropose());
  // Any majority of the old voters overlaps any majority of the new only if they differ by one.
  REDOUBT_CHECK(CountChangedVoters(committed(), record) <= 1);
  Append(std::move(record));
}

// Stores the record as the leader's latest entry, and sends it to the voters.
void Consensus::Append(v1::Record record) {
  REDOUBT_CHECK(leading());
  record.set_format(kProtocolFormat);
  record.set_term(state_.term());
  record.set_version(stored().version() + 1);
  *state_.mutable_stored() = std::move(record);
  std::erase_if(progress_, [&](const auto& each) { return !FindVoter(stored(), each.first); });
  for (const v1::Voter& voter : stored().voters()) {
    progress_.try_emplace(voter.id(), Progress{.heard_at = endpoint_.now()});
  }
  proposed_at_ = endpoint_.now();
  Replicate(true);
  PersistRecord();
}

void Consensus::Replicate(bool is_new_record) {
  for (const v1::Voter& voter : stored().voters()) {
    if (voter.id() == endpoint_.id()) continue;
    const Progress& progress = progress_[voter.id()];
    v1::Append& append = *endpoint_.ToSentinel(peers_.AddressOf(voter)).mutable_append();
    append.set_term(state_.term());
    if (committed().term() == state_.term()) append.set_committed_version(committed().version());
    const bool listens = is_new_record || endpoint_.Since(progress.heard_at) < kLongestElection;
    if (listens && progress.version < stored().version()) *append.mutable_record() = stored();
  }
}

// Sends an empty heartbeat to each sentinel that wants to become a voter. Its answer shows that
// messages pass both ways, without which it is not admitted.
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
    BecomeFollower(append.term(), envelope.from_id());
    leader_heard_at_ = endpoint_.now();
    voted_at_ = kLongAgo;
    const auto note_commit = [&] {
      if (PositionOf(stored()) == std::pair(append.term(), append.committed_version())) Commit();
    };
    note_commit();
    if (record.term() == append.term() && PositionOf(record) > PositionOf(stored()) &&
        record.ensemble() == envelope.ensemble()) {
      *state_.mutable_stored() = record;
      endpoint_.set_ensemble(record.ensemble());
      PersistRecord();
      note_commit();
    }
  }
  SendAppended(envelope.from());
}

void Consensus::SendAppended(const v1::Address& to) {
  v1::Appended& appended = *endpoint_.ToSentinel(to).mutable_appended();
  appended.set_term(state_.term());
  appended.set_record_term(saved_position_.first);
  appended.set_record_version(saved_position_.second);
}

void Consensus::OnAppended(uint64_t from, const v1::Appended& appended) {
  if (!leading()) return;
  if (FindVoter(stored(), from) == nullptr) {
    applicants_[from] = endpoint_.now();
    return;
  }
  if (appended.term() > state_.term()) return BecomeFollower(appended.term(), 0);
  Progress& progress = progress_[from];
  progress.heard_at = endpoint_.now();
  if (appended.record_term() != state_.term()) return;
  progress.version = std::max(progress.version, appended.record_version());
  CommitIfHeld();
}

void Consensus::CommitIfHeld() {
  const auto holds = [&](uint64_t id) {
    return id == endpoint_.id() ? saved_position_ == PositionOf(stored())
                                : progress_[id].version == stored().version();
  };
  if (IsCommitted() || !IsMajority(holds)) return;
  Commit();
  Replicate(false);
}

void Consensus::Commit() {
  if (IsCommitted()) return;
  // A commit need not be saved at once, since a leader can repeat it. The exception is the commit
  // that lets nodes bind to this ensemble: a sentinel that forgot it might leave for another
  // ensemble, and abandon them.
  if (!IsEstablished(committed()) && IsEstablished(stored())) endpoint_.Persist();
  *state_.mutable_committed() = stored();
  ++generation_;
}

bool Consensus::IsCommitted() const { return PositionOf(committed()) == PositionOf(stored()); }

// A new term need not be saved at once. It is saved with the first vote or record of that term, and
// nothing depends on it before then.
void Consensus::BecomeFollower(uint64_t term, uint64_t leader) {
  if (term > state_.term()) {
    state_.set_term(term);
    state_.clear_voted_for();
  }
  if (leader != 0 || role_ != Role::kFollower) ResetElectionTimer();
  role_ = Role::kFollower;
  votes_.reset();
  SetLeader(leader);
}

void Consensus::SetLeader(uint64_t leader) {
  if (std::exchange(leader_, leader) != leader) ++generation_;
}

const v1::Address* Consensus::LeaderAddress() const {
  const Peer* peer = peers_.Find(leader_);
  return peer != nullptr ? &peer->address : nullptr;
}

bool Consensus::IsMajority(FunctionRef<bool(uint64_t)> counts) const {
  int count = 0;
  for (const v1::Voter& voter : stored().voters()) {
    if (counts(voter.id())) ++count;
  }
  return 2 * count > stored().voters_size();
}

bool Consensus::HearsMajority() {
  return IsMajority([&](uint64_t id) {
    return id == endpoint_.id() || endpoint_.Since(progress_[id].heard_at) < kLongestElection;
  });
}

// Whether the change in flight admits a voter and so raises the size of a majority. Only this
// leader's own change counts. One that it inherited may have been committed by the earlier leader,
// and must not be taken back.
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
