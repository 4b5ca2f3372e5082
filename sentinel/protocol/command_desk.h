// Carries operators' commands to the leader, and their outcome back once it is committed.
//
// Invariant: every Request gets exactly one Reply, and the leader applies it at most once.
#pragma once

#include <deque>
#include <functional>

#include "sentinel/protocol/sharding.h"

namespace redoubt::sentinel {

class CommandDesk {
 public:
  using Done = std::function<void(std::string error)>;

  CommandDesk(SentinelEndpoint& endpoint, const Peers& peers, const Consensus& consensus,
              Groups& groups, const Sharding& sharding)
      : endpoint_(endpoint),
        peers_(peers),
        consensus_(consensus),
        groups_(groups),
        sharding_(sharding) {}

  // `done` is called from a later call to this object, with an empty error on success.
  void Submit(v1::Command command, Done done);
  // Forward and Outcome, from this ensemble.
  void OnEnvelope(const v1::Envelope& envelope);
  void Step();

  // For the leader, whenever it can propose: the record with the next command applied.
  std::optional<v1::Record> Govern();

 private:
  struct Submitted {
    v1::Command command;
    Done done;
    MonoTime deadline;
    uint64_t sent_to = 0;  // The one leader that may apply it.
    MonoTime send_at = kLongAgo;
  };

  struct Job {
    uint64_t incarnation;
    uint64_t serial;
    v1::Address origin;
    v1::Command command;
    uint64_t term;
    std::optional<std::string> outcome;
    bool proposed = false;
  };

  void Enqueue(uint64_t incarnation, uint64_t serial, const v1::Address& origin,
               const v1::Command& command);
  Status Apply(const v1::Command& command, std::optional<v1::Record>& next);
  void Answer(const Job& job);
  void Finish(uint64_t serial, std::string error);

  SentinelEndpoint& endpoint_;
  const Peers& peers_;
  const Consensus& consensus_;
  Groups& groups_;
  const Sharding& sharding_;
  uint64_t last_serial_ = 0;
  std::map<uint64_t, Submitted> submitted_;
  std::deque<Job> jobs_;  // Finished ones stay for a while, to recognize repeats.
};

}  // namespace redoubt::sentinel
