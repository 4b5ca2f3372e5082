#include "replication/agent/in_sync_set.h"

#include <tuple>

#include "proto/model/safety_rules.h"

namespace redoubt::agent {
namespace {

constexpr Millis kAskInterval{40};

}  // namespace

InSyncSet::InSyncSet(AgentEndpoint& endpoint, const v1::Group& group)
    : endpoint_(endpoint), group_(group), stepped_at_(endpoint.now()) {
  OnGroupChanged();
}

void InSyncSet::OnGroupChanged() {
  for (const v1::Process& process : group_.in_sync()) {
    if (process.id() != endpoint_.id() && Find(ToProcessId(process)) == nullptr) {
      replicas_.push_back({.process = ToProcessId(process), .stage = Stage::kInSync});
    }
  }
  // A later version settles every request that was made against an earlier one.
  for (Replica& replica : replicas_) {
    const v1::Process* entry = FindInSync(group_, replica.process.id);
    if (entry != nullptr && ToProcessId(*entry) == replica.process) {
      if (replica.stage != Stage::kInSync) {
        endpoint_.Log(log::Level::kNotice, "Replica {} is in sync", Name(replica));
      }
      replica.stage = Stage::kInSync;
    } else if (replica.stage == Stage::kInSync) {
      const char* fault = Fault(replica, DownAfter(group_) / 2);
      endpoint_.Log(log::Level::kWarning, "Replica {} is out of the in-sync set: {}", Name(replica),
                    fault != nullptr ? fault : "it was slow for a while");
      MoveOutside(replica);
    } else if (replica.stage == Stage::kAsked) {
      replica.stage = Stage::kCounted;
    }
  }
  ask_again_at_ = kLongAgo;
}

void InSyncSet::OnGrant(ProcessId from, const v1::LeaseGrant& grant) {
  Replica* replica = Find(from);
  const MonoTime sent_at{Duration(grant.sent_at_ns())};
  if (replica == nullptr || grant.master_incarnation() != endpoint_.incarnation() ||
      sent_at > endpoint_.now() || sent_at < kLongAgo) {
    return;
  }
  replica->known_version = grant.epoch() == group_.epoch() ? grant.version() : 0;
  if (grant.epoch() != group_.epoch() || grant.duration_ms() == 0) return;

  // A tenth is given up to the difference between the two clocks.
  const Duration duration = FromMillis(grant.duration_ms());
  replica->lease_until = std::max(replica->lease_until, sent_at + duration * 9 / 10);
  replica->unfit = grant.unfit();
  if (grant.busy()) replica->busy_at = endpoint_.now();
  // Grants that always come too late to be of use must not keep a replica in the set.
  if (endpoint_.Since(sent_at) < duration / 2) {
    replica->awaiting_grant = false;
    replica->unanswered = {};
  }
}

void InSyncSet::OnReport(const DataReport& report, bool current) {
  for (const DataReport::Link& link : report.links) {
    if (link.acknowledged && FindMember(group_, link.process.id) != nullptr &&
        link.process.id != endpoint_.id() && Find(link.process) == nullptr) {
      replicas_.push_back({.process = link.process});
    }
  }
  const Duration gap = endpoint_.Since(reported_at_.value_or(endpoint_.now()));
  const Duration listened = std::min<Duration>(gap, kReportInterval);
  for (Replica& replica : replicas_) {
    TrackLink(replica, report, listened);
    if (replica.stage == Stage::kCounted && !replica.goal && current) replica.goal = report.offset;
  }
  reported_at_ = endpoint_.now();
  reported_offset_ = report.offset;
  std::erase_if(replicas_, [](const Replica& replica) {
    return replica.stage == Stage::kOutside && !replica.acknowledged;
  });
}

void InSyncSet::TrackLink(Replica& replica, const DataReport& report, Duration listened) {
  std::optional<uint64_t> acknowledged;
  bool receiving = false;
  for (const DataReport::Link& link : report.links) {
    if (Find(link.process) != &replica) continue;
    acknowledged = link.acknowledged;
    receiving = acknowledged && std::exchange(replica.received, link.received) != link.received;
  }
  replica.needs_full_sync = !acknowledged && Contains(report.needs_full_sync, replica.process.id);
  // Against the previous report: what was written since then it cannot be expected to have.
  const bool advancing =
      acknowledged && (acknowledged != replica.acknowledged || *acknowledged >= reported_offset_);
  replica.overdue = advancing ? Duration::zero() : replica.overdue + listened;
  replica.stalled = advancing || receiving ? Duration::zero() : replica.stalled + listened;
  replica.acknowledged = acknowledged;
  if (!acknowledged) return;
  replica.was_linked = true;

  if (replica.stage != Stage::kOutside) return;
  const bool reached = replica.goal && *acknowledged >= *replica.goal;
  const Duration allowed = std::max<Duration>(DownAfter(group_) / 2, 2 * kReportInterval);
  replica.keeps_up = *acknowledged >= report.offset ||
                     (reached && endpoint_.Since(replica.goal_set_at) <= allowed);
  if (reached || !replica.goal) {
    replica.goal = report.offset;
    replica.goal_set_at = endpoint_.now();
  }
}

void InSyncSet::Step(bool leader_heard) {
  // Time in which this process did not run is not held against its replicas.
  const Duration elapsed = std::min(endpoint_.Since(stepped_at_), RenewInterval());
  stepped_at_ = endpoint_.now();
  for (Replica& replica : replicas_) {
    if (replica.awaiting_grant) replica.unanswered += elapsed;
    Decide(replica, leader_heard);
    RenewLease(replica);
  }
  SpareLastBusyReplica();
}

void InSyncSet::RenewLease(Replica& replica) {
  if (!endpoint_.Beat(replica.next_request, RenewInterval())) return;
  replica.awaiting_grant = true;
  const v1::Member* member = FindMember(group_, replica.process.id);
  if (member == nullptr) return;
  v1::LeaseRequest& request =
      *endpoint_.ToNode(member->address(), group_.name()).mutable_lease_request();
  request.set_epoch(group_.epoch());
  request.set_sent_at_ns(endpoint_.now().time_since_epoch().count());
  request.set_duration_ms(group_.settings().down_after_ms());
  if (replica.known_version < group_.version()) *request.mutable_group() = group_;
}

void InSyncSet::Decide(Replica& replica, bool leader_heard) {
  const bool healthy = Fault(replica, DownAfter(group_) / 2) == nullptr;
  replica.wanted = healthy && replica.stage >= Stage::kAsked;
  if (replica.stage == Stage::kOutside) {
    const bool predecessor = std::any_of(replicas_.begin(), replicas_.end(), [&](const auto& each) {
      return each.process.id == replica.process.id && each.stage != Stage::kOutside;
    });
    const bool leased = replica.lease_until > endpoint_.now();
    if (healthy && replica.keeps_up && leased && leader_heard && !predecessor) {
      replica.stage = Stage::kCounted;
      replica.goal.reset();
    }
  } else if (replica.stage == Stage::kCounted) {
    const bool ready = replica.goal && replica.acknowledged >= replica.goal &&
                       replica.lease_until > endpoint_.now() + DownAfter(group_) / 2;
    if (!healthy || !leader_heard) {
      MoveOutside(replica);
    } else if (ready || !Enforced(SafetyRule::kAddAfterAck)) {
      replica.stage = Stage::kAsked;
      replica.wanted = true;
    }
  }
}

// Without it the group could not fail over, which is worse than waiting for it.
void InSyncSet::SpareLastBusyReplica() {
  const auto stays = [](const Replica& each) {
    return each.wanted && each.stage == Stage::kInSync;
  };
  if (std::any_of(replicas_.begin(), replicas_.end(), stays)) return;
  const Duration patience = FromMillis(group_.settings().busy_timeout_ms());
  for (Replica& replica : replicas_) {
    const bool busy = endpoint_.Since(replica.busy_at) < 2 * (RenewInterval() + kReportInterval);
    if (replica.stage == Stage::kInSync && busy && Fault(replica, patience) == nullptr) {
      replica.wanted = true;
      return;
    }
  }
}

const char* InSyncSet::Fault(const Replica& replica, Duration patience) const {
  if (FindMember(group_, replica.process.id) == nullptr) return "another node has replaced it";
  if (replica.was_linked && !replica.acknowledged) return "its link broke";
  if (replica.needs_full_sync) return "it needs a full sync";
  if (replica.unanswered >= DownAfter(group_) / 2) return "it grants no lease";
  if (replica.stalled >= patience) return "it acknowledges nothing";
  // A large value may take any time to reach the first replica, since to drop them all would leave
  // it on the master alone. Once one has it, a slower link does not hold the clients up for ever.
  const Duration longest = std::max(patience, FromMillis(group_.settings().busy_timeout_ms()));
  if (replica.overdue >= longest && IsOvertaken(replica)) return "its link is too slow";
  return nullptr;
}

bool InSyncSet::IsOvertaken(const Replica& replica) const {
  return std::any_of(replicas_.begin(), replicas_.end(), [&](const Replica& other) {
    return other.stage == Stage::kInSync && other.acknowledged > replica.acknowledged;
  });
}

void InSyncSet::MoveOutside(Replica& replica) {
  replica.stage = Stage::kOutside;
  replica.wanted = false;
  replica.keeps_up = false;
  replica.goal.reset();
}

void InSyncSet::Ask(const v1::Address& leader) {
  const bool settled = std::all_of(replicas_.begin(), replicas_.end(), [](const Replica& each) {
    return each.stage != Stage::kAsked && each.wanted == (each.stage == Stage::kInSync);
  });
  if (settled) return;
  std::vector<ProcessId> wanted{{endpoint_.id(), endpoint_.incarnation()}};
  for (const Replica& replica : replicas_) {
    if (replica.wanted) wanted.push_back(replica.process);
  }
  if (wanted != last_asked_) ask_again_at_ = kLongAgo;
  if (!endpoint_.Beat(ask_again_at_, kAskInterval)) return;

  v1::ChangeSet& change = *endpoint_.ToSentinel(leader, group_.name()).mutable_change_set();
  change.set_epoch(group_.epoch());
  change.set_version(group_.version());
  for (const ProcessId& each : wanted)
    *change.add_in_sync() = MakeProcess(each.id, each.incarnation);
  last_asked_ = std::move(wanted);
}

std::vector<Assignment::Counted> InSyncSet::Counted() const {
  std::vector<Assignment::Counted> counted;
  for (const Replica& replica : replicas_) {
    if (replica.stage == Stage::kOutside) continue;
    counted.push_back({replica.process, replica.stage == Stage::kInSync});
  }
  return counted;
}

MonoTime InSyncSet::LeaseUntil() const {
  MonoTime until = kNever;
  for (const Replica& replica : replicas_) {
    if (replica.stage >= Stage::kAsked) until = std::min(until, replica.lease_until);
  }
  return until;
}

uint64_t InSyncSet::BestSuccessor() const {
  const auto rank = [&](const Replica& replica) {
    return std::tuple(FindMember(group_, replica.process.id)->priority(), ~*replica.acknowledged,
                      replica.process.id);
  };
  const Replica* best = nullptr;
  for (const Replica& replica : replicas_) {
    if (replica.stage != Stage::kInSync || !CanSucceed(replica.process.id)) continue;
    if (best == nullptr || rank(replica) < rank(*best)) best = &replica;
  }
  return best != nullptr ? best->process.id : 0;
}

bool InSyncSet::CanSucceed(uint64_t id) const {
  const Replica* replica = FindInSyncReplica(id);
  const v1::Member* member = FindMember(group_, id);
  return replica != nullptr && member != nullptr && member->priority() != 0 && replica->wanted &&
         replica->acknowledged && !replica->unfit;
}

bool InSyncSet::HasAcknowledged(uint64_t id, uint64_t offset) const {
  const Replica* replica = FindInSyncReplica(id);
  return replica != nullptr && replica->acknowledged >= offset;
}

InSyncSet::Replica* InSyncSet::Find(ProcessId process) {
  for (Replica& replica : replicas_) {
    if (replica.process.id != process.id) continue;
    if (replica.process == process || !Enforced(SafetyRule::kIncarnationsCount)) return &replica;
  }
  return nullptr;
}

const InSyncSet::Replica* InSyncSet::FindInSyncReplica(uint64_t id) const {
  for (const Replica& replica : replicas_) {
    if (replica.process.id == id && replica.stage == Stage::kInSync) return &replica;
  }
  return nullptr;
}

std::string InSyncSet::Name(const Replica& replica) const {
  const v1::Member* member = FindMember(group_, replica.process.id);
  return member != nullptr ? FormatAddress(member->address()) : FormatId(replica.process.id);
}

Duration InSyncSet::RenewInterval() const {
  return std::clamp<Duration>(DownAfter(group_) / 10, Millis(5), Millis(250));
}

}  // namespace redoubt::agent
