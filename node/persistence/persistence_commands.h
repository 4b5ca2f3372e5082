#pragma once

#include "node/commands/context.h"

namespace redoubt {

class Aof;
class BackgroundSnapshot;
class CommandTable;
class DebugRegistry;
class DiskLoader;
class RdbSaver;

// SAVE, BGSAVE, BGREWRITEAOF and LASTSAVE; DEBUG RELOAD and DEBUG LOADAOF.
class PersistenceCommands {
 public:
  PersistenceCommands(CommandTable& table, BackgroundSnapshot& background, RdbSaver& saver,
                      Aof& aof, DiskLoader& loader);
  void AddDebugSubcommands(DebugRegistry& debug);

  Status Save(CommandContext& ctx, ArgParser& args);
  Status BackgroundSave(CommandContext& ctx, ArgParser& args);
  Status BackgroundRewrite(CommandContext& ctx, ArgParser& args);
  Status LastSave(CommandContext& ctx, ArgParser& args);

 private:
  Status CancelSave(CommandContext& ctx);
  Status Reload(CommandContext& ctx, ArgParser& args);
  Status LoadAof(CommandContext& ctx);
  Status CheckMayLoad(const CommandContext& ctx) const;

  BackgroundSnapshot& background_;
  RdbSaver& saver_;
  Aof& aof_;
  DiskLoader& loader_;
};

}  // namespace redoubt
