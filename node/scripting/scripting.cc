#include "node/scripting/scripting.h"

#include "common/log.h"
#include "node/engine/config/config.h"
#include "node/engine/debug_registry.h"
#include "node/engine/info_registry.h"

namespace redoubt {
namespace {

// cjson counts a string's bytes in an `int`, and ends the process if that overflows.
void ClampLuaMemory(Config& config) {
  constexpr int64_t kMaxBytes = int64_t{2047} << 20;
  if (config.Integer("lua-memory-limit") <= kMaxBytes) return;
  log::Warning("Lowering lua-memory-limit to 2047mb, as Lua's libraries cannot handle more");
  REDOUBT_CHECK(config.Set("lua-memory-limit", std::to_string(kMaxBytes)).ok());
}

}  // namespace

Scripting::Scripting(Reactor& reactor, Keyspace& keyspace, Config& config, CommandTable& table,
                     Clients& clients, Dispatcher& dispatcher, Monitors& monitors)
    : runner_(reactor, keyspace, config, table, clients, dispatcher, monitors),
      scripts_(config, table, runner_),
      functions_(config, table, runner_) {
  config.Follow("lua-memory-limit", [&config] { ClampLuaMemory(config); });
}

void Scripting::AddInfo(InfoRegistry& info) {
  info.Add("memory", [this](InfoWriter& out) { WriteMemoryInfo(out); });
}

void Scripting::AddDebugSubcommands(DebugRegistry& debug) {
  debug.Add("set-disable-deny-scripts", "<0|1>",
            "With 1, scripts may call administrative commands such as CONFIG and DEBUG.",
            [this](CommandContext& ctx, ArgParser& args) {
              runner_.set_unrestricted(ParseInteger(args.String()).value_or(0) != 0);
              ctx.reply().Ok();
              return Ok();
            });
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
