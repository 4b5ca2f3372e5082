#include "sentinel/protocol/groups/adoption.h"

#include <tuple>

#include "sentinel/protocol/groups/group_membership.h"
#include "sentinel/protocol/record.h"

namespace redoubt::sentinel {
namespace {

constexpr int kLongestChain = 4;
// A node whose sentinels have fallen silent calls on them within this.
constexpr Millis kCallersWithin{900};

// Finds a node of this group that is bound to another ensemble. Adoption waits for it, because the
// configured master may have lost its directory along with the sentinels, and this node may then
// have the only copy of the data.
const NodeHealth* FindBoundElsewhere(const GroupMonitor& monitor) {
  for (const auto& [id, health] : monitor.nodes()) {
    if (!monitor.IsFree(health) && health.status.belongs_to().empty()) return &health;
  }
  return nullptr;
}

bool LooksNew(const NodeHealth& health) {
  return health.status.has_sentinels() && health.status.position().data_epoch() == 0;
}

// The latest copy of the group that any node has from a superseded ensemble, or null.
const v1::Group* FindInheritedGroup(const SentinelEndpoint& endpoint, const GroupMonitor& monitor) {
  const v1::Group* inherited = nullptr;
  for (const auto& [id, health] : monitor.nodes()) {
    const v1::Group& group = health.status.group();
    if (group.epoch() != 0 &&
        Contains(endpoint.state().committed().supersedes(), health.ensemble) &&
        (inherited == nullptr || IsLater(group, inherited->epoch(), inherited->version()))) {
      inherited = &group;
    }
  }
  return inherited;
}

// Takes over a group from a superseded ensemble. The old record is lost, and with it the in-sync
// set, so every member must answer before the group fails over.
std::optional<v1::Group> Recover(const GroupMonitor& monitor, const v1::Group& inherited,
                                 bool force, std::string& waiting_for) {
  v1::Group next = inherited;
  for (v1::Member& member : *next.mutable_members()) {
    const NodeHealth* health = monitor.Find(member.id());
    if (health != nullptr && monitor.IsRecent(health->answered_at)) {
      *member.mutable_address() = health->address;
    } else if (!force) {
      waiting_for = fmt::format(
          "every member to answer the new ensemble ({} has not); `redoubtctl failover --force` "
          "goes ahead without, and may lose data",
          FormatAddress(member.address()));
      return std::nullopt;
    }
  }
  return WithoutInSyncSet(std::move(next), inherited.epoch() + 1, force);
}

// Follows `replicaof` from the configured address to the server that follows nobody.
const v1::Address& FindHead(const GroupMonitor& monitor) {
  const v1::Address* address = &monitor.entry().address();
  for (int hops = 0; hops < kLongestChain; ++hops) {
    const uint64_t node = monitor.NodeAt(*address);
    const CandidateAddress* candidate = monitor.FindCandidateAddress(*address);
    if (node != 0 && monitor.Find(node)->status.has_following()) {
      const v1::Address& upstream = monitor.Find(node)->status.following();
      // Where all nodes share one config, the master's `replicaof` names itself.
      if (monitor.NodeAt(upstream) == node) break;
      address = &upstream;
    } else if (candidate != nullptr && candidate->is_stock() && candidate->info->following) {
      address = &*candidate->info->following;
    }
  }
  return *address;
}

// Whether `node` has all that the configured master has, and more.
//
// Each node reports its offset at another moment, so a replica of a master that takes writes often
// seems to be ahead of it. Offsets in one history count only if the master has been waiting for its
// role since it started, or if the replica has long been without a link. A master that serves as
// soon as it restarts gives its history a new id, which is ignored until it has written under it.
bool Extends(const GroupMonitor& monitor, const NodeHealth& node, const NodeHealth& master) {
  const v1::Position& ahead = node.status.position();
  const v1::Position& behind = master.status.position();
  if (ahead.offset() <= behind.offset()) return false;
  if (ahead.replication_id() != behind.replication_id()) {
    return ahead.replication_id() == behind.previous_id() &&
           behind.offset() == behind.previous_end();
  }
  return (master.status.has_sentinels() && master.status.epoch() == 0) ||
         (node.link_down_since && !monitor.IsRecent(*node.link_down_since));
}

// Returns the node that is to be the first master, or 0 to wait. That is `configured`, unless it
// has restarted empty or from an old snapshot. Its replicas would then sync from it and lose their
// data, so the node with the most data is chosen in its place.
uint64_t ChooseFirstMaster(const SentinelEndpoint& endpoint, const GroupMonitor& monitor,
                           uint64_t configured, std::string& waiting_for) {
  const auto rank = [](const NodeHealth& health) {
    const v1::Position& at = health.status.position();
    return std::tuple(at.data_epoch(), at.offset(),
                      at.offset() != 0 && health.status.priority() != 0);
  };
  const NodeHealth& master = *monitor.Find(configured);
  const bool empty = LooksNew(master) && master.status.position().offset() == 0;
  uint64_t best = configured;
  for (const auto& [id, health] : monitor.nodes()) {
    if (health.ensemble != 0 || !monitor.IsFree(health) || !WasFirstCaller(endpoint, health) ||
        (health.status.has_sentinels() && !health.called_us)) {
      continue;
    }
    if (health.status.loading() && master.status.has_sentinels()) {
      waiting_for = fmt::format("{} to load its data, as the configured master has {}",
                                FormatAddress(health.address), empty ? "none" : "perhaps less");
      return 0;
    }
    if (!empty && !Extends(monitor, health, master)) continue;
    if (best == configured && !empty) best = id;
    if (rank(health) > rank(*monitor.Find(best))) best = id;
  }
  const v1::Address* holder = nullptr;
  if (best == configured) {
    for (const CandidateAddress& candidate : monitor.candidate_addresses()) {
      if (empty && candidate.is_stock() && !candidate.down && candidate.info->offset != 0)
        holder = &candidate.address;
    }
  } else if (monitor.Find(best)->status.priority() == 0) {
    holder = &monitor.Find(best)->address;
  }
  if (holder == nullptr) return best;
  waiting_for = fmt::format(
      "a master with data: the configured one has {}, and {}, which has more, may not be promoted; "
      "`redoubtctl failover --force` goes ahead, and discards that",
      empty ? "none" : "too little", FormatAddress(*holder));
  return 0;
}

}  // namespace

v1::Group WithoutInSyncSet(v1::Group group, uint64_t epoch, bool force) {
  v1::Failover& failover = *group.mutable_failover();
  if (const v1::Address* old_address = MasterAddress(group)) {
    failover.Clear();
    failover.set_old_master(group.master().id());
    *failover.mutable_old_address() = *old_address;
  }
  failover.set_planned(false);
  failover.set_target(failover.old_master());
  failover.set_forced(force);
  group.set_epoch(epoch);
  group.clear_master();
  group.clear_stock_master();
  group.clear_in_sync();
  group.clear_removed();
  return group;
}

std::optional<v1::Group> Adopt(SentinelEndpoint& endpoint, const GroupMonitor& monitor, bool force,
                               Duration monitored_for, std::string& waiting_for) {
  const uint32_t voters = endpoint.state().committed().voters_size();
  if (const uint32_t quorum = monitor.group().settings().quorum(); voters < quorum) {
    waiting_for =
        fmt::format("{} sentinels to meet, as the quorum asks ({} so far)", quorum, voters);
    return std::nullopt;
  }
  if (const v1::Group* inherited = FindInheritedGroup(endpoint, monitor)) {
    return Recover(monitor, *inherited, force, waiting_for);
  }

  const v1::Address& head = FindHead(monitor);
  uint64_t id = monitor.NodeAt(head);
  const NodeHealth* health = monitor.Find(id);
  const CandidateAddress* candidate = monitor.FindCandidateAddress(head);
  std::optional<v1::Group> next;
  const NodeHealth* bound = force ? nullptr : FindBoundElsewhere(monitor);
  if (health != nullptr && !monitor.IsFree(*health)) bound = health;
  if (bound != nullptr) {
    waiting_for = fmt::format(
        "{}, which is bound elsewhere; if its sentinels are gone for good, `redoubtctl refound`",
        FormatAddress(bound->address));
  } else if (health != nullptr && health->status.has_sentinels() &&
             monitored_for < kCallersWithin) {
    waiting_for = "a moment, in case other nodes have its data";
  } else if (health != nullptr && !monitor.HasSettledAddress(*health)) {
    waiting_for = "a moment, in case its master has an address that other hosts can use";
  } else if (health != nullptr && !health->status.loading() && WasFirstCaller(endpoint, *health) &&
             (health->ensemble == 0 || health->status.role() == v1::NodeStatus::ROLE_MASTER)) {
    if (!force && health->ensemble == 0) {
      id = ChooseFirstMaster(endpoint, monitor, id, waiting_for);
      if (id == 0) return std::nullopt;
      if (std::exchange(health, monitor.Find(id)) != monitor.Find(id)) {
        endpoint.Log(log::Level::kWarning,
                     "The configured master of {}, {}, has no data or less, so {} leads",
                     monitor.name(), FormatAddress(head), FormatAddress(health->address));
      }
    }
    next = monitor.group();
    next->set_epoch(std::max({monitor.entry().past_epoch(), health->status.epoch(),
                              health->status.position().data_epoch()}) +
                    1);
    *next->mutable_master() = *next->add_in_sync() = MakeProcess(id, health->incarnation);
    *next->add_members() = MakeMember(id, *health);
  } else if (candidate != nullptr && candidate->is_stock() && !candidate->info->following &&
             !candidate->down) {
    next = monitor.group();
    next->set_epoch(monitor.entry().past_epoch() + 1);
    *next->mutable_stock_master() = head;
  } else {
    waiting_for = fmt::format("the master at {} to answer", FormatAddress(head));
  }
  return next;
}

}  // namespace redoubt::sentinel
