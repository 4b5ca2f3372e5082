#include "sentinel/protocol/groups/fencing.h"

#include "proto/model/safety_rules.h"

namespace redoubt::sentinel {
namespace {

// How sure it is that a process of the in-sync set no longer supports the old master. kSameFile is
// a sign from a node that has rebooted on that process's own state file.
enum class Evidence { kNone, kSign, kSameFile, kProof };

Evidence EvidenceFor(const v1::Group& group, const v1::Process& process,
                     const FenceAnswer* answer) {
  if (FindStopped(group, process) != nullptr) return Evidence::kProof;
  if (answer == nullptr) {
    // A member that is silent tells nothing. One that is no longer a member was replaced by a new
    // node at its address.
    if (FindMember(group, process.id()) != nullptr) return Evidence::kNone;
    return Enforced(SafetyRule::kAddressIsNoProof) ? Evidence::kSign : Evidence::kProof;
  }
  // A node of version 0.1 cannot tell a restart from a copy, and is believed as it always was.
  const v1::Predecessors& known = answer->fenced.predecessors();
  if (SameProcess(answer->process, process) || Contains(known.dead(), process.incarnation()) ||
      !answer->fenced.has_predecessors() || !Enforced(SafetyRule::kCopyIsNoFence)) {
    return Evidence::kProof;
  }
  return Contains(known.presumed_dead(), process.incarnation()) ? Evidence::kSameFile
                                                                : Evidence::kSign;
}

// The last epoch in which the old master served, if it has said itself that it has stopped; or 0.
uint64_t ServedUntilStopped(const v1::Group& group, const FenceAnswers& answers) {
  const uint64_t id = group.failover().old_master();
  const v1::Process* master = FindInSync(group, id);
  if (const v1::Stopped* stopped = master != nullptr ? FindStopped(group, *master) : nullptr) {
    return stopped->served_epoch();
  }
  return answers.contains(id) ? answers.at(id).fenced.served_epoch() : 0;
}

}  // namespace

const v1::Stopped* FindStopped(const v1::Group& group, const v1::Process& process) {
  for (const v1::Stopped& stopped : group.stopped()) {
    if (SameProcess(stopped.process(), process)) return &stopped;
  }
  return nullptr;
}

Fencing JudgeFencing(const v1::Group& group, const FenceAnswers& answers, bool last_master_ended,
                     MonoTime now) {
  const v1::Failover& failover = group.failover();
  const uint64_t served = ServedUntilStopped(group, answers);
  // The master of the epoch just before this one says itself that it has stopped, so there is
  // nobody left to wait for.
  if (last_master_ended || (served != 0 && served + 1 == group.epoch()) ||
      (failover.planned() && !Enforced(SafetyRule::kOnlyFenceSkipsWait))) {
    return {.certain = true, .promises_void = true};
  }
  const auto promised = [&](const FenceAnswer& answer) {
    return std::max(answer.promised_until - now, Duration::zero());
  };

  // Without a set, either the old master was a stock server, which holds no lease, or the set was
  // lost, and the winner is chosen only once every member has answered.
  Fencing fencing{.certain = true};
  if (group.in_sync().empty()) {
    for (const auto& [id, answer] : answers)
      fencing.wait = std::max(fencing.wait, promised(answer));
  }

  std::optional<Duration> soonest_proven;
  int signs = 0;
  bool same_file = false;
  for (const v1::Process& process : group.in_sync()) {
    const FenceAnswer* answer =
        answers.contains(process.id()) ? &answers.at(process.id()) : nullptr;
    const Evidence evidence = EvidenceFor(group, process, answer);
    if (evidence == Evidence::kNone) continue;
    // How much longer this process's promise lets the old master serve. For the old master's own
    // entry that is zero, since the evidence says that it has stopped already.
    Duration lease{};
    if (process.id() != failover.old_master()) {
      if (answer != nullptr) lease = promised(*answer);
      // Only the replica's own state file tells what it last promised. Without that, assume that it
      // has just granted a whole lease.
      if (answer == nullptr || evidence == Evidence::kSign)
        lease = std::max(lease, DownAfter(group));
    }
    if (evidence == Evidence::kProof)
      soonest_proven = std::min(soonest_proven.value_or(lease), lease);
    fencing.wait = std::max(fencing.wait, lease);
    same_file = evidence == Evidence::kSameFile;
    ++signs;
  }
  // The old master stops when any one of its leases ends, so with proof the shortest wait is
  // enough. Any single sign may be false, so without proof the longest wait counts.
  if (soonest_proven) {
    fencing.wait = *soonest_proven;
  } else if (!group.in_sync().empty()) {
    fencing.certain = group.in_sync_size() == 1 ? same_file : signs >= 2;
  }
  // The old master may have been replaced while it was still waiting for the leases of the master
  // before it. That one may still be serving, so the new winner inherits the wait.
  fencing.wait = Enforced(SafetyRule::kWaitOutlivesWinner)
                     ? std::max(fencing.wait, FromMillis(failover.wait_ms()))
                     : Duration::zero();
  return fencing;
}

}  // namespace redoubt::sentinel
