// Scripts and functions as one service of the node.
//
// Thread: the reactor's.
#pragma once

#include "node/persistence/dataset.h"
#include "node/scripting/eval_commands.h"
#include "node/scripting/function_commands.h"

namespace redoubt {

class DebugRegistry;
class InfoRegistry;
class InfoWriter;

class Scripting : public FunctionStore {
 public:
  Scripting(Reactor& reactor, Keyspace& keyspace, Config& config, CommandTable& table,
            Clients& clients, Dispatcher& dispatcher, Monitors& monitors);
  void AddInfo(InfoRegistry& info);
  void AddDebugSubcommands(DebugRegistry& debug);

  // The flags by which the guards judge EVAL or FCALL: those that the script declares, if any.
  uint32_t FlagsOf(const Command& command, Args args);

  ScriptCache& scripts() { return scripts_.cache(); }

  FunctionSources Sources() const override { return functions_.registry().Sources(); }
  Status Replace(FunctionSources sources) override;

 private:
  void WriteMemoryInfo(InfoWriter& out);

  LuaRunner runner_;
  EvalCommands scripts_;
  FunctionCommands functions_;
};

}  // namespace redoubt
