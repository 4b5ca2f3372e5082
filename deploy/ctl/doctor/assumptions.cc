#include "deploy/ctl/doctor/assumptions.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "common/net/address.h"
#include "common/volatile_directory.h"
#include "proto/model/parsing.h"
#include "proto/model/report_words.h"

namespace redoubt::ctl {
namespace {

// A failover waits for three saves in a row, and is promised to add only 150 ms to `down-after`.
constexpr uint64_t kSlowSaveMs = 150;

constexpr char kMoveDirectory[] =
    "Stop it, move its files to a directory that outlives a reboot, and name that in 'dir'";

bool IsLoopbackAddress(const std::string& text) {
  const Result<v1::Address> address = ParseAddress(text);
  if (!address.ok()) return false;
  const auto numeric = SocketAddress::Resolve(address->host(), 0, /*numeric_only=*/true);
  return numeric.ok() ? numeric->front().IsLocal() : address->host() == "localhost";
}

}  // namespace

void CheckSentinelDisks(const Survey& survey, Findings& out) {
  for (const v1::TopologyReport::Sentinel& one : survey.report.sentinels()) {
    if (one.down()) continue;
    if (one.cannot_save()) {
      out.push_back({kCritical,
                     fmt::format("the sentinel at {} cannot save its state, and does not vote",
                                 one.address()),
                     "Free some space or mend the disk; the sentinel's log has the cause"});
    } else if (one.save_ms() >= kSlowSaveMs) {
      out.push_back({kMinor,
                     fmt::format("the sentinel at {} takes {} ms to save its state, and a failover "
                                 "waits for several saves",
                                 one.address(), one.save_ms()),
                     "Put its 'dir' on a quicker disk, or one that is less busy"});
    }
  }
}

void CheckSentinelDirectories(const Survey& survey, Findings& out) {
  for (const SentinelFacts& one : survey.sentinels) {
    if (one.own.volatile_dir().empty()) continue;
    out.push_back({kMinor,
                   fmt::format("the sentinel at {} keeps its state in {}, which a reboot may empty",
                               one.location.address, one.own.volatile_dir()),
                   kMoveDirectory});
  }
}

void CheckNodeDirectories(const Survey& /*survey*/, const GroupFacts& group, Findings& out) {
  for (const NodeFacts& node : group.nodes) {
    if (node.listed.stock() || !IsNamedVolatile(node.Setting("dir"))) continue;
    out.push_back({kMinor,
                   fmt::format("{} keeps its id and data in {}, which a reboot may empty",
                               node.address(), node.Setting("dir")),
                   kMoveDirectory});
  }
}

void CheckCopies(const Survey& /*survey*/, const GroupFacts& group, Findings& out) {
  const v1::TopologyReport::Group& listed = group.listed;
  if (!HasWorkingMaster(listed) || listed.master().stock() ||
      std::ranges::any_of(listed.replicas(), &v1::TopologyReport::Node::in_sync)) {
    return;
  }
  out.push_back({kMinor,
                 "the master is alone in the in-sync set, so what it acknowledges may have no "
                 "other copy",
                 "Bring a replica in sync. 'min-replicas-to-write 1' refuses writes meanwhile"});
}

// The sentinels report a copy within a group. They watch each group by itself, and so miss a
// machine image that went into several.
void CheckNodeClones(const Survey& survey, const GroupFacts& group, Findings& out) {
  for (const NodeFacts& node : group.nodes) {
    if (node.listed.id().empty() || node.listed.down()) continue;
    for (const GroupFacts& earlier : survey.groups) {
      if (&earlier == &group) break;
      for (const NodeFacts& other : earlier.nodes) {
        if (other.listed.id() != node.listed.id() || other.listed.down() ||
            other.address() == node.address()) {
          continue;
        }
        out.push_back({kCritical,
                       fmt::format("{} has the same id as {} of {}", node.address(),
                                   other.address(), earlier.listed.name()),
                       "One runs on a copy of the other's directory. Stop it, and empty that"});
      }
    }
  }
}

void CheckLoopback(const Survey& survey, const GroupFacts& group, Findings& out) {
  std::vector<std::string> addresses;
  for (const NodeFacts& node : group.nodes) addresses.push_back(node.address());
  for (const auto& one : survey.report.sentinels()) {
    // A sentinel that nobody has reached does not know its host.
    if (ParseAddress(one.address()).ok()) addresses.push_back(one.address());
  }
  const auto others = std::ranges::stable_partition(addresses, IsLoopbackAddress);
  if (others.empty() || others.size() == addresses.size()) return;
  out.push_back({kMinor,
                 fmt::format("clients and servers are sent to {}, which on any other host leads "
                             "to that host itself",
                             fmt::join(addresses.begin(), others.begin(), ", ")),
                 "Use addresses that every host reaches in 'sentinel monitor', 'sentinel peers', "
                 "'sentinels' and 'replicaof', or set 'replica-announce-ip' and 'sentinel "
                 "announce-ip'"});
}

}  // namespace redoubt::ctl
