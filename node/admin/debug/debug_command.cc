#include "node/admin/debug/debug_command.h"

#include "node/admin/config_commands.h"
#include "node/admin/debug/data_subcommands.h"
#include "node/admin/debug/server_subcommands.h"
#include "node/commands/command_table.h"
#include "node/engine/clients/client.h"
#include "node/engine/config/config.h"
#include "node/engine/debug_registry.h"
#include "node/memory/housekeeping.h"

namespace redoubt {
namespace {

// clang-format off
constexpr CommandSpec kCommands[] = {
    {"debug", -2, kAdmin | kNoScript | kLoading | kStale, 0, {}, Method<&DebugCommand::Run>,
     "Looks into the node and steers it, for tests."},
};
// clang-format on

}  // namespace

DebugCommand::DebugCommand(Config& config, CommandTable& table, DebugRegistry& debug,
                           Housekeeping& housekeeping)
    : debug_(debug), enabled_(config.Text("enable-debug-command")) {
  table.Add({"server", kCommands}, this);
  AddDataSubcommands(debug);
  AddServerSubcommands(debug);
  debug.Add("set-active-expire", "<0|1>", "With 0, a key is removed only when it is next used.",
            [&housekeeping](CommandContext& ctx, ArgParser& args) {
              housekeeping.set_active_expire(ParseInteger(args.String()).value_or(0) != 0);
              ctx.reply().Ok();
              return Ok();
            });
  debug.Add("pause-cron", "<0|1>",
            "With 1, expiry, rehashing, idle timeouts and automatic saves and rewrites stop.",
            [&housekeeping](CommandContext& ctx, ArgParser& args) {
              housekeeping.set_paused(ParseInteger(args.String()).value_or(0) != 0);
              ctx.reply().Ok();
              return Ok();
            });
}

Status DebugCommand::Run(CommandContext& ctx, ArgParser& args) {
  const Client& sender = ctx.client().caller != nullptr ? *ctx.client().caller : ctx.client();
  if (IsEnabledFor(enabled_, sender)) return debug_.Run(ctx, args);
  return Error(
      "ERR DEBUG command not allowed. If the enable-debug-command option is set to \"local\", you "
      "can run it from a local connection, otherwise you need to set this option in the "
      "configuration file, and then restart the server.");
}

}  // namespace redoubt
