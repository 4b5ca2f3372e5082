// Agreement on the record: Raft, with the log reduced to its latest entry.
//
// Invariant: a committed record is held by a majority of its voters, so every later leader starts
// from it or from one derived from it. A leader has at most one change in flight, and none before
// it has committed a record of its own term. That is what makes it safe to change the voters one at
// a time.
//
// There is one exception. If a new voter falls silent before its admission is committed, and the
// majority depends on it, nothing could ever be committed again. The leader may then replace the
// admission by the committed record. That is safe because it brings no third set of voters into
// play.
//
// Nothing here waits for the disk, but a sentinel vouches only for what is on it. A vote is sent,
// or counted by the candidate itself, once it is saved. A follower answers every heartbeat at once
// with the latest record that it has saved, and again when it has saved a later one. The leader's
// own copy counts towards a majority by the same rule.
#pragma once

#include <deque>
#include <map>
#include <set>

#include "sentinel/protocol/consensus/peers.h"

namespace redoubt::sentinel {

// A disk that hangs must hold up neither an election nor an admission for longer.
inline constexpr Seconds kLongestSaveAwaited{5};

class Consensus {
 public:
  Consensus(SentinelEndpoint& endpoint, const Peers& peers);

  void OnEnvelope(const v1::Envelope& envelope);
  // A connection to that sentinel was refused. If it is the leader, the election begins early.
  void OnPortClosed(const v1::Address& address);
  void Step();

  // Starts a new ensemble with `record`, whose one voter is this sentinel.
  void Found(v1::Record record);
  // Forgets the ensemble, and takes a new id.
  void Leave();

  // Stops leading, and lets the others stand first.
  void StepDown();
  // Prepares for the process to stop. The sentinel stands in no more elections, and if it leads it
  // asks a follower to take over.
  void Retire();
  // Whether the process may now exit: another sentinel has taken over, or the time for that is up.
  bool HasRetired();

  bool leading() const { return role_ == Role::kLeader; }
  // Whether this sentinel leads and has no change in flight.
  bool CanPropose() const;
  void Propose(v1::Record record);
  // Whether a sentinel that is no voter has just answered this leader.
  bool Reaches(uint64_t applicant) const;

  uint64_t leader() const { return leader_; }  // 0 if none is known.
  const v1::Address* LeaderAddress() const;    // Null if none is known, or it is this sentinel.
  const v1::Record& stored() const { return state_.stored(); }
  const v1::Record& committed() const { return state_.committed(); }
  // The number of voters that are known to have joined.
  uint32_t joined_voters() const {
    return (leader_ != 0 && !leading() ? stored() : committed()).voters_size();
  }
  // Rises whenever the committed record or the leader changes.
  uint64_t generation() const { return generation_; }

 private:
  enum class Role { kFollower, kPreCandidate, kCandidate, kLeader };

  using LogPosition = std::pair<uint64_t, uint64_t>;  // A record's term and version.
  using Ticket = SentinelEndpoint::Ticket;

  struct Progress {
    uint64_t version = 0;  // The latest record of this term that the voter has saved, or 0.
    MonoTime heard_at = kLongAgo;
  };

  void OnVoteRequest(const v1::Envelope& envelope);
  void OnVote(uint64_t from, const v1::Vote& vote);
  void OnAppend(const v1::Envelope& envelope);
  void OnAppended(uint64_t from, const v1::Appended& appended);

  void Append(v1::Record record);
  void PersistRecord();
  void CastVote(uint64_t candidate);
  void NoteSaves();
  void SendAppended(const v1::Address& to);
  void TransferLeadership();
  bool MayStand() const;
  bool ElectionIsUnderWay() const;
  Duration MajoritySaveTime() const;

  void Campaign(Role role);
  void CountVotes();
  void BecomeLeader();
  void BecomeFollower(uint64_t term, uint64_t leader);
  void SetLeader(uint64_t leader);
  void Replicate(bool is_new_record);
  void CallApplicants();
  void CommitIfHeld();
  void Commit();
  bool IsMajority(FunctionRef<bool(uint64_t)> counts) const;
  bool HearsMajority();
  bool IsCommitted() const;
  bool AdmissionRaisesMajority() const;
  void ResetElectionTimer();

  SentinelEndpoint& endpoint_;
  v1::SentinelState& state_;
  const Peers& peers_;
  Role role_ = Role::kFollower;
  uint64_t leader_ = 0;
  MonoTime leader_heard_at_ = kLongAgo;
  MonoTime elect_at_;
  MonoTime heartbeat_at_ = kLongAgo;
  MonoTime proposed_at_ = kLongAgo;
  std::set<uint64_t> pre_votes_;
  // The votes for the current term. They still count while this sentinel asks for pre-votes for the
  // next term, since voters with slow disks answer late.
  std::optional<std::set<uint64_t>> votes_;
  MonoTime voted_at_ = kLongAgo;  // It is reset when a leader is heard.
  std::optional<Ticket> unsaved_vote_;
  v1::Address candidate_;  // The vote is sent here once it is saved.
  std::deque<std::pair<Ticket, LogPosition>> unsaved_records_;
  LogPosition saved_position_;
  std::optional<MonoTime> retire_by_;
  bool transferring_leadership_ = false;
  std::map<uint64_t, Progress> progress_;
  std::map<uint64_t, MonoTime> applicants_;  // When each last answered.
  uint64_t generation_ = 1;
};

}  // namespace redoubt::sentinel
