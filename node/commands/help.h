#pragma once

#include "node/commands/command_spec.h"

namespace redoubt {

// Lists a command's subcommands with their summaries. CommandTable gives it the parent as receiver.
Status Help(CommandContext& ctx, ArgParser& args);

// The row of "parent|help".
constexpr CommandSpec HelpRow(std::string_view name, uint32_t categories = 0) {
  return {name, 2, kLoading | kStale, categories, {}, Help, "Shows this list."};
}

}  // namespace redoubt
