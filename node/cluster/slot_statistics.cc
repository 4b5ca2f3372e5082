#include "node/cluster/slot_statistics.h"

#include <algorithm>

#include "node/engine/config/config.h"
#include "node/engine/info_registry.h"

namespace redoubt {
namespace {

constexpr std::string_view kSlotMetrics[] = {"key-count", "cpu-usec", "network-bytes-in",
                                             "network-bytes-out"};

size_t EncodedSize(Args request) {
  const auto header = [](size_t count) { return fmt::formatted_size("*{}\r\n", count); };
  size_t bytes = header(request.size());
  for (const std::string_view word : request) bytes += header(word.size()) + word.size() + 2;
  return bytes;
}

}  // namespace

uint16_t ReadSlot(ArgParser& args) {
  return args.IntegerIn(0, kSlotCount - 1, {"ERR Invalid or out of range slot"});
}

SlotStatistics::SlotStatistics(Config& config, InfoRegistry& info, Dispatcher& dispatcher)
    : dispatcher_(dispatcher) {
  config.Follow("cluster-slot-stats-enabled",
                [this, &enabled = config.Flag("cluster-slot-stats-enabled")] {
                  usage_ = std::vector<Usage>(enabled ? kSlotCount : 0);
                  dispatcher_.Observe(*this, enabled ? std::optional<uint64_t>(0) : std::nullopt);
                });
  info.OnResetStats([this] { Forget(~SlotSet()); });
}

void SlotStatistics::Forget(const SlotSet& slots) {
  for (size_t slot = 0; slot < usage_.size(); ++slot) {
    if (slots[slot]) usage_[slot] = {};
  }
}

void SlotStatistics::OnCommand(Client& client, const Command& command, Args args, uint64_t nanos,
                               bool) {
  // A script's commands are part of the request that runs it.
  if (client.caller != nullptr) return;
  const std::optional<uint16_t> slot = FirstSlotOf(command, args);
  if (!slot) return;
  Usage& usage = usage_[*slot];
  usage.nanos += nanos;
  usage.bytes_in += EncodedSize(args);
  if (!client.replays()) usage.bytes_out += dispatcher_.reply_bytes();
}

SlotStatistics::Metrics SlotStatistics::MetricsOf(const Database& db, uint16_t slot) const {
  const Usage usage = usage_.empty() ? Usage() : usage_[slot];
  return {db.table().SizeOf(slot), usage.nanos / 1000, usage.bytes_in, usage.bytes_out};
}

Status SlotStatistics::Rank(const Database& db, ArgParser& args,
                            std::vector<uint16_t>& slots) const {
  size_t metric = 0;
  while (metric < metric_count() && !args.Keyword(kSlotMetrics[metric])) ++metric;
  if (metric == metric_count()) return ErrorText{"ERR Unrecognized sort metric for ORDERBY."};

  size_t limit = kSlotCount;
  bool ascending = false;
  for (int limits = 0, orders = 0; !args.AtEnd();) {
    if (args.remaining() >= 2 && args.Keyword("limit")) {
      limit = args.IntegerIn(
          1, kSlotCount,
          {"ERR Limit has to lie in between 1 and 16384 (maximum number of slots)."});
      ++limits;
    } else {
      ascending = args.Keyword("asc");
      if (!ascending && !args.Keyword("desc")) return errors::kSyntax;
      ++orders;
    }
    if (limits > 1 || orders > 1)
      args.Fail(ErrorText{"ERR Multiple filters of the same type are disallowed."});
  }
  REDOUBT_TRY(args.Check());

  std::vector<uint64_t> values(kSlotCount);
  for (const uint16_t slot : slots) values[slot] = MetricsOf(db, slot)[metric];
  std::ranges::stable_sort(slots, [&](uint16_t a, uint16_t b) {
    return ascending ? values[a] < values[b] : values[a] > values[b];
  });
  slots.resize(std::min(limit, slots.size()));
  return Ok();
}

Status SlotStatistics::Report(CommandContext& ctx, ArgParser& args, const SlotSet& served) const {
  std::vector<uint16_t> slots;
  for (uint16_t slot = 0; slot < kSlotCount; ++slot) {
    if (served[slot]) slots.push_back(slot);
  }
  if (args.remaining() == 3 && args.Keyword("slotsrange")) {
    const SlotRange range{ReadSlot(args), ReadSlot(args)};
    REDOUBT_TRY(args.Check());
    if (range.first > range.last) {
      return Error("ERR Start slot number {} is greater than end slot number {}", range.first,
                   range.last);
    }
    std::erase_if(slots, [range](uint16_t slot) { return !range.Contains(slot); });
  } else if (args.Keyword("orderby")) {
    REDOUBT_TRY(Rank(ctx.db(), args, slots));
  } else {
    return Error("ERR unknown subcommand or wrong number of arguments for '{}'. Try CLUSTER HELP.",
                 ctx.args()[1]);
  }

  RespWriter& reply = ctx.reply();
  reply.Array(slots.size());
  for (const uint16_t slot : slots) {
    const Metrics metrics = MetricsOf(ctx.db(), slot);
    reply.Array(2);
    reply.Integer(slot);
    reply.Map(metric_count());
    for (size_t i = 0; i < metric_count(); ++i) {
      reply.Bulk(kSlotMetrics[i]);
      reply.Integer(static_cast<int64_t>(metrics[i]));
    }
  }
  return Ok();
}

}  // namespace redoubt
