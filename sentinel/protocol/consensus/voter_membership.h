// How sentinels come to share one ensemble, and how its voters change.
//
// Two ensembles may be founded at once. That is harmless until one has nodes bound to it: the
// lesser dissolves and joins the other. An established one gives way only to its successor.
#pragma once

#include "sentinel/protocol/consensus/consensus.h"

namespace redoubt::sentinel {

class VoterMembership {
 public:
  VoterMembership(SentinelEndpoint& endpoint, const Peers& peers, const Consensus& consensus)
      : endpoint_(endpoint), peers_(peers), consensus_(consensus), started_at_(endpoint.now()) {}

  // Outside an ensemble. `admitted`: a node has named this sentinel as founder. `on_its_own`: its
  // masters are stock servers, which can introduce nobody.
  bool ShouldFound(bool admitted, bool on_its_own) const;
  bool ShouldLeave();

  // Call it often. Every sentinel keeps track of who
  // joins, as it may be leading when the one that was replaced is due to go.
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
  // When voters joined lately. Each may have come in place of one that is silent since then.
  std::vector<MonoTime> joined_at_;
};

}  // namespace redoubt::sentinel
