#include "sentinel/server/server_info.h"

#include <algorithm>
#include <map>

#include "common/numbers.h"
#include "proto/parsing.h"

namespace redoubt {
namespace {

constexpr size_t kMaxReplicas = 256;

using Fields = std::map<std::string_view, std::string_view>;

Fields SplitFields(std::string_view text, char between, char within) {
  Fields fields;
  while (!text.empty()) {
    std::string_view item = text.substr(0, text.find(between));
    text.remove_prefix(std::min(text.size(), item.size() + 1));
    if (item.ends_with('\r')) item.remove_suffix(1);
    if (const size_t split = item.find(within); split != std::string_view::npos) {
      fields.emplace(item.substr(0, split), item.substr(split + 1));
    }
  }
  return fields;
}

}  // namespace

sentinel::ServerInfo ParseServerInfo(std::string_view text) {
  Fields fields = SplitFields(text, '\n', ':');
  sentinel::ServerInfo info;
  info.is_redoubt = fields.contains("redoubt_version");
  if (IsPlainName(fields["run_id"])) info.run_id = fields["run_id"];
  if (fields["role"] == "slave") {
    const auto master = ParseAddress(fields["master_host"], fields["master_port"]);
    info.following = master.ok() ? *master : v1::Address();
  }
  info.link_up = fields["master_link_status"] == "up";
  info.offset = ParseUnsigned(fields["master_repl_offset"]).value_or(0);
  info.priority = ParseUnsigned(fields["slave_priority"]).value_or(info.priority);
  for (size_t i = 0; i < kMaxReplicas; ++i) {
    const auto line = fields.find(fmt::format("slave{}", i));
    if (line == fields.end()) break;
    Fields replica = SplitFields(line->second, ',', '=');
    if (const auto address = ParseAddress(replica["ip"], replica["port"]); address.ok()) {
      info.replicas.push_back(*address);
    }
  }
  return info;
}

}  // namespace redoubt
