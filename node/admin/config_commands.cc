#include "node/admin/config_commands.h"

#include "common/glob.h"
#include "common/log.h"
#include "common/net/address.h"
#include "common/string_map.h"
#include "node/admin/rewrite.h"
#include "node/commands/command_table.h"
#include "node/commands/help.h"
#include "node/engine/clients/client.h"
#include "node/engine/config/config.h"
#include "node/engine/config/directives.h"
#include "node/engine/info_registry.h"

namespace redoubt {
namespace {

// Maps a lower-case name to the spelling to reply with, and to the directive.
using Matches = StringMap<std::pair<std::string_view, const Directive*>>;

void Match(std::string_view pattern, Matches& matches) {
  const auto add = [&](std::string_view name, const Directive* directive) {
    if (directive != nullptr && directive->type != Directive::Type::kLines) {
      matches.try_emplace(ToLower(name), name, directive);
    }
  };
  if (pattern.find_first_of("*?[") == std::string_view::npos) {
    return add(pattern, FindDirective(pattern));
  }
  for (const Directive& directive : AllDirectives()) {
    if (directive.Has(Directive::kHidden)) continue;
    for (const std::string_view name : {directive.name, directive.old_name}) {
      if (!name.empty() && GlobMatch(pattern, name, true)) add(name, &directive);
    }
  }
}

constexpr uint32_t kConfigFlags = kAdmin | kNoScript | kLoading | kStale;
constexpr std::string_view kOnAllNodes = "request_policy:all_nodes response_policy:all_succeeded";

// clang-format off
constexpr CommandSpec kCommands[] = {
    {"config", -2, 0, 0, {}, nullptr,
     "Reads and changes the settings."},
    {"config|get", -3, kConfigFlags, 0, {}, Method<&ConfigCommands::Get>,
     "Reads the directives that match patterns."},
    {"config|set", -4, kConfigFlags, 0, {}, Method<&ConfigCommands::Set>,
     "Changes directives, all of them or none.", kOnAllNodes},
    {"config|rewrite", 2, kConfigFlags, 0, {}, Method<&ConfigCommands::Rewrite>,
     "Writes the present settings into the config file.", kOnAllNodes},
    {"config|resetstat", 2, kConfigFlags, 0, {}, Method<&ConfigCommands::ResetStat>,
     "Sets the counters of INFO to zero.", kOnAllNodes},
    HelpRow("config|help"),
};
// clang-format on

}  // namespace

bool IsEnabledFor(std::string_view setting, const Client& client) {
  if (setting != "local") return setting == "yes";
  return client.connection != nullptr && !client.peer_is_remote &&
         SocketAddress::OfPeer(client.connection->fd()).IsLocal();
}

ConfigCommands::ConfigCommands(Config& config, InfoRegistry& info, CommandTable& table)
    : config_(config), info_(info), protected_configs_(config.Text("enable-protected-configs")) {
  table.Add({"server", kCommands}, this);
}

Status ConfigCommands::Get(CommandContext& ctx, ArgParser& args) {
  Matches matches;
  for (const std::string_view pattern : args.Rest()) Match(pattern, matches);
  ctx.reply().Map(matches.size());
  for (const auto& [lower, match] : matches) {
    ctx.reply().Bulk(match.first);
    ctx.reply().Bulk(config_.Peek(*match.second).text);
  }
  return Ok();
}

Status ConfigCommands::Set(CommandContext& ctx, ArgParser& args) {
  std::vector<Config::Change> changes;
  while (!args.AtEnd()) changes.push_back({args.String(), args.String()});
  REDOUBT_TRY(args.Finish());
  const Status set = config_.SetForClient(changes, IsEnabledFor(protected_configs_, ctx.client()));
  if (!set.ok()) return Error("ERR {}", set.message());
  ctx.reply().Ok();
  return Ok();
}

Status ConfigCommands::Rewrite(CommandContext& ctx, ArgParser&) {
  if (config_.path().empty()) return Error("ERR The server is running without a config file");
  if (const Status written = RewriteConfigFile(config_); !written.ok()) {
    log::Warning("CONFIG REWRITE failed: {}", written.message());
    return written.WithContext("ERR Rewriting config file");
  }
  log::Notice("Rewrote {}", config_.path());
  ctx.reply().Ok();
  return Ok();
}

Status ConfigCommands::ResetStat(CommandContext& ctx, ArgParser&) {
  info_.ResetStats();
  ctx.reply().Ok();
  return Ok();
}

}  // namespace redoubt
