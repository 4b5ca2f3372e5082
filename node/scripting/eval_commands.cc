#include "node/scripting/eval_commands.h"

#include "node/commands/help.h"
#include "node/engine/config/config.h"
#include "node/lua/sha1.h"

namespace redoubt {
namespace {

Status Debug(CommandContext& ctx, ArgParser& args) {
  if (args.Keyword("yes") || args.Keyword("sync"))
    return ErrorText{"ERR Redoubt has no Lua debugger; redis.log writes to the node's log"};
  if (!args.Keyword("no")) return ErrorText{"ERR Use SCRIPT DEBUG YES/SYNC/NO"};
  ctx.reply().Ok();
  return Ok();
}

constexpr std::string_view kOnAllNodes = "request_policy:all_nodes response_policy:all_succeeded";

// clang-format off
constexpr CommandSpec kEvalCommands[] = {
    {"eval", -3, kRunsScript | kMayReplicate, kLua, {kWrittenKeys}, Method<&EvalCommands::Eval>,
     "Runs a Lua script."},
    {"eval_ro", -3, kRunsScript | kReadOnly, kLua, {kReadKeys}, Method<&EvalCommands::Eval>,
     "Runs a Lua script that may not write."},
    {"evalsha", -3, kRunsScript | kMayReplicate, kLua, {kWrittenKeys},
     Method<&EvalCommands::EvalSha>, "Runs the cached script that has this SHA-1."},
    {"evalsha_ro", -3, kRunsScript | kReadOnly, kLua, {kReadKeys}, Method<&EvalCommands::EvalSha>,
     "Runs a cached script that may not write."},
    {"script", -2, 0, 0, {}, nullptr,
     "Manages the cached scripts."},
    {"script|debug", 3, kNoScript, kLua, {}, Debug,
     "Accepts NO; there is no debugger."},
    {"script|exists", -3, kNoScript, kLua, {}, Method<&EvalCommands::Exists>,
     "Tells which of these SHA-1s are cached.",
     "request_policy:all_shards response_policy:agg_logical_and"},
    {"script|flush", -2, kNoScript, kLua, {}, Method<&EvalCommands::Flush>,
     "Forgets all scripts.", kOnAllNodes},
    {"script|kill", 2, kNoScript | kAllowBusy, kLua, {}, Method<&EvalCommands::Kill>,
     "Stops the running script, unless it has written.",
     "request_policy:all_shards response_policy:one_succeeded"},
    {"script|load", 3, kNoScript | kStale, kLua, {}, Method<&EvalCommands::Load>,
     "Caches a script, and gives its SHA-1.", kOnAllNodes},
    {"script|show", 3, kNoScript | kStale, kLua, {}, Method<&EvalCommands::Show>,
     "Gives the source of a cached script."},
    HelpRow("script|help", kLua),
};
// clang-format on

}  // namespace

EvalCommands::EvalCommands(Config& config, CommandTable& table, LuaRunner& runner)
    : runner_(runner), cache_(config.Integer("lua-memory-limit")) {
  table.Add({"scripting", kEvalCommands}, this);
}

std::optional<ScriptFlags> EvalCommands::FlagsOf(const Command& command, Args args) {
  if (command.spec.name.starts_with("evalsha")) {
    const Program* program = cache_.Find(args[1]);
    return program != nullptr ? std::optional(program->flags) : std::nullopt;
  }
  const Result<ScriptFlags> flags = ReadScriptFlags(args[1]);
  return flags.ok() ? std::optional(*flags) : std::nullopt;
}

Status EvalCommands::Eval(CommandContext& ctx, ArgParser& args) {
  const std::string_view source = args.String();
  REDOUBT_TRY_ASSIGN(const Args keys, TakeKeys(args, errors::kNotInteger));
  REDOUBT_TRY_ASSIGN(const Program* program, cache_.Add(source, ScriptCache::Keep::kWhileUsed));
  return runner_.Run(ctx, *program, keys, args.Rest());
}

Status EvalCommands::EvalSha(CommandContext& ctx, ArgParser& args) {
  constexpr ErrorText kUnknown{"NOSCRIPT No matching script. Please use EVAL."};
  const std::string_view sha = args.String();
  if (sha.size() != kSha1HexSize) return kUnknown;
  REDOUBT_TRY_ASSIGN(const Args keys, TakeKeys(args, errors::kNotInteger));
  const Program* program = cache_.Find(sha);
  return program != nullptr ? runner_.Run(ctx, *program, keys, args.Rest()) : kUnknown;
}

Status EvalCommands::Load(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const Program* program,
                     cache_.Add(args.String(), ScriptCache::Keep::kUntilFlush));
  ctx.reply().Bulk(program->name);
  return Ok();
}

Status EvalCommands::Exists(CommandContext& ctx, ArgParser& args) {
  ctx.reply().Array(args.remaining());
  for (const std::string_view sha : args.Rest())
    ctx.reply().Integer(cache_.Find(sha) != nullptr ? 1 : 0);
  return Ok();
}

Status EvalCommands::Show(CommandContext& ctx, ArgParser& args) {
  const std::string* source = cache_.SourceOf(args.String());
  if (source == nullptr) return ErrorText{"NOSCRIPT No matching script."};
  ctx.reply().Bulk(*source);
  return Ok();
}

Status EvalCommands::Flush(CommandContext& ctx, ArgParser& args) {
  if (!TakeFlushMode(args)) return ErrorText{"ERR SCRIPT FLUSH only support SYNC|ASYNC option"};
  cache_.Flush();
  ctx.reply().Ok();
  return Ok();
}

Status EvalCommands::Kill(CommandContext& ctx, ArgParser&) {
  return runner_.Kill(ctx, Program::Kind::kScript);
}

}  // namespace redoubt
