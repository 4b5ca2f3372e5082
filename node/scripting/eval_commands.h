// EVAL, EVALSHA, their read-only forms, and SCRIPT.
//
// Thread: the reactor's.
#pragma once

#include "node/lua/script_cache.h"
#include "node/scripting/lua_runner.h"

namespace redoubt {

class EvalCommands {
 public:
  EvalCommands(Config& config, CommandTable& table, LuaRunner& runner);

  ScriptCache& cache() { return cache_; }
  // For one of the four commands that run a script. Nothing if there is no such script.
  std::optional<ScriptFlags> FlagsOf(const Command& command, Args args);

  Status Eval(CommandContext& ctx, ArgParser& args);
  Status EvalSha(CommandContext& ctx, ArgParser& args);
  Status Load(CommandContext& ctx, ArgParser& args);
  Status Exists(CommandContext& ctx, ArgParser& args);
  Status Show(CommandContext& ctx, ArgParser& args);
  Status Flush(CommandContext& ctx, ArgParser& args);
  Status Kill(CommandContext& ctx, ArgParser& args);

 private:
  LuaRunner& runner_;
  ScriptCache cache_;
};

}  // namespace redoubt
