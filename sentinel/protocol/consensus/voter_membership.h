// How sentinels come to share one ensemble, and how its voters change.
//
// Two ensembles may be founded at once. That is harmless while no nodes are bound to them: the one
// that ranks lower (see IsOutranked) dissolves, and its sentinels join the other. An ensemble that
// has nodes is *established*, and dissolves only for one that an operator has refounded in its
// place.
#pragma once

#include "sentinel/protocol/consensus/consensus.h"

namespace redoubt::sentinel {

class VoterMembership {
 public:
  VoterMembership(SentinelEndpoint& endpoint, const Peers& peers, const Consensus& consensus)
      : endpoint_(endpoint), peers_(peers), consensus_(consensus), started_at_(endpoint.now()) {}

  // Whether this sentinel, which has no ensemble, should found one. `admitted` means that a node
  // has named it as the founder. `on_its_own` means that its masters are stock servers, which
  // cannot introduce sentinels to each other.
  bool ShouldFound(bool admitted, bool on_its_own) const;
  bool ShouldLeave();

  // Notes when voters join, and must be called often. Followers do so too, since any of them may be
  // the leader by the time a replaced voter is due to be removed.
  void NoteVoters();
  // For the leader: the record with one change to its voters, if one is due.
  std::optional<v1::Record> NextVoters();

 private:
  bool IsOutranked() const;
  bool WasAbandoned() const;
  std::optional<v1::Record> Admit(uint64_t id, const Peer& peer);
  uint64_t Replaced() const;
  uint64_t Surplus() const;
  uint64_t SilentFor(Duration time) const;
  v1::Record Without(uint64_t id) const;
  Duration Silence(uint64_t id) const;

  SentinelEndpoint& endpoint_;
  const Peers& peers_;
  const Consensus& consensus_;
  const MonoTime started_at_;
  MonoTime led_at_ = started_at_;
  int voters_ = consensus_.committed().voters_size();
  // The times at which voters have lately joined. Each newcomer may have come in place of a voter
  // that has been silent since then.
  std::vector<MonoTime> joined_at_;
};

}  // namespace redoubt::sentinel
