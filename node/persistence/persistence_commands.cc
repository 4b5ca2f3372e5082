#include "node/persistence/persistence_commands.h"

#include "node/commands/command_table.h"
#include "node/engine/debug_registry.h"
#include "node/persistence/aof.h"
#include "node/persistence/disk_loader.h"
#include "node/persistence/rdb_saver.h"

namespace redoubt {
namespace {

using Purpose = BackgroundSnapshot::Purpose;
using Self = PersistenceCommands;

constexpr ErrorText kSaveInProgress{"ERR Background save already in progress"};
constexpr uint32_t kWritesFiles = kAdmin | kNoScript | kNoAsyncLoading;

// clang-format off
constexpr CommandSpec kPersistenceCommands[] = {
    {"bgrewriteaof", 1, kWritesFiles, 0, {}, Method<&Self::BackgroundRewrite>,
     "Rewrites the append-only file in the background."},
    {"bgsave", -1, kWritesFiles, 0, {}, Method<&Self::BackgroundSave>,
     "Writes the RDB file in the background."},
    {"lastsave", 1, kLoading | kStale | kFast, acl::kAdmin | acl::kDangerous, {},
     Method<&Self::LastSave>, "Tells when the RDB file was last written.",
     "nondeterministic_output"},
    {"save", 1, kWritesFiles | kNoMulti, 0, {}, Method<&Self::Save>,
     "Writes the RDB file while every client waits."},
};
// clang-format on

Status ForClient(const Status& status) {
  return status.ok() ? Ok() : Error("ERR {}", status.message());
}

// A snapshot taken inside a transaction would hold only half of the transaction.
bool InTransaction(const CommandContext& ctx) { return !ctx.may_block(); }

}  // namespace

PersistenceCommands::PersistenceCommands(CommandTable& table, BackgroundSnapshot& background,
                                         RdbSaver& saver, Aof& aof, DiskLoader& loader)
    : background_(background), saver_(saver), aof_(aof), loader_(loader) {
  table.Add({"server", kPersistenceCommands}, this);
}

void PersistenceCommands::AddDebugSubcommands(DebugRegistry& debug) {
  debug.Add("reload", "[NOSAVE] [NOFLUSH] [MERGE]",
            "Saves the RDB file, and loads it in the place of the data. NOFLUSH adds it to the "
            "data instead, and MERGE lets it replace keys that exist.",
            [this](CommandContext& ctx, ArgParser& args) { return Reload(ctx, args); });
  debug.Add("loadaof", "", "Loads the append-only file in the place of the data.",
            [this](CommandContext& ctx, ArgParser&) { return LoadAof(ctx); });
}

Status PersistenceCommands::Save(CommandContext& ctx, ArgParser&) {
  if (background_.running(Purpose::kSave)) return kSaveInProgress;
  REDOUBT_TRY(ForClient(saver_.SaveNow()));
  ctx.reply().Ok();
  return Ok();
}

Status PersistenceCommands::BackgroundSave(CommandContext& ctx, ArgParser& args) {
  if (args.Keyword("cancel")) {
    REDOUBT_TRY(args.Finish());
    return CancelSave(ctx);
  }
  const bool may_wait = args.Keyword("schedule") || InTransaction(ctx);
  REDOUBT_TRY(args.Finish());
  if (background_.running(Purpose::kSave)) return kSaveInProgress;
  if (background_.running(Purpose::kTransfer) && !may_wait) return kSaveInProgress;
  if (background_.running(Purpose::kAofRewrite) && !may_wait) {
    return ErrorText{
        "ERR Another child process is active (AOF?): can't BGSAVE right now. Use BGSAVE SCHEDULE "
        "in order to schedule a BGSAVE whenever possible."};
  }
  if (background_.running() || InTransaction(ctx)) {
    saver_.Schedule();
    ctx.reply().Simple("Background saving scheduled");
    return Ok();
  }
  REDOUBT_TRY(ForClient(saver_.StartSave(nullptr)));
  ctx.reply().Simple("Background saving started");
  return Ok();
}

Status PersistenceCommands::CancelSave(CommandContext& ctx) {
  if (background_.running(Purpose::kSave)) {
    background_.Cancel();
    ctx.reply().Simple("Background saving cancelled");
  } else if (saver_.Unschedule()) {
    ctx.reply().Simple("Scheduled background saving cancelled");
  } else {
    return ErrorText{"ERR Background saving is currently not in progress or scheduled"};
  }
  return Ok();
}

Status PersistenceCommands::BackgroundRewrite(CommandContext& ctx, ArgParser&) {
  if (background_.running(Purpose::kAofRewrite))
    return ErrorText{"ERR Background append only file rewriting already in progress"};
  if (background_.running() || InTransaction(ctx)) {
    aof_.ScheduleRewrite();
    ctx.reply().Simple("Background append only file rewriting scheduled");
    return Ok();
  }
  if (!aof_.StartRewrite().ok()) {
    return ErrorText{
        "ERR Can't execute an AOF background rewriting. Please check the server logs for more "
        "information."};
  }
  ctx.reply().Simple("Background append only file rewriting started");
  return Ok();
}

Status PersistenceCommands::LastSave(CommandContext& ctx, ArgParser&) {
  ctx.reply().Integer(saver_.last_save_seconds());
  return Ok();
}

Status PersistenceCommands::CheckMayLoad(const CommandContext& ctx) const {
  if (loader_.loading()) return ErrorText{"ERR The data is being loaded already"};
  if (InTransaction(ctx)) return ErrorText{"ERR Command not allowed inside a transaction"};
  return Ok();
}

Status PersistenceCommands::Reload(CommandContext& ctx, ArgParser& args) {
  bool save = true;
  bool flush = true;
  bool merge = false;
  while (!args.AtEnd()) {
    if (args.Keyword("nosave")) {
      save = false;
    } else if (args.Keyword("noflush")) {
      flush = false;
    } else if (args.Keyword("merge")) {
      merge = true;
    } else {
      return ErrorText{"ERR DEBUG RELOAD only supports the MERGE, NOFLUSH and NOSAVE options."};
    }
  }
  REDOUBT_TRY(CheckMayLoad(ctx));
  if (background_.running(Purpose::kSave)) background_.Cancel();
  if (save) REDOUBT_TRY(ForClient(saver_.SaveNow()));
  REDOUBT_TRY(ForClient(flush ? loader_.LoadRdbFile(saver_.path(), nullptr).status()
                              : loader_.AddRdbFile(saver_.path(), merge)));
  if (save || flush) saver_.NoteUpToDate();
  if (!save && aof_.enabled()) aof_.Restart();
  ctx.reply().Ok();
  return Ok();
}

Status PersistenceCommands::LoadAof(CommandContext& ctx) {
  REDOUBT_TRY(CheckMayLoad(ctx));
  if (aof_.enabled()) {
    REDOUBT_TRY(ForClient(aof_.Finish()));
  } else {
    REDOUBT_TRY(ForClient(aof_.directory().Scan()));
  }
  if (aof_.directory().manifest().Parts().empty()) return ErrorText{"ERR There is no AOF to load"};
  REDOUBT_TRY(ForClient(loader_.LoadAof(aof_.directory(), nullptr).status()));
  ctx.reply().Ok();
  return Ok();
}

}  // namespace redoubt
