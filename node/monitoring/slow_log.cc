#include "node/monitoring/slow_log.h"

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

constexpr uint32_t kSlowLogFlags = kAdmin | kLoading | kStale;

// clang-format off
constexpr CommandSpec kSlowLogCommands[] = {
    {"slowlog", -2, 0, 0, {}, nullptr,
     "Tells which commands were slow."},
    {"slowlog|get", -2, kSlowLogFlags, 0, {}, Method<&SlowLog::Get>,
     "Gives the latest slow commands: ten, or as many as asked for, or with -1 all.",
     "request_policy:all_nodes nondeterministic_output"},
    {"slowlog|len", 2, kSlowLogFlags, 0, {}, Method<&SlowLog::Length>,
     "Counts the slow commands that are kept.",
     "request_policy:all_nodes response_policy:agg_sum nondeterministic_output"},
    {"slowlog|reset", 2, kSlowLogFlags, 0, {}, Method<&SlowLog::Reset>,
     "Forgets the slow commands.", "request_policy:all_nodes response_policy:all_succeeded"},
    HelpRow("slowlog|help"),
};
// clang-format on

}  // namespace

SlowLog::SlowLog(const Clock& clock, Config& config, CommandTable& table, Dispatcher& dispatcher)
    : clock_(clock), max_length_(config.Integer("slowlog-max-len")) {
  table.Add({"server", kSlowLogCommands}, this);
  config.Follow("slowlog-log-slower-than", [this, &dispatcher,
                                            &micros = config.Integer("slowlog-log-slower-than")] {
    dispatcher.Observe(*this, micros < 0 ? std::nullopt : CheckedMultiply(micros, 1000));
  });
  config.Follow("slowlog-max-len", [this] { Trim(); });
}

void SlowLog::OnCommand(Client& client, const Command& command, Args args, uint64_t nanos, bool) {
  if ((command.spec.flags & kSkipSlowlog) != 0 || client.kind == Client::Kind::kLog) return;
  const Client& sender = client.caller != nullptr ? *client.caller : client;
  records_.push_front({next_id_++, clock_.WallMillis() / 1000, static_cast<int64_t>(nanos / 1000),
                       Shortened(Redacted(command, args)), PeerAddressOf(sender), sender.name});
  Trim();
}

void SlowLog::Trim() {
  while (std::ssize(records_) > max_length_) records_.pop_back();
}

Status SlowLog::Get(CommandContext& ctx, ArgParser& args) {
  const int64_t wanted =
      args.AtEnd()
          ? kShownByDefault
          : args.IntegerIn(-1, INT64_MAX, {"ERR count should be greater than or equal to -1"});
  REDOUBT_TRY(args.Finish());
  const size_t count = wanted < 0 ? records_.size() : std::min<size_t>(wanted, records_.size());
  RespWriter& reply = ctx.reply();
  reply.Array(count);
  for (size_t i = 0; i < count; ++i) {
    const Record& record = records_[i];
    reply.Array(6);
    for (const int64_t number : {record.id, record.unix_seconds, record.micros})
      reply.Integer(number);
    reply.Array(record.words.size());
    for (const std::string& word : record.words) reply.Bulk(word);
    reply.Bulk(record.client_address);
    reply.Bulk(record.client_name);
  }
  return Ok();
}

Status SlowLog::Length(CommandContext& ctx, ArgParser&) {
  ctx.reply().Integer(std::ssize(records_));
  return Ok();
}

Status SlowLog::Reset(CommandContext& ctx, ArgParser&) {
  records_.clear();
  ctx.reply().Ok();
  return Ok();
}

}  // namespace redoubt
