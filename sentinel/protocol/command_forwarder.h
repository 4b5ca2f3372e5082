// Carries operators' commands to the leader, and their outcome back once it is committed.
//
// Invariant: every Request gets exactly one Reply, and a leader applies it at most once. If that
// leader goes without answering, the next one gets it, unless the record shows that it took effect.
#pragma once

#include <deque>
#include <functional>

#include "sentinel/protocol/sharding/sharding.h"

namespace redoubt::sentinel {

class CommandForwarder {
 public:
  using Done = std::function<void(std::string error)>;

  CommandForwarder(SentinelEndpoint& endpoint, const Peers& peers, const Consensus& consensus,
                   Groups& groups, const Sharding& sharding)
      : endpoint_(endpoint),
        peers_(peers),
        consensus_(consensus),
        groups_(groups),
        sharding_(sharding) {}

  // `done` is called from a later call to this object, with an empty error on success.
  void Submit(v1::Command command, Done done);
  // Takes the Forward and Outcome messages of this ensemble.
  void OnEnvelope(const v1::Envelope& envelope);
  void Step();
  bool awaits_master() const { return awaits_master_; }

  // Returns the record with the next command applied. The leader calls it whenever it can propose.
  std::optional<v1::Record> NextRecord();

 private:
  struct Submitted {
    v1::Command command;
    Done done;
    MonoTime deadline;
    uint64_t term = 0;  // The term of the one leader that may apply the command.
    bool repeated = false;
    v1::Group before;  // The command's group as it was when the command was first sent.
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
    // It is committed, and the outcome waits until this time for the master to work in `sync`.
    std::optional<MonoTime> confirm_by;

    bool applied() const { return outcome || confirm_by; }
  };

  // Decides which leader's term the command is meant for. Returns false if an earlier leader turns
  // out to have carried it out.
  bool Address(Submitted& submitted);
  bool TookEffect(const Submitted& submitted) const;
  void ConfirmSync();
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
  bool awaits_master_ = false;  // Some job has a `confirm_by`.
  std::map<uint64_t, Submitted> submitted_;
  std::deque<Job> jobs_;  // Finished ones stay for a while, to recognize repeats.
};

}  // namespace redoubt::sentinel
