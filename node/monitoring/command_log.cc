#include "node/monitoring/command_log.h"

#include <algorithm>

#include "node/commands/help.h"
#include "node/engine/config/config.h"
#include "node/monitoring/client_description.h"
#include "node/monitoring/redaction.h"

namespace redoubt {
namespace {

constexpr size_t kMaxWords = 32;
constexpr size_t kMaxWordBytes = 128;
constexpr int64_t kShownByDefault = 10;

std::vector<std::string> Shortened(Args args) {
  const size_t kept = args.size() > kMaxWords ? kMaxWords - 1 : args.size();
  std::vector<std::string> words;
  for (const std::string_view arg : args.first(kept)) {
    words.emplace_back(arg.substr(0, kMaxWordBytes));
    if (arg.size() > kMaxWordBytes) {
      words.back() += fmt::format("... ({} more bytes)", arg.size() - kMaxWordBytes);
    }
  }
  if (kept < args.size())
    words.push_back(fmt::format("... ({} more arguments)", args.size() - kept));
  return words;
}

constexpr uint32_t kLogFlags = kAdmin | kLoading | kStale;

// clang-format off
constexpr CommandSpec kLogCommands[] = {
    {"slowlog", -2, 0, 0, {}, nullptr,
     "Tells which commands were slow."},
    {"slowlog|get", -2, kLogFlags, 0, {}, Method<&CommandLog::Get>,
     "Gives the latest slow commands: ten, or as many as asked for, or with -1 all.",
     "request_policy:all_nodes nondeterministic_output"},
    {"slowlog|len", 2, kLogFlags, 0, {}, Method<&CommandLog::Length>,
     "Counts the slow commands that are kept.",
     "request_policy:all_nodes response_policy:agg_sum nondeterministic_output"},
    {"slowlog|reset", 2, kLogFlags, 0, {}, Method<&CommandLog::Reset>,
     "Forgets the slow commands.", "request_policy:all_nodes response_policy:all_succeeded"},
    HelpRow("slowlog|help"),
    {"commandlog", -2, 0, 0, {}, nullptr,
     "Tells which commands were slow, or had a large request or reply."},
    {"commandlog|get", 4, kLogFlags, 0, {}, Method<&CommandLog::Get>,
     "Gives that many of a log's latest commands, or with -1 all.",
     "request_policy:all_nodes nondeterministic_output"},
    {"commandlog|len", 3, kLogFlags, 0, {}, Method<&CommandLog::Length>,
     "Counts the commands in a log.",
     "request_policy:all_nodes response_policy:agg_sum nondeterministic_output"},
    {"commandlog|reset", 3, kLogFlags, 0, {}, Method<&CommandLog::Reset>,
     "Empties a log.", "request_policy:all_nodes response_policy:all_succeeded"},
    HelpRow("commandlog|help"),
};
// clang-format on

}  // namespace

CommandLog::CommandLog(const Clock& clock, Config& config, CommandTable& table,
                       Dispatcher& dispatcher)
    : clock_(clock),
      slow_{config.Integer("slowlog-max-len")},
      large_requests_{config.Integer("commandlog-large-request-max-len")},
      large_replies_{config.Integer("commandlog-large-reply-max-len")} {
  table.Add({"server", kLogCommands}, this);
  config.Follow("slowlog-log-slower-than", [this, &dispatcher,
                                            &micros = config.Integer("slowlog-log-slower-than")] {
    dispatcher.Observe(*this, micros < 0 ? std::nullopt : CheckedMultiply(micros, 1000));
  });
  config.Follow({"commandlog-request-larger-than", "commandlog-reply-larger-than"},
                [this, &dispatcher, &request = config.Integer("commandlog-request-larger-than"),
                 &reply = config.Integer("commandlog-reply-larger-than")] {
                  dispatcher.ObserveSizes(*this, request < 0 ? SIZE_MAX : request,
                                          reply < 0 ? SIZE_MAX : reply);
                });
  config.Follow("slowlog-max-len", [this] { slow_.Trim(); });
  config.Follow("commandlog-large-request-max-len", [this] { large_requests_.Trim(); });
  config.Follow("commandlog-large-reply-max-len", [this] { large_replies_.Trim(); });
}

void CommandLog::OnCommand(Client& client, const Command& command, Args args, uint64_t nanos,
                           bool) {
  Add(slow_, client, command, args, nanos / 1000);
}

void CommandLog::OnLargeRequest(Client& client, const Command& command, Args args, size_t bytes) {
  Add(large_requests_, client, command, args, bytes);
}

void CommandLog::OnLargeReply(Client& client, const Command& command, Args args, size_t bytes) {
  // Replies to a script or to the master never reach the network.
  if (client.caller == nullptr && !client.replays())
    Add(large_replies_, client, command, args, bytes);
}

void CommandLog::Add(Log& log, const Client& client, const Command& command, Args args,
                     uint64_t amount) {
  if ((command.spec.flags & kSkipSlowlog) != 0 || client.kind == Client::Kind::kLog) return;
  const Client& sender = client.caller != nullptr ? *client.caller : client;
  log.records.push_front({log.next_id++, clock_.WallMillis() / 1000, static_cast<int64_t>(amount),
                          Shortened(Redacted(command, args)), PeerAddressOf(sender), sender.name});
  log.Trim();
}

void CommandLog::Log::Trim() {
  while (std::ssize(records) > max_length) records.pop_back();
}

Result<CommandLog::Log*> CommandLog::ReadLog(const CommandContext& ctx, ArgParser& args) {
  Log* log = nullptr;
  if (ctx.name().starts_with("slowlog") || args.Keyword("slow")) {
    log = &slow_;
  } else if (args.Keyword("large-request")) {
    log = &large_requests_;
  } else if (args.Keyword("large-reply")) {
    log = &large_replies_;
  } else {
    args.Fail(
        ErrorText{"ERR type should be one of the following: slow, large-request, large-reply"});
  }
  REDOUBT_TRY(args.Finish());
  return log;
}

Status CommandLog::Get(CommandContext& ctx, ArgParser& args) {
  const int64_t wanted =
      args.AtEnd()
          ? kShownByDefault
          : args.IntegerIn(-1, INT64_MAX, {"ERR count should be greater than or equal to -1"});
  REDOUBT_TRY_ASSIGN(const Log* log, ReadLog(ctx, args));
  const size_t count = std::min(wanted < 0 ? SIZE_MAX : wanted, log->records.size());
  RespWriter& reply = ctx.reply();
  reply.Array(count);
  for (size_t i = 0; i < count; ++i) {
    const Record& record = log->records[i];
    reply.Array(6);
    for (const int64_t number : {record.id, record.unix_seconds, record.amount})
      reply.Integer(number);
    reply.Array(record.words.size());
    for (const std::string& word : record.words) reply.Bulk(word);
    reply.Bulk(record.client_address);
    reply.Bulk(record.client_name);
  }
  return Ok();
}

Status CommandLog::Length(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const Log* log, ReadLog(ctx, args));
  ctx.reply().Integer(std::ssize(log->records));
  return Ok();
}

Status CommandLog::Reset(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(Log* const log, ReadLog(ctx, args));
  log->records.clear();
  ctx.reply().Ok();
  return Ok();
}

}  // namespace redoubt
