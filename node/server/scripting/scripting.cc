#include "node/server/scripting/scripting.h"

#include "node/server/info/info_registry.h"

namespace redoubt {

Scripting::Scripting(Reactor& reactor, Keyspace& keyspace, Config& config, InfoRegistry& info,
                     CommandTable& table, Clients& clients, Dispatcher& dispatcher,
                     Monitors& monitors)
    : runner_(reactor, keyspace, config, table, clients, dispatcher, monitors),
      scripts_(config, table, runner_),
      functions_(config, table, runner_) {
  dispatcher.SetScriptFlags(
      [this](const Command& command, Args args) { return FlagsOf(command, args); });
  info.Add("memory", [this](InfoWriter& out) { WriteMemoryInfo(out); });
}

Status Scripting::Replace(FunctionSources sources) {
  return functions_.registry().Load(sources, FunctionRegistry::Policy::kFlush, kReloadTimeLimit);
}

uint32_t Scripting::FlagsOf(const Command& command, Args args) {
  if (command.parent != nullptr) return command.spec.flags;
  const std::optional<ScriptFlags> script =
      command.receiver == &scripts_ ? scripts_.FlagsOf(command, args) : functions_.FlagsOf(args);
  return script ? FlagsForGuards(command, *script) : command.spec.flags;
}

void Scripting::WriteMemoryInfo(InfoWriter& out) {
  const ScriptCache& cache = scripts_.cache();
  const FunctionRegistry& registry = functions_.registry();
  out.Bytes("used_memory_lua", cache.lua_bytes());
  out.Field("used_memory_vm_eval", cache.lua_bytes());
  out.Field("used_memory_scripts_eval", cache.source_bytes());
  out.Field("number_of_cached_scripts", cache.size());
  out.Field("number_of_functions", registry.function_count());
  out.Field("number_of_libraries", registry.libraries().size());
  out.Field("used_memory_vm_functions", registry.lua_bytes());
  out.Bytes("used_memory_vm_total", cache.lua_bytes() + registry.lua_bytes());
  out.Field("used_memory_functions", registry.source_bytes());
  out.Bytes("used_memory_scripts", cache.source_bytes() + registry.source_bytes());
}

}  // namespace redoubt
