#include "replication/agent/in_sync_set.h"

#include <set>
#include <tuple>

#include "common/check.h"
#include "proto/model/safety_rules.h"
#include "replication/agent/release_rule.h"

namespace redoubt::agent {
namespace {

constexpr Millis kRequestInterval{40};
// How soon a replica that could promise nothing, because it was saving, is asked again.
constexpr Millis kAskAgainAfter{10};

}  // namespace

InSyncSet::InSyncSet(AgentEndpoint& endpoint, const v1::Group& group)
    : endpoint_(endpoint), group_(group), stepped_at_(endpoint.now()) {
  OnGroupChanged();
}

void InSyncSet::OnGroupChanged() {
  for (const v1::Process& process : group_.in_sync()) {
    if (NodeId(process.id()) != SelfOf(endpoint_).id && Find(ToProcessId(process)) == nullptr) {
      replicas_.push_back({.process = ToProcessId(process), .stage = Stage::kInSync});
    }
  }
  // A request names the version that it was made against. So once there is a later version, every
  // earlier request has either succeeded, and shows in this record, or can never succeed.
  for (Replica& replica : replicas_) {
    const v1::Process* entry = FindInSync(group_, replica.process.id);
    if (entry != nullptr && ToProcessId(*entry) == replica.process) {
      if (replica.stage != Stage::kInSync) {
        endpoint_.Log(log::Level::kNotice, "Replica {} is in sync", Name(replica));
      }
      replica.stage = Stage::kInSync;
    } else if (replica.stage == Stage::kInSync) {
      const char* fault = ReasonToDrop(replica, DownAfter(group_) / 2);
      if (LeavesAsLaggard(replica)) fault = "it held replies back while another replica was ahead";
      endpoint_.Log(log::Level::kWarning, "Replica {} is out of the in-sync set: {}", Name(replica),
                    fault != nullptr ? fault : "it was slow for a while");
      MoveOutside(replica);
    } else if (replica.stage == Stage::kRequested) {
      replica.stage = Stage::kCounted;
    }
  }
  request_again_at_ = kLongAgo;
}

void InSyncSet::OnGrant(ProcessId from, const v1::LeaseGrant& grant) {
  Replica* replica = Find(from);
  const MonoTime sent_at{Duration(grant.sent_at_ns())};
  if (replica == nullptr ||
      Incarnation(grant.master_incarnation()) != SelfOf(endpoint_).incarnation ||
      sent_at > endpoint_.now() || sent_at < kLongAgo) {
    return;
  }
  replica->known_version = EpochOf(grant) == EpochOf(group_) ? grant.version() : 0;
  if (EpochOf(grant) != EpochOf(group_)) return;
  if (grant.duration_ms() == 0) {
    replica->next_request =
        std::min<MonoTime>(replica->next_request, endpoint_.now() + kAskAgainAfter);
    return;
  }

  // The replica counts its promise from when the request arrived, and the master counts from when
  // it was sent. The master also gives up a tenth, in case its clock runs slower than the
  // replica's.
  const Duration duration = FromMillis(grant.duration_ms());
  replica->lease_until = std::max(replica->lease_until, sent_at + duration * 9 / 10);
  replica->in_touch_until =
      std::max(replica->in_touch_until, sent_at + std::max(duration, DownAfter(group_)) * 9 / 10);
  replica->renewed = true;
  replica->lag.OnRoundTrip(endpoint_.Since(sent_at));
  replica->not_promotable = grant.unfit();
  if (grant.busy()) replica->busy_at = endpoint_.now();
  // Grants that always come very late must not keep a replica in the set.
  if (endpoint_.Since(sent_at) < DownAfter(group_) / 2) {
    replica->awaiting_grant = false;
    replica->unanswered = {};
  }
}

void InSyncSet::OnReport(const DataReport& report, bool current) {
  for (const DataReport::Link& link : report.links) {
    if (link.acknowledged && FindMember(group_, link.process.id) != nullptr &&
        link.process.id != SelfOf(endpoint_).id && Find(link.process) == nullptr) {
      replicas_.push_back({.process = link.process});
    }
  }
  const Duration gap = endpoint_.Since(reported_at_.value_or(endpoint_.now()));
  const Duration listened = std::min<Duration>(gap, kReportInterval);
  for (Replica& replica : replicas_) {
    TrackLink(replica, report, listened);
    if (replica.stage == Stage::kCounted && !replica.goal && current) replica.goal = report.offset;
  }
  for (Replica& replica : replicas_) {
    replica.lag.OnReport(report.holds_replies && IsStuck(replica), gap);
    replica.renewed = false;
  }
  min_replicas_ = report.min_replicas;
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
  // The replica cannot be expected to have the very latest writes, so it is compared with the
  // master's offset in the previous report.
  const bool advancing =
      acknowledged && (acknowledged != replica.acknowledged || *acknowledged >= reported_offset_);
  replica.overdue = advancing ? Duration::zero() : replica.overdue + listened;
  replica.stalled = advancing || receiving ? Duration::zero() : replica.stalled + listened;
  replica.progressed = receiving || acknowledged != replica.acknowledged;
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

// Whether replies may be waiting for this replica alone, for its acknowledgement or its lease.
bool InSyncSet::IsStuck(const Replica& replica) const {
  if (replica.stage == Stage::kOutside) return false;
  if (!replica.progressed && IsOvertaken(replica)) return true;
  return !replica.renewed && replica.lease_until <= endpoint_.now() &&
         std::ranges::any_of(replicas_, [&](const Replica& other) {
           return other.stage == Stage::kInSync && other.lease_until > replica.lease_until;
         });
}

void InSyncSet::Step(bool leader_heard, NodeId successor) {
  // Time in which this process did not run is not held against its replicas.
  const Duration elapsed = std::min(endpoint_.Since(stepped_at_), RenewInterval());
  stepped_at_ = endpoint_.now();
  for (Replica& replica : replicas_) {
    if (replica.awaiting_grant) replica.unanswered += elapsed;
    Decide(replica, leader_heard);
    RenewLease(replica);
  }
  if (group_.settings().sync() && GroupUses(group_, Feature::kQuickFailover)) {
    for (Replica& replica : replicas_) {
      if (replica.process.id != successor) DropIfLaggard(replica);
    }
  }
  KeepLastBusyReplica();
  CheckInvariant();
}

void InSyncSet::RenewNow() {
  for (Replica& replica : replicas_) {
    if (replica.stage != Stage::kOutside) replica.next_request = kLongAgo;
  }
}

void InSyncSet::DropIfLaggard(Replica& replica) {
  if (replica.stage == Stage::kOutside || !replica.lag.IsLaggard(replica.was_linked)) return;
  if (replica.stage == Stage::kInSync && !CanSpare(replica)) return;
  replica.wanted = false;
  replica.lagged_at = endpoint_.now();
  if (replica.stage == Stage::kCounted) MoveOutside(replica);
}

// A moment's lag is no reason to leave the group unable to write, to fail over, or to survive the
// loss of a zone. If the lag lasts, the replica is dropped by the slower rules all the same.
bool InSyncSet::CanSpare(const Replica& laggard) const {
  std::set<std::string_view> zones;
  const auto add_zone = [&](NodeId id) {
    const v1::Member* member = FindMember(group_, id);
    return member != nullptr && !member->zone().empty() && zones.insert(member->zone()).second;
  };
  add_zone(SelfOf(endpoint_).id);
  size_t staying = 0;
  bool has_successor = false;
  for (const Replica& other : replicas_) {
    if (&other == &laggard || other.stage != Stage::kInSync || !other.wanted) continue;
    ++staying;
    has_successor = has_successor || CanSucceed(other.process.id);
    add_zone(other.process.id);
  }
  const bool is_second_zone =
      zones.size() <= 1 && add_zone(laggard.process.id) && zones.size() == 2;
  return staying >= std::max<size_t>(min_replicas_, 1) && !is_second_zone &&
         (has_successor || !CanSucceed(laggard.process.id));
}

// The replica may have caught up again while the sentinels were committing its drop.
bool InSyncSet::LeavesAsLaggard(const Replica& replica) const {
  return endpoint_.Since(replica.lagged_at) < Seconds(1);
}

void InSyncSet::CheckInvariant() {
  for (const Replica& replica : replicas_) {
    REDOUBT_CHECK(!replica.wanted || replica.stage >= Stage::kRequested);
  }
  for (const v1::Process& process : group_.in_sync()) {
    const NodeId id(process.id());
    if (id == SelfOf(endpoint_).id) continue;
    // Should a record list an id twice, its first entry is the one that counts.
    const Replica* replica = Find(ToProcessId(*FindInSync(group_, id)));
    REDOUBT_CHECK(replica != nullptr && replica->stage == Stage::kInSync);
  }
}

void InSyncSet::RenewLease(Replica& replica) {
  if (!endpoint_.Beat(replica.next_request, RenewInterval())) return;
  replica.awaiting_grant = true;
  replica.asked_at = endpoint_.now();
  const v1::Member* member = FindMember(group_, replica.process.id);
  if (member == nullptr) return;
  v1::LeaseRequest& request =
      *endpoint_.ToNode(member->address(), group_.name()).mutable_lease_request();
  request.set_epoch(group_.epoch());
  request.set_sent_at_ns(endpoint_.now().time_since_epoch().count());
  request.set_duration_ms(ToMillis(LeaseLength(group_)));
  if (replica.known_version < group_.version()) *request.mutable_group() = group_;
}

void InSyncSet::Decide(Replica& replica, bool leader_heard) {
  const bool healthy = ReasonToDrop(replica, DownAfter(group_) / 2) == nullptr;
  replica.wanted = healthy && replica.stage >= Stage::kRequested;
  if (replica.stage == Stage::kOutside) {
    // An earlier incarnation of the same node must leave the set first.
    const bool predecessor = std::any_of(replicas_.begin(), replicas_.end(), [&](const auto& each) {
      return each.process.id == replica.process.id && each.stage != Stage::kOutside;
    });
    const bool in_touch = replica.in_touch_until > endpoint_.now();
    const bool barred = endpoint_.now() < replica.lag.may_return_at();
    if (healthy && replica.keeps_up && in_touch && !barred && leader_heard && !predecessor) {
      replica.stage = Stage::kCounted;
      replica.goal.reset();
    }
  } else if (replica.stage == Stage::kCounted) {
    const bool ready = replica.goal && replica.acknowledged >= replica.goal &&
                       replica.in_touch_until > endpoint_.now() + DownAfter(group_) / 2;
    if (!healthy || !leader_heard) {
      MoveOutside(replica);
    } else if (ready || !Enforced(SafetyRule::kAddAfterAck)) {
      replica.stage = Stage::kRequested;
      replica.wanted = true;
    }
  }
}

// The last in-sync replica may stall for `busy-timeout` if it says that it is busy. Without it the
// group could not fail over, which is worse than waiting for it.
void InSyncSet::KeepLastBusyReplica() {
  const auto stays = [](const Replica& each) {
    return each.wanted && each.stage == Stage::kInSync;
  };
  if (std::any_of(replicas_.begin(), replicas_.end(), stays)) return;
  const Duration stall_limit = FromMillis(group_.settings().busy_timeout_ms());
  for (Replica& replica : replicas_) {
    const bool busy = endpoint_.Since(replica.busy_at) < 2 * (RenewInterval() + kReportInterval);
    if (replica.stage == Stage::kInSync && busy && ReasonToDrop(replica, stall_limit) == nullptr) {
      replica.wanted = true;
      return;
    }
  }
}

const char* InSyncSet::ReasonToDrop(const Replica& replica, Duration stall_limit) const {
  if (FindMember(group_, replica.process.id) == nullptr) return "another node has replaced it";
  if (replica.was_linked && !replica.acknowledged) return "its link broke";
  if (replica.needs_full_sync) return "it needs a full sync";
  if (replica.unanswered >= DownAfter(group_) / 2) return "it grants no lease";
  if (replica.stalled >= stall_limit) return "it acknowledges nothing";
  // A large value may take any time to reach the first replica, since to drop them all would leave
  // it on the master alone. Once one has it, a slower link does not hold the clients up for ever.
  const Duration longest = std::max(stall_limit, FromMillis(group_.settings().busy_timeout_ms()));
  if (replica.overdue >= longest && IsOvertaken(replica)) return "its link is too slow";
  return nullptr;
}

bool InSyncSet::IsOvertaken(const Replica& replica) const {
  return std::any_of(replicas_.begin(), replicas_.end(), [&](const Replica& other) {
    return other.stage == Stage::kInSync && other.acknowledged > replica.acknowledged;
  });
}

void InSyncSet::MoveOutside(Replica& replica) {
  if (LeavesAsLaggard(replica)) replica.lag.OnDropped(endpoint_.now());
  replica.lagged_at = kLongAgo;
  replica.stage = Stage::kOutside;
  replica.wanted = false;
  replica.keeps_up = false;
  replica.goal.reset();
}

void InSyncSet::RequestChange(const v1::Address& leader) {
  const bool settled = std::all_of(replicas_.begin(), replicas_.end(), [](const Replica& each) {
    return each.stage != Stage::kRequested && each.wanted == (each.stage == Stage::kInSync);
  });
  if (settled) return;
  std::vector<ProcessId> wanted{SelfOf(endpoint_)};
  for (const Replica& replica : replicas_) {
    if (replica.wanted) wanted.push_back(replica.process);
  }
  if (wanted != last_requested_) request_again_at_ = kLongAgo;
  if (!endpoint_.Beat(request_again_at_, kRequestInterval)) return;

  v1::ChangeSet& change = *endpoint_.ToSentinel(leader, group_.name()).mutable_change_set();
  change.set_epoch(group_.epoch());
  change.set_version(group_.version());
  for (const ProcessId& each : wanted)
    *change.add_in_sync() = MakeProcess(each.id.value(), each.incarnation.value());
  last_requested_ = std::move(wanted);
}

std::vector<Assignment::Counted> InSyncSet::Counted() const {
  std::vector<Assignment::Counted> counted;
  for (const Replica& replica : replicas_) {
    if (replica.stage == Stage::kOutside) continue;
    if (LeavesAsLaggard(replica) && !Enforced(SafetyRule::kLaggardCountsUntilDropped)) continue;
    counted.push_back({replica.process, replica.stage == Stage::kInSync});
  }
  return counted;
}

// A request covers the commands of the next nine tenths of a lease. Asking again after a third
// leaves the rest for the round trip, so that a busy master's replies never wait.
Lease InSyncSet::CurrentLease() const {
  Lease lease{.until = kNever, .in_touch_until = kNever, .renew_at = kNever};
  const Duration renew_after = LeaseLength(group_) / 3;
  for (const Replica& replica : replicas_) {
    if (replica.stage < Stage::kRequested) continue;
    lease.until = std::min(lease.until, replica.lease_until);
    lease.in_touch_until = std::min(lease.in_touch_until, replica.in_touch_until);
    lease.renew_at = std::min(lease.renew_at, replica.asked_at + renew_after);
  }
  return lease;
}

NodeId InSyncSet::BestSuccessor() const {
  // The least tuple wins: the lowest `replica-priority`, then the highest offset, then the lowest
  // id.
  const auto rank = [&](const Replica& replica) {
    return std::tuple(FindMember(group_, replica.process.id)->priority(), ~*replica.acknowledged,
                      replica.process.id);
  };
  const Replica* best = nullptr;
  for (const Replica& replica : replicas_) {
    if (replica.stage != Stage::kInSync || !CanSucceed(replica.process.id)) continue;
    if (best == nullptr || rank(replica) < rank(*best)) best = &replica;
  }
  return best != nullptr ? best->process.id : NodeId();
}

bool InSyncSet::CanSucceed(NodeId id) const {
  const Replica* replica = FindInSyncReplica(id);
  const v1::Member* member = FindMember(group_, id);
  return replica != nullptr && member != nullptr && member->priority() != 0 && replica->wanted &&
         replica->acknowledged && !replica->not_promotable;
}

bool InSyncSet::HasAcknowledged(NodeId id, uint64_t offset) const {
  const Replica* replica = FindInSyncReplica(id);
  return replica != nullptr && replica->acknowledged >= offset;
}

InSyncSet::Replica* InSyncSet::Find(ProcessId process) {
  for (Replica& replica : replicas_) {
    if (CountsAs(process, replica.process)) return &replica;
  }
  return nullptr;
}

const InSyncSet::Replica* InSyncSet::FindInSyncReplica(NodeId id) const {
  for (const Replica& replica : replicas_) {
    if (replica.process.id == id && replica.stage == Stage::kInSync) return &replica;
  }
  return nullptr;
}

std::string InSyncSet::Name(const Replica& replica) const {
  const v1::Member* member = FindMember(group_, replica.process.id);
  return member != nullptr ? FormatAddress(member->address())
                           : FormatId(replica.process.id.value());
}

Duration InSyncSet::RenewInterval() const {
  return std::clamp<Duration>(DownAfter(group_) / 10, Millis(5), Millis(250));
}

}  // namespace redoubt::agent
