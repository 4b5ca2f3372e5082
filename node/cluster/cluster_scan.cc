#include "node/cluster/cluster_scan.h"

#include <string>
#include <vector>

#include "common/glob.h"
#include "node/cluster/slot_statistics.h"

namespace redoubt {
namespace {

constexpr std::string_view kEndOfScan = "0";

struct ClusterCursor {
  static std::optional<ClusterCursor> Parse(std::string_view text) {
    const size_t open = text.find("-{");
    const size_t close = text.rfind("}-");
    if (open == text.npos || close == text.npos || close < open) return std::nullopt;
    const std::optional<uint64_t> position = ParseUnsigned(text.substr(close + 2));
    const std::string_view tag = text.substr(open + 2, close - open - 2);
    if (!position || HashTag(text) != tag) return std::nullopt;
    return ClusterCursor{std::string(text.substr(0, open)), std::string(tag), *position};
  }

  // The start of the run that begins at `slot`. Every slot has a tag of at most six digits.
  static ClusterCursor At(uint16_t slot) {
    NumberBuffer digits;
    int64_t number = 0;
    while (SlotOf(FormatInteger(number, digits)) != slot) ++number;
    return {"0", std::to_string(number), 0};
  }

  std::string ToString() const { return fmt::format("{}-{{{}}}-{}", fingerprint, tag, position); }

  std::string fingerprint;
  std::string tag;
  uint64_t position;
};

Result<ValueType> ReadValueType(ArgParser& args) {
  using enum ValueType;
  for (const ValueType type : {kString, kList, kSet, kSortedSet, kHash, kStream}) {
    if (args.Keyword(TypeName(type))) return type;
  }
  return Error("ERR unknown type name '{}'", args.Peek());
}

struct ClusterScanOptions {
  Status Read(ArgParser& args) {
    while (args.remaining() >= 2) {
      if (args.Keyword("count")) {
        count = args.Integer();
        if (count < 1) args.Fail(errors::kSyntax);
      } else if (args.Keyword("match")) {
        pattern = args.String();
      } else if (args.Keyword("type")) {
        REDOUBT_TRY_ASSIGN(type, ReadValueType(args));
      } else if (args.Keyword("slot")) {
        if (slot) return ErrorText{"ERR SLOT option can only be specified once"};
        slot = ReadSlot(args);
      } else {
        break;
      }
    }
    return args.Finish();
  }

  // The slot of all matching keys, if the pattern has a hash tag before any wildcard.
  std::optional<uint16_t> SlotOfPattern() const {
    if (!pattern) return std::nullopt;
    const std::string_view fixed = pattern->substr(0, pattern->find_first_of("*?[\\"));
    return HashTag(fixed).size() < fixed.size() ? std::optional(SlotOf(fixed)) : std::nullopt;
  }

  bool Wants(const Entry& entry) const {
    return (!type || entry.type() == *type) && (!pattern || GlobMatch(*pattern, entry.key()));
  }

  int64_t count = 10;
  std::optional<std::string_view> pattern;
  std::optional<ValueType> type;
  std::optional<uint16_t> slot;
};

// Looks at about COUNT keys from `position` on, and returns the next position.
uint64_t ScanRun(Database& db, SlotRange run, const ClusterScanOptions& options, uint64_t position,
                 std::vector<std::string>& keys) {
  // Bounds the work on a table that is mostly empty.
  constexpr int64_t kStepsPerKey = 10;
  std::vector<std::string> expired;
  int64_t seen = 0;
  int64_t steps = 0;
  do {
    position = db.table().keys().Scan(position, [&](const Entry* entry) {
      ++seen;
      if (run.Contains(SlotOf(entry->key())) && options.Wants(*entry))
        (db.IsExpired(*entry) ? expired : keys).emplace_back(entry->key());
    });
  } while (position != 0 && seen < options.count && ++steps / kStepsPerKey < options.count);
  for (const std::string& key : expired) db.Peek(key);
  return position;
}

Status ReplyScanned(RespWriter& reply, std::string_view cursor,
                    const std::vector<std::string>& keys = {}) {
  reply.Array(2);
  reply.Bulk(cursor);
  reply.Array(keys.size());
  for (const std::string& key : keys) reply.Bulk(key);
  return Ok();
}

}  // namespace

Status ScanCluster(CommandContext& ctx, ArgParser& args, const SlotSet& served) {
  const std::string_view given = args.String();
  ClusterScanOptions options;
  REDOUBT_TRY(options.Read(args));
  const std::optional<uint16_t> matching = options.SlotOfPattern();
  const std::optional<uint16_t> only = options.slot ? options.slot : matching;
  if (matching && matching != only) return ReplyScanned(ctx.reply(), kEndOfScan);
  if (given == "0")
    return ReplyScanned(ctx.reply(), ClusterCursor::At(only.value_or(0)).ToString());

  std::optional<ClusterCursor> cursor = ClusterCursor::Parse(given);
  if (!cursor) return ErrorText{"ERR Invalid cursor"};
  SlotRange run{SlotOf(given), SlotOf(given)};
  if (only && run.first != *only) {
    if (options.slot) return ErrorText{"ERR Cursor slot mismatch with SLOT argument"};
    return ReplyScanned(ctx.reply(),
                        run.first < *only ? ClusterCursor::At(*only).ToString() : kEndOfScan);
  }
  while (!only && run.last + 1U < kSlotCount && served[run.last + 1]) ++run.last;

  // The hash function's key is new in each process, and decides where the table puts each key.
  std::string fingerprint =
      fmt::format("{:x}", static_cast<uint32_t>(HashKey(fmt::format("run to {}", run.last))));
  if (std::exchange(cursor->fingerprint, fingerprint) != fingerprint) cursor->position = 0;
  std::vector<std::string> keys;
  const bool empty = only && ctx.db().table().SizeOf(*only) == 0;
  cursor->position = empty ? 0 : ScanRun(ctx.db(), run, options, cursor->position, keys);

  if (cursor->position != 0) return ReplyScanned(ctx.reply(), cursor->ToString(), keys);
  if (only || run.last + 1U == kSlotCount) return ReplyScanned(ctx.reply(), kEndOfScan, keys);
  return ReplyScanned(ctx.reply(), ClusterCursor::At(run.last + 1).ToString(), keys);
}

}  // namespace redoubt
