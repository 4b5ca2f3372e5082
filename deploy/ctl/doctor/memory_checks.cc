#include "deploy/ctl/doctor/memory_checks.h"

#include <algorithm>
#include <sstream>

#include "common/numbers.h"
#include "proto/model/report_words.h"

namespace redoubt::ctl {
namespace {

uint64_t BytesIn(const NodeFacts& node, const std::string& field) {
  return ParseUnsigned(node.Info(field)).value_or(0);
}

// The hard limit for replicas in `client-output-buffer-limit`; 0 if there is none.
uint64_t ReplicaLagLimit(const NodeFacts& node) {
  std::istringstream words(node.Setting("client-output-buffer-limit"));
  std::string word;
  while (words >> word && word != "slave") continue;
  uint64_t bytes = 0;
  words >> bytes;
  return bytes;
}

void CheckMemoryOf(const NodeFacts& node, Findings& out) {
  const uint64_t limit = BytesIn(node, "cgroup_memory_limit");
  if (limit == 0) return;
  const uint64_t maxmemory = BytesIn(node, "maxmemory");
  const uint64_t used = BytesIn(node, "used_memory");
  const std::string where = fmt::format("its container's limit of {}", FormatSize(limit));
  // A fifth is for the allocator's gaps, the kernel's share and the pages that a snapshot copies.
  const uint64_t safe = limit / 5 * 4;
  const std::string lower =
      fmt::format("Set 'maxmemory' to {}mb or less, or give the container more memory", safe >> 20);
  if (maxmemory > safe) {
    return out.push_back({maxmemory >= limit,
                          fmt::format("the maxmemory of {} ({}) leaves too little of {}, so it "
                                      "would be killed before it evicts or refuses writes",
                                      node.address(), FormatSize(maxmemory), where),
                          lower});
  }
  // Without maxmemory the operator sizes by the data, which matters only once that has grown.
  if (maxmemory == 0 && used > limit / 2) {
    out.push_back({used > safe,
                   fmt::format("{} has no maxmemory and uses {}, so it is killed at {}",
                               node.address(), FormatSize(used), where),
                   lower});
  }

  const uint64_t data = std::max(maxmemory, used);
  const uint64_t spare = limit - std::min(limit, data);
  const uint64_t lag = ReplicaLagLimit(node);
  if (lag == 0 || lag > spare) {
    out.push_back({kMinor,
                   fmt::format("as a master, {} may keep {} for a replica that falls behind, but "
                               "only {} of {} are spare",
                               node.address(), lag == 0 ? "any amount" : FormatSize(lag),
                               FormatSize(spare), where),
                   fmt::format("Set 'client-output-buffer-limit replica {}mb 0 0', or give the "
                               "container more memory",
                               std::max<uint64_t>(spare >> 21, 1))});
  }
  if (node.Setting("repl-diskless-load") == "swapdb" && data > safe / 2) {
    out.push_back({kMinor,
                   fmt::format("under repl-diskless-load swapdb, a full sync of {} needs twice {}, "
                               "which is too much for {}",
                               node.address(), FormatSize(data), where),
                   "Set 'repl-diskless-load disabled'"});
  }
}

}  // namespace

void CheckMemory(const Survey& /*survey*/, const GroupFacts& group, Findings& out) {
  for (const NodeFacts& node : group.nodes) CheckMemoryOf(node, out);
}

}  // namespace redoubt::ctl
