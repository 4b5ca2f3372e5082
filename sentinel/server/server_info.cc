#include "sentinel/server/server_info.h"

#include "common/numbers.h"
#include "common/resp/info_fields.h"
#include "proto/model/parsing.h"

namespace redoubt {
namespace {

constexpr size_t kMaxReplicas = 256;

}  // namespace

sentinel::ServerInfo ParseServerInfo(std::string_view text) {
  InfoFields fields = SplitInfo(text);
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
    InfoFields replica = SplitInfoValue(line->second);
    if (const auto address = ParseAddress(replica["ip"], replica["port"]); address.ok()) {
      info.replicas.push_back(*address);
    }
  }
  return info;
}

}  // namespace redoubt
