#include "node/engine/debug_registry.h"

#include <algorithm>

#include "node/commands/context.h"

namespace redoubt {
namespace {

bool Admits(std::string_view usage, size_t count) {
  const size_t words = usage.empty() ? 0 : std::count(usage.begin(), usage.end(), ' ') + 1;
  const size_t optional = std::count(usage.begin(), usage.end(), '[');
  return count + optional >= words && (count <= words || usage.find("...") != usage.npos);
}

}  // namespace

void DebugRegistry::Add(std::string_view name, std::string_view usage, std::string_view help,
                        Handler handler) {
  REDOUBT_CHECK(subcommands_.try_emplace(ToUpper(name), usage, help, std::move(handler)).second);
}

Status DebugRegistry::Run(CommandContext& ctx, ArgParser& args) const {
  const std::string_view name = args.String().substr(0, 128);
  if (EqualsIgnoreCase(name, "help")) {
    WriteHelp(ctx);
    return Ok();
  }
  const auto found = subcommands_.find(ToUpper(name));
  if (found == subcommands_.end() || !Admits(found->second.usage, args.remaining())) {
    return Error("ERR unknown subcommand or wrong number of arguments for '{}'. Try DEBUG HELP.",
                 name);
  }
  return found->second.handler(ctx, args);
}

void DebugRegistry::WriteHelp(CommandContext& ctx) const {
  ctx.reply().Array(1 + 2 * subcommands_.size());
  ctx.reply().Simple("DEBUG <subcommand> [<arg> [value] [opt] ...]. Subcommands are:");
  for (const auto& [name, subcommand] : subcommands_) {
    ctx.reply().Simple(subcommand.usage.empty() ? name
                                                : name + " " + std::string(subcommand.usage));
    ctx.reply().Simple(fmt::format("    {}", subcommand.help));
  }
}

}  // namespace redoubt
