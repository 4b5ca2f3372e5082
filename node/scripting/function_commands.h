// FCALL, FCALL_RO and FUNCTION. Libraries are data: changes to them are saved and replicated.
//
// Thread: the reactor's.
#pragma once

#include "node/lua/function_registry.h"
#include "node/scripting/lua_runner.h"

namespace redoubt {

class FunctionCommands {
 public:
  FunctionCommands(Config& config, CommandTable& table, LuaRunner& runner);

  FunctionRegistry& registry() { return registry_; }
  const FunctionRegistry& registry() const { return registry_; }
  // For FCALL and FCALL_RO. Nothing if there is no such function.
  std::optional<ScriptFlags> FlagsOf(Args args);

  Status Call(CommandContext& ctx, ArgParser& args);
  Status Load(CommandContext& ctx, ArgParser& args);
  Status Delete(CommandContext& ctx, ArgParser& args);
  Status Flush(CommandContext& ctx, ArgParser& args);
  Status Dump(CommandContext& ctx, ArgParser& args);
  Status Restore(CommandContext& ctx, ArgParser& args);
  Status List(CommandContext& ctx, ArgParser& args);
  Status Stats(CommandContext& ctx, ArgParser& args);
  Status Kill(CommandContext& ctx, ArgParser& args);

 private:
  LuaRunner& runner_;
  const bool& compress_;
  FunctionRegistry registry_;
};

// For a library that a master has accepted already, which a slow machine must not refuse.
inline constexpr Seconds kReloadTimeLimit{60};

}  // namespace redoubt
