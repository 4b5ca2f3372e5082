#include "node/engine/config/directive_table.h"

#include <algorithm>

#include "common/text.h"

namespace redoubt {
namespace {

using directive_table::kDirectives;

// Names that later servers gave to directives of 7.2.
constexpr std::pair<std::string_view, std::string_view> kLaterNames[] = {
    {"aof-rewrite-cpulist", "aof_rewrite_cpulist"},
    {"bgsave-cpulist", "bgsave_cpulist"},
    {"bio-cpulist", "bio_cpulist"},
    {"commandlog-execution-slower-than", "slowlog-log-slower-than"},
    {"commandlog-slow-execution-max-len", "slowlog-max-len"},
    {"primaryauth", "masterauth"},
    {"primaryuser", "masteruser"},
    {"server-cpulist", "server_cpulist"},
};

}  // namespace

std::span<const Directive> AllDirectives() { return kDirectives; }

const Directive* FindDirective(std::string_view name) {
  if (name.empty()) return nullptr;
  for (const auto& [later, ours] : kLaterNames) {
    if (EqualsIgnoreCase(name, later)) name = ours;
  }
  const auto* found = std::find_if(std::begin(kDirectives), std::end(kDirectives), [&](auto& row) {
    return EqualsIgnoreCase(name, row.name) || EqualsIgnoreCase(name, row.old_name);
  });
  return found == std::end(kDirectives) ? nullptr : found;
}

}  // namespace redoubt
