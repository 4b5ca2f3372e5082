#include "node/admin/debug/server_subcommands.h"

#include <algorithm>
#include <chrono>
#include <thread>

#include "common/glob.h"
#include "common/log.h"
#include "common/random.h"
#include "node/commands/context.h"
#include "node/engine/debug_registry.h"

namespace redoubt {
namespace {

constexpr double kMaxSleepSeconds = 24 * 3600;

// Client libraries test their parsers against these very values.
// clang-format off
constexpr std::pair<std::string_view, void (*)(RespWriter&)> kSamples[] = {
    {"string", [](RespWriter& out) { out.Bulk("Hello World"); }},
    {"integer", [](RespWriter& out) { out.Integer(12345); }},
    {"double", [](RespWriter& out) { out.Double(3.141); }},
    {"bignum", [](RespWriter& out) { out.BigNumber("1234567999999999999999999999999999999"); }},
    {"null", [](RespWriter& out) { out.Null(); }},
    {"array", [](RespWriter& out) { out.Array(3); for (int i : {0, 1, 2}) out.Integer(i); }},
    {"set", [](RespWriter& out) { out.Set(3); for (int i : {0, 1, 2}) out.Integer(i); }},
    {"map", [](RespWriter& out) {
       out.Map(3);
       for (int i : {0, 1, 2}) { out.Integer(i); out.Bool(i == 1); }
     }},
    {"attrib", [](RespWriter& out) {
       if (out.resp3()) {
         out.buffer().Append("|1\r\n$14\r\nkey-popularity\r\n*2\r\n$7\r\nkey:123\r\n:90\r\n");
       }
       out.Bulk("Some real reply following the attribute");
     }},
    {"push", [](RespWriter& out) {
       out.Bulk("Some real reply following the push reply");
       out.Push(2);
       out.Bulk("server-cpu-usage");
       out.Integer(42);
     }},
    {"verbatim", [](RespWriter& out) { out.Verbatim("This is a verbatim\nstring"); }},
    {"true", [](RespWriter& out) { out.Bool(true); }},
    {"false", [](RespWriter& out) { out.Bool(false); }},
};
// clang-format on

Status Protocol(CommandContext& ctx, ArgParser& args) {
  if (!ctx.reply().resp3() && args.Keyword("push")) {
    return Error("ERR RESP2 is not supported by this command");
  }
  std::string names;
  for (const auto& [name, write] : kSamples) {
    if (args.Keyword(name)) {
      write(ctx.reply());
      return Ok();
    }
    names.append(names.empty() ? "" : "|").append(name);
  }
  return Error("ERR Wrong protocol type name. Please use one of the following: {}", names);
}

Status Sleep(CommandContext& ctx, ArgParser& args) {
  const double seconds = std::clamp(ParseDouble(args.String()).value_or(0), 0.0, kMaxSleepSeconds);
  std::this_thread::sleep_for(std::chrono::duration<double>(seconds));
  ctx.reply().Ok();
  return Ok();
}

Status Log(CommandContext& ctx, ArgParser& args) {
  log::Warning("DEBUG LOG: {}", args.String());
  ctx.reply().Ok();
  return Ok();
}

std::string RandomGlobText() {
  static constexpr std::string_view kLetters = "ab*?[]^-\\";
  std::string text(ThreadRandom().Below(32), ' ');
  for (char& letter : text) letter = kLetters[ThreadRandom().Below(kLetters.size())];
  return text;
}

Status ExerciseMatcher(CommandContext& ctx, ArgParser&) {
  for (int i = 0; i < 100'000; ++i) GlobMatch(RandomGlobText(), RandomGlobText());
  ctx.reply().Simple("Apparently Redis did not crash: test passed");
  return Ok();
}

Status Match(CommandContext& ctx, ArgParser& args) {
  if (args.AtEnd()) return ExerciseMatcher(ctx, args);
  const std::string_view pattern = args.String();
  ctx.reply().Integer(GlobMatch(pattern, args.String()));
  return Ok();
}

Status ReplyBuffer(CommandContext& ctx, ArgParser& args) {
  if (!args.Keyword("peak-reset-time") && !args.Keyword("resizing")) {
    return Error("ERR unknown subcommand or wrong number of arguments for '{}'. Try DEBUG HELP.",
                 ctx.args()[1]);
  }
  ctx.reply().Ok();
  return Ok();
}

}  // namespace

void AddServerSubcommands(DebugRegistry& debug) {
  debug.Add("error", "<text>", "Replies with this error.",
            [](CommandContext&, ArgParser& args) { return Status(ErrorText{args.String()}); });
  debug.Add("log", "<text>", "Writes a line to the log.", Log);
  debug.Add("protocol", "<type>", "Replies with a sample of a RESP3 type.", Protocol);
  debug.Add("replybuffer", "<PEAK-RESET-TIME|RESIZING> <value>",
            "Has no effect: reply buffers are not sized by their recent peak.", ReplyBuffer);
  debug.Add("sleep", "<seconds>", "Stalls the thread that serves clients.", Sleep);
  debug.Add("stringmatch-len", "[<pattern>] [<text>]",
            "Tells whether a glob pattern matches; without arguments, STRINGMATCH-TEST.", Match);
  debug.Add("stringmatch-test", "", "Runs the glob matcher on random input.", ExerciseMatcher);
}

}  // namespace redoubt
