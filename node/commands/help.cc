#include "node/commands/help.h"

#include "node/commands/command_syntax.h"
#include "node/commands/command_table.h"
#include "node/commands/context.h"

namespace redoubt {

Status Help(CommandContext& ctx, ArgParser&) {
  const auto& parent = *static_cast<const Command*>(ctx.receiver());
  RespWriter& reply = ctx.reply();
  reply.Array(1 + 2 * parent.subcommands.size());
  reply.Simple(ToUpper(parent.spec.name) +
               " <subcommand> [<arg> [value] [opt] ...]. Subcommands are:");
  for (const Command* subcommand : parent.subcommands) {
    std::string usage = ToUpper(subcommand->spec.name.substr(parent.spec.name.size() + 1));
    if (const std::string_view syntax = SyntaxOf(subcommand->spec.name); !syntax.empty()) {
      usage.append(" ").append(syntax);
    }
    std::erase_if(usage, [](char c) { return c == '@' || c == '#' || c == '%'; });
    reply.Simple(usage);
    reply.Simple(fmt::format("    {}", subcommand->spec.summary));
  }
  return Ok();
}

}  // namespace redoubt
