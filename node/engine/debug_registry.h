// DEBUG's subcommands. Each subsystem adds those that reach into it.
//
// Thread: the reactor's.
#pragma once

#include <functional>
#include <map>
#include <string>
#include <string_view>

#include "common/result.h"

namespace redoubt {

class ArgParser;
class CommandContext;

class DebugRegistry {
 public:
  // As a command's handler; `args` starts after the subcommand's name.
  using Handler = std::function<Status(CommandContext& ctx, ArgParser& args)>;

  // `usage` has a word for each argument, and so sets how many there may be: "<key> [FULL]",
  // "<key>...". The texts must last.
  void Add(std::string_view name, std::string_view usage, std::string_view help, Handler handler);

  // `args` starts at the subcommand's name.
  Status Run(CommandContext& ctx, ArgParser& args) const;

 private:
  struct Subcommand {
    std::string_view usage;
    std::string_view help;
    Handler handler;
  };

  void WriteHelp(CommandContext& ctx) const;

  std::map<std::string, Subcommand> subcommands_;  // By name in upper case.
};

}  // namespace redoubt
