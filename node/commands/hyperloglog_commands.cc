#include <algorithm>
#include <cmath>

#include "common/random.h"
#include "node/commands/context.h"
#include "node/commands/families.h"
#include "node/structures/hyperloglog.h"

namespace redoubt {
namespace {

namespace hll = hyperloglog;

constexpr ErrorText kCorrupt{"INVALIDOBJ Corrupted HLL object detected"};

// `entry` may be null, and so is the result then.
template <typename MaybeConstEntry>
Result<MaybeConstEntry*> AsCounter(MaybeConstEntry* entry) {
  if (entry == nullptr) return entry;
  if (!entry->is_string()) return kWrongType;
  if (NumberBuffer digits; hll::HasValidHeader(entry->text(digits))) return entry;
  return ErrorText{"WRONGTYPE Key is not a valid HyperLogLog string value."};
}

RawString& WritableCounter(CommandContext& ctx, std::string_view key, Entry* entry) {
  return ctx.db().MakeRaw(
      entry != nullptr ? *entry : ctx.db().Add(Entry::OfRaw(key, RawString(hll::Empty()))));
}

struct Union {
  hll::Registers registers{};
  bool any_dense = false;

  Status AddCounters(CommandContext& ctx, Args keys) {
    NumberBuffer digits;
    for (const std::string_view key : keys) {
      REDOUBT_TRY_ASSIGN(const Entry* entry, AsCounter(ctx.db().Read(key)));
      if (entry == nullptr) continue;
      if (!hll::MergeInto(registers, entry->text(digits))) return kCorrupt;
      any_dense |= hll::IsDense(entry->text(digits));
    }
    return Ok();
  }
};

Status PfAdd(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  REDOUBT_TRY_ASSIGN(Entry* const entry, AsCounter(ctx.db().ForWrite(key)));
  bool changed = entry == nullptr;
  RawString& counter = WritableCounter(ctx, key, entry);
  // Damage to sparse runs may show only at a later element, and a failure must change nothing.
  const bool may_fail_midway = args.remaining() > 1 && !hll::IsDense(counter.view());
  const std::string original(may_fail_midway ? counter.view() : "");
  for (const std::string_view element : args.Rest()) {
    const std::optional<bool> rose = hll::Add(counter, element, ctx.limits().hll_sparse_max_bytes);
    if (!rose) {
      if (may_fail_midway) counter.Assign(original);
      return kCorrupt;
    }
    changed |= *rose;
  }
  if (changed) {
    hll::MarkCountStale(counter);
    ctx.Changed(key, Event::kString, "pfadd");
  }
  ctx.reply().Integer(changed);
  return Ok();
}

Result<int64_t> CountOne(CommandContext& ctx, std::string_view key) {
  REDOUBT_TRY_ASSIGN(const Entry* entry, AsCounter(ctx.db().Read(key)));
  if (entry == nullptr) return 0;
  NumberBuffer digits;
  if (const std::optional<int64_t> cached = hll::CachedCount(entry->text(digits))) return *cached;
  hll::Registers registers{};
  if (!hll::MergeInto(registers, entry->text(digits))) return kCorrupt;
  const int64_t count = hll::Estimate(registers);

  // The cached count is part of the string, so storing it is a write. A node that may not change
  // data by itself, such as a replica, leaves the cache as it is.
  Keyspace& keyspace = ctx.keyspace();
  if (keyspace.removes_expired() || keyspace.caller().replaying) {
    hll::CacheCount(ctx.db().MakeRaw(ctx.db().Change(*entry)), count);
    keyspace.notifier().KeyChanged(ctx.db().index(), key);
    ctx.ReplicateAs(ctx.args());
  }
  return count;
}

Status PfCount(CommandContext& ctx, ArgParser& args) {
  if (args.remaining() == 1) {
    REDOUBT_TRY_ASSIGN(const int64_t count, CountOne(ctx, args.String()));
    ctx.reply().Integer(count);
    return Ok();
  }
  Union all;
  REDOUBT_TRY(all.AddCounters(ctx, args.Rest()));
  ctx.reply().Integer(hll::Estimate(all.registers));
  return Ok();
}

Status PfMerge(CommandContext& ctx, ArgParser& args) {
  const Args keys = args.Rest();
  Union all;
  REDOUBT_TRY(all.AddCounters(ctx, keys));
  // The target is one of the counters just read, so it is known to be sound.
  RawString& target = WritableCounter(ctx, keys[0], ctx.db().ForWrite(keys[0]));
  if (all.any_dense) REDOUBT_CHECK(hll::MakeDense(target));
  REDOUBT_CHECK(hll::MergeFrom(target, all.registers, ctx.limits().hll_sparse_max_bytes));
  ctx.Changed(keys[0], Event::kString, "pfadd");
  ctx.reply().Ok();
  return Ok();
}

// Returns whether it was sparse.
Result<bool> ConvertToDense(CommandContext& ctx, RawString& counter) {
  if (hll::IsDense(counter.view())) return false;
  if (!hll::MakeDense(counter)) return kCorrupt;
  ctx.ChangedQuietly();
  return true;
}

Status ReplyRegisters(CommandContext& ctx, RawString& counter) {
  REDOUBT_TRY(ConvertToDense(ctx, counter).status());
  hll::Registers registers{};
  REDOUBT_CHECK(hll::MergeInto(registers, counter.view()));
  ctx.reply().Array(registers.size());
  for (const uint8_t value : registers) ctx.reply().Integer(value);
  return Ok();
}

Status PfDebug(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(Entry* const entry, AsCounter(ctx.db().ForWrite(ctx.args()[2])));
  if (entry == nullptr) return ErrorText{"ERR The specified key does not exist"};
  RawString& counter = ctx.db().MakeRaw(*entry);
  if (args.Keyword("getreg")) return ReplyRegisters(ctx, counter);
  if (args.Keyword("todense")) {
    REDOUBT_TRY_ASSIGN(const bool converted, ConvertToDense(ctx, counter));
    ctx.reply().Integer(converted);
  } else if (args.Keyword("encoding")) {
    ctx.reply().Simple(hll::IsDense(counter.view()) ? "dense" : "sparse");
  } else if (args.Keyword("decode")) {
    if (hll::IsDense(counter.view())) return ErrorText{"ERR HLL encoding is not sparse"};
    ctx.reply().Bulk(hll::DescribeRuns(counter.view()));
  } else {
    return Error("ERR Unknown PFDEBUG subcommand '{}'", args.Peek());
  }
  return Ok();
}

Status CheckCounters(const RawString& grown, const RawString& dense, int64_t elements) {
  hll::Registers first{};
  hll::Registers second{};
  if (!hll::MergeInto(first, grown.view()) || !hll::MergeInto(second, dense.view()) ||
      first != second) {
    return ErrorText{"TESTFAILED dense/sparse disagree"};
  }
  // Six standard errors, and room for a few collisions among the first elements.
  const double allowed = 6 * 1.04 / std::sqrt(hll::kRegisters) * static_cast<double>(elements) + 3;
  const int64_t error = std::abs(hll::Estimate(first) - elements);
  if (static_cast<double>(error) <= allowed) return Ok();
  return Error("TESTFAILED Too big error. card:{} abserr:{}", elements, error);
}

// Feeds random elements to a counter that starts sparse and to one that starts dense.
Status PfSelfTest(CommandContext& ctx, ArgParser&) {
  constexpr int64_t kElements = 1'000'000;
  constexpr size_t kSparseMaxBytes = 3000;
  RawString grown(hll::Empty());
  RawString dense(hll::Empty());
  REDOUBT_CHECK(hll::MakeDense(dense));
  for (int64_t added = 1, next_check = 1; added <= kElements; ++added) {
    const uint64_t number = ThreadRandom().Next();
    const std::string_view element(reinterpret_cast<const char*>(&number), sizeof number);
    hll::Add(grown, element, kSparseMaxBytes);
    hll::Add(dense, element, kSparseMaxBytes);
    if (added != next_check) continue;
    REDOUBT_TRY(CheckCounters(grown, dense, added));
    next_check *= 10;
  }
  ctx.reply().Ok();
  return Ok();
}

// clang-format off
constexpr CommandSpec kHyperLogLogCommands[] = {
    {"pfadd", -2, kWrite | kDenyOom | kFast, acl::kHyperLogLog, {KeyAt(1, key::kRW | key::kInsert)},
     PfAdd, "Shows elements to a counter of distinct elements."},
    {"pfcount", -2, kReadOnly | kMayReplicate, acl::kHyperLogLog,
     {KeysFrom(1, key::kRW | key::kAccess)}, PfCount,
     "Estimates how many distinct elements the counters have seen."},
    {"pfdebug", 3, kWrite | kDenyOom | kAdmin, acl::kHyperLogLog,
     {KeyAt(2, key::kRW | key::kAccess)}, PfDebug, "Shows or converts a counter's registers."},
    {"pfmerge", -2, kWrite | kDenyOom, acl::kHyperLogLog,
     {KeyAt(1, key::kRW | key::kAccess | key::kInsert), KeysFrom(2, key::kRO | key::kAccess)},
     PfMerge, "Adds to one counter all that others have seen."},
    {"pfselftest", 1, kAdmin, acl::kHyperLogLog, {}, PfSelfTest,
     "Checks the counters' encodings and accuracy on random elements."},
};
// clang-format on

}  // namespace

CommandFamily HyperLogLogCommands() { return {"hyperloglog", kHyperLogLogCommands}; }

}  // namespace redoubt
