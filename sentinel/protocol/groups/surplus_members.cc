#include "sentinel/protocol/groups/surplus_members.h"

#include "sentinel/protocol/record.h"

namespace redoubt::sentinel {
namespace {

// Long enough for a process to be restarted in place.
constexpr Seconds kSurplusAfter{3};

bool HasExpectedNodes(const GroupMonitor& monitor) {
  const v1::Group& group = monitor.group();
  const uint32_t expected = group.settings().expected_nodes();
  if (expected == 0 || IsFailingOver(group) || monitor.ServingMaster() == nullptr) return false;
  // A later process of a node may have come back without the data.
  const auto answers = [&](const v1::Process& process) {
    const NodeHealth* health = monitor.Find(process.id());
    return health != nullptr && monitor.IsCurrent(*health) &&
           health->incarnation == process.incarnation();
  };
  return std::ranges::count_if(group.in_sync(), answers) >= expected;
}

}  // namespace

std::optional<v1::Group> ForgetSurplusMember(SentinelEndpoint& endpoint,
                                             const GroupMonitor& monitor) {
  const v1::Group& group = monitor.group();
  if (!HasExpectedNodes(monitor)) return std::nullopt;
  for (const v1::Member& member : group.members()) {
    const uint64_t id = member.id();
    if (FindInSync(group, id) != nullptr || monitor.IsUp(id) ||
        endpoint.Since(monitor.Find(id)->silent_since) < kSurplusAfter) {
      continue;
    }
    endpoint.Log(log::Level::kNotice, "Forgetting {}, as {} has its {} expected nodes without it",
                 FormatAddress(member.address()), group.name(), group.settings().expected_nodes());
    v1::Group next = group;
    EraseIf(next.mutable_members(), [&](const v1::Member& each) { return each.id() == id; });
    return next;
  }
  return std::nullopt;
}

}  // namespace redoubt::sentinel
