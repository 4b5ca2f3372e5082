#include "node/scripting/function_commands.h"

#include <bit>

#include "common/glob.h"
#include "node/commands/help.h"
#include "node/engine/config/config.h"
#include "node/formats/dump_payload.h"

namespace redoubt {
namespace {

using Policy = FunctionRegistry::Policy;

constexpr std::string_view kEngine = "LUA";

Duration TimeLimitFor(const CommandContext& ctx) {
  return ctx.client().replays() ? kReloadTimeLimit : Millis(500);
}

Status TooManyArguments(const CommandContext& ctx) {
  return Error("ERR unknown subcommand or wrong number of arguments for '{}'. Try FUNCTION HELP.",
               ctx.args()[1]);
}

Status ReplyChanged(CommandContext& ctx) {
  ctx.ChangedQuietly();
  ctx.reply().Ok();
  return Ok();
}

void Describe(const Library::Function& function, RespWriter& reply) {
  reply.Map(3);
  reply.Bulk("name");
  reply.Bulk(function.program.name);
  reply.Bulk("description");
  function.description ? reply.Bulk(*function.description) : reply.Null();
  reply.Bulk("flags");
  const uint8_t flags = function.program.flags.bits;
  reply.Set(std::popcount(flags));
  for (size_t bit = 0; bit < ScriptFlags::kNames.size(); ++bit) {
    if ((flags >> bit & 1) != 0) reply.Simple(ScriptFlags::kNames[bit]);
  }
}

void Describe(const Library& library, bool with_code, RespWriter& reply) {
  reply.Map(with_code ? 4 : 3);
  reply.Bulk("library_name");
  reply.Bulk(library.name);
  reply.Bulk("engine");
  reply.Bulk(kEngine);
  reply.Bulk("functions");
  reply.Array(library.functions.size());
  for (const Library::Function& function : library.functions) Describe(function, reply);
  if (!with_code) return;
  reply.Bulk("library_code");
  reply.Bulk(library.source);
}

void Describe(const LuaRunner::Running& running, RespWriter& reply) {
  reply.Map(3);
  reply.Bulk("name");
  reply.Bulk(running.program.name);
  reply.Bulk("command");
  reply.BulkArray(running.ctx.args());
  reply.Bulk("duration_ms");
  reply.Integer(ToMillis(MonoClock::now() - *running.started));
}

constexpr uint32_t kChanges = kWrite | kNoScript;
constexpr std::string_view kOnAllShards = "request_policy:all_shards response_policy:all_succeeded";

// clang-format off
constexpr CommandSpec kFunctionCommands[] = {
    {"fcall", -3, kRunsScript | kMayReplicate, kLua, {kWrittenKeys},
     Method<&FunctionCommands::Call>, "Runs a function."},
    {"fcall_ro", -3, kRunsScript | kReadOnly, kLua, {kReadKeys}, Method<&FunctionCommands::Call>,
     "Runs a function that has the no-writes flag."},
    {"function", -2, 0, 0, {}, nullptr,
     "Manages libraries of functions."},
    {"function|delete", 3, kChanges, kLua, {}, Method<&FunctionCommands::Delete>,
     "Removes a library.", kOnAllShards},
    {"function|dump", 2, kNoScript | kShowsData, kLua, {}, Method<&FunctionCommands::Dump>,
     "Gives all libraries in the form that RESTORE takes."},
    {"function|flush", -2, kChanges, kLua, {}, Method<&FunctionCommands::Flush>,
     "Removes all libraries.", kOnAllShards},
    {"function|kill", 2, kNoScript | kAllowBusy, kLua, {}, Method<&FunctionCommands::Kill>,
     "Stops the running function, unless it has written.",
     "request_policy:all_shards response_policy:one_succeeded"},
    {"function|list", -2, kNoScript | kShowsData, kLua, {}, Method<&FunctionCommands::List>,
     "Describes the libraries; takes LIBRARYNAME <pattern> and WITHCODE.",
     "nondeterministic_output_order"},
    {"function|load", -3, kChanges | kDenyOom, kLua, {}, Method<&FunctionCommands::Load>,
     "Adds a library or, with REPLACE, replaces it.", kOnAllShards},
    {"function|restore", -3, kChanges | kDenyOom, kLua, {}, Method<&FunctionCommands::Restore>,
     "Adds dumped libraries; takes APPEND, REPLACE or FLUSH.", kOnAllShards},
    {"function|stats", 2, kNoScript | kAllowBusy, kLua, {}, Method<&FunctionCommands::Stats>,
     "Tells which function is running, and how many there are.",
     "nondeterministic_output request_policy:all_shards response_policy:special"},
    HelpRow("function|help", kLua),
};
// clang-format on

}  // namespace

FunctionCommands::FunctionCommands(Config& config, CommandTable& table, LuaRunner& runner)
    : runner_(runner),
      compress_(config.Flag("rdbcompression")),
      registry_(config.Integer("lua-memory-limit")) {
  table.Add({"scripting", kFunctionCommands}, this);
}

std::optional<ScriptFlags> FunctionCommands::FlagsOf(Args args) {
  const Program* program = registry_.Find(args[1]);
  return program != nullptr ? std::optional(program->flags) : std::nullopt;
}

Status FunctionCommands::Call(CommandContext& ctx, ArgParser& args) {
  const Program* program = registry_.Find(args.String());
  if (program == nullptr) return ErrorText{"ERR Function not found"};
  REDOUBT_TRY_ASSIGN(const Args keys, TakeKeys(args, {"ERR Bad number of keys provided"}));
  return runner_.Run(ctx, *program, keys, args.Rest());
}

Status FunctionCommands::Load(CommandContext& ctx, ArgParser& args) {
  Policy policy = Policy::kAppend;
  while (args.remaining() > 1) {
    if (!args.Keyword("replace")) return Error("ERR Unknown option given: {}", args.Peek());
    policy = Policy::kReplace;
  }
  const std::string source(args.String());
  REDOUBT_TRY_ASSIGN(const std::string name, ReadLibraryName(source));
  REDOUBT_TRY(registry_.Load({&source, 1}, policy, TimeLimitFor(ctx)));
  ctx.ChangedQuietly();
  ctx.reply().Bulk(name);
  return Ok();
}

Status FunctionCommands::Delete(CommandContext& ctx, ArgParser& args) {
  return registry_.Delete(args.String()) ? ReplyChanged(ctx) : ErrorText{"ERR Library not found"};
}

Status FunctionCommands::Flush(CommandContext& ctx, ArgParser& args) {
  if (args.remaining() > 1) return TooManyArguments(ctx);
  if (!TakeFlushMode(args)) return ErrorText{"ERR FUNCTION FLUSH only supports SYNC|ASYNC option"};
  registry_.Flush();
  return ReplyChanged(ctx);
}

Status FunctionCommands::Dump(CommandContext& ctx, ArgParser&) {
  ctx.reply().Bulk(DumpFunctions(registry_.Sources(), compress_));
  return Ok();
}

Status FunctionCommands::Restore(CommandContext& ctx, ArgParser& args) {
  const std::string_view payload = args.String();
  if (args.remaining() > 1) return TooManyArguments(ctx);
  Policy policy = Policy::kAppend;
  if (args.Keyword("replace")) {
    policy = Policy::kReplace;
  } else if (args.Keyword("flush")) {
    policy = Policy::kFlush;
  } else if (!args.AtEnd() && !args.Keyword("append")) {
    return ErrorText{
        "ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE."};
  }
  REDOUBT_TRY_ASSIGN(const FunctionSources sources, RestoreFunctions(payload));
  for (const std::string& source : sources) {
    // Redis words this one without the quotes that LOAD has.
    REDOUBT_TRY_ASSIGN(const std::string name, ReadLibraryName(source));
    if (policy == Policy::kAppend && registry_.libraries().contains(name))
      return Error("ERR Library {} already exists", name);
  }
  REDOUBT_TRY(registry_.Load(sources, policy, TimeLimitFor(ctx)));
  // A replica of the other family, or of an earlier release, would refuse the payload's version.
  if (!IsInCommonVersion(payload)) {
    const std::string common = DumpFunctions(sources, compress_);
    std::vector<std::string_view> command(ctx.args().begin(), ctx.args().end());
    command[2] = common;
    ctx.ReplicateAs(command);
  }
  return ReplyChanged(ctx);
}

Status FunctionCommands::List(CommandContext& ctx, ArgParser& args) {
  bool with_code = false;
  std::optional<std::string_view> pattern;
  while (!args.AtEnd()) {
    if (!with_code && args.Keyword("withcode")) {
      with_code = true;
    } else if (!pattern && args.Keyword("libraryname")) {
      if (args.AtEnd()) return ErrorText{"ERR library name argument was not given"};
      pattern = args.String();
    } else {
      return Error("ERR Unknown argument {}", args.Peek());
    }
  }
  std::vector<const Library*> shown;
  for (const auto& [name, library] : registry_.libraries()) {
    if (!pattern || GlobMatch(*pattern, name, true)) shown.push_back(&library);
  }
  ctx.reply().Array(shown.size());
  for (const Library* library : shown) Describe(*library, with_code, ctx.reply());
  return Ok();
}

Status FunctionCommands::Stats(CommandContext& ctx, ArgParser&) {
  const LuaRunner::Running* running = runner_.running();
  if (running != nullptr && running->program.kind == Program::Kind::kScript)
    return runner_.BusyError();
  RespWriter& reply = ctx.reply();
  reply.Map(2);
  reply.Bulk("running_script");
  running != nullptr ? Describe(*running, reply) : reply.Null();
  reply.Bulk("engines");
  reply.Map(1);
  reply.Bulk(kEngine);
  reply.Map(2);
  reply.Bulk("libraries_count");
  reply.Integer(std::ssize(registry_.libraries()));
  reply.Bulk("functions_count");
  reply.Integer(static_cast<int64_t>(registry_.function_count()));
  return Ok();
}

Status FunctionCommands::Kill(CommandContext& ctx, ArgParser&) {
  return runner_.Kill(ctx, Program::Kind::kFunction);
}

}  // namespace redoubt
