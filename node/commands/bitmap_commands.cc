#include <algorithm>
#include <vector>

#include "node/commands/context.h"
#include "node/commands/families.h"
#include "node/structures/bit_string.h"

namespace redoubt {
namespace {

std::string_view BytesOf(const Entry* entry, NumberBuffer& digits) {
  return entry != nullptr ? entry->text(digits) : std::string_view();
}

// With a `field_width`, "#n" stands for the start of the nth such field.
uint64_t ReadOffset(const CommandContext& ctx, ArgParser& args, unsigned field_width = 0) {
  const std::string_view text = args.String();
  const bool in_fields = field_width > 0 && text.starts_with('#');
  const int64_t number = ParseInteger(text.substr(in_fields ? 1 : 0)).value_or(-1);
  const int64_t offset = CheckedMultiply(number, in_fields ? field_width : 1).value_or(-1);
  const bool too_far =
      offset / 8 >= ctx.limits().proto_max_bulk_len && !ctx.keyspace().caller().replaying;
  if (offset >= 0 && !too_far) return offset;
  args.Fail(ErrorText{"ERR bit offset is not an integer or out of range"});
  return 0;
}

struct WritableBits {
  RawString* string;
  bool grew;
};

Result<WritableBits> ForWriteUpTo(CommandContext& ctx, std::string_view key, uint64_t last_bit) {
  REDOUBT_TRY_ASSIGN(Entry* const entry, ctx.db().StringForWrite(key));
  RawString& string =
      ctx.db().MakeRaw(entry != nullptr ? *entry : ctx.db().Add(Entry::OfRaw(key, RawString())));
  const bool grew = last_bit / 8 >= string.size();
  if (grew) string.Resize(last_bit / 8 + 1);
  return WritableBits{&string, grew};
}

Status SetBit(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const uint64_t offset = ReadOffset(ctx, args);
  const uint64_t bit = args.IntegerIn(0, 1, {"ERR bit is not an integer or out of range"});
  REDOUBT_TRY(args.Finish());
  REDOUBT_TRY_ASSIGN(const WritableBits bits, ForWriteUpTo(ctx, key, offset));
  const uint64_t before = ReadBits(bits.string->view(), offset, 1);
  WriteBits(bits.string->bytes(), offset, 1, bit);
  if (bits.grew || bit != before) ctx.Changed(key, Event::kString, "setbit");
  ctx.reply().Integer(before);
  return Ok();
}

Status GetBit(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const uint64_t offset = ReadOffset(ctx, args);
  REDOUBT_TRY(args.Finish());
  REDOUBT_TRY_ASSIGN(const Entry* entry, ctx.db().ReadString(key));
  NumberBuffer digits;
  ctx.reply().Integer(ReadBits(BytesOf(entry, digits), offset, 1));
  return Ok();
}

// The range of BITCOUNT and BITPOS, as it was sent.
struct Window {
  int64_t start = 0;
  int64_t end = -1;
  int64_t unit_bits = 8;

  void ReadUnit(ArgParser& args) {
    if (args.Keyword("bit")) {
      unit_bits = 1;
    } else if (!args.AtEnd() && !args.Keyword("byte")) {
      args.Fail(errors::kSyntax);
    }
  }

  // As in GETRANGE, an end before the beginning is moved up to it.
  std::optional<BitRange> Resolve(std::string_view bytes) const {
    const int64_t units = std::ssize(bytes) * 8 / unit_bits;
    const auto from_front = [&](int64_t index) {
      return index >= 0 ? index : std::max<int64_t>(0, index + units);
    };
    const int64_t first = from_front(start);
    const int64_t last = std::min(from_front(end), units - 1);
    if (first > last) return std::nullopt;
    return BitRange{static_cast<uint64_t>(first * unit_bits),
                    static_cast<uint64_t>((last + 1) * unit_bits - 1)};
  }
};

Result<uint64_t> CountInWindow(std::string_view bytes, ArgParser& args) {
  Window window;
  if (args.remaining() == 2 || args.remaining() == 3) {
    window.start = args.Integer();
    window.end = args.Integer();
    REDOUBT_TRY(args.Check());
    if (window.start < 0 && window.end < window.start) return 0;
    window.ReadUnit(args);
  }
  REDOUBT_TRY(args.Finish());
  const std::optional<BitRange> range = window.Resolve(bytes);
  return range ? CountSetBits(bytes, *range) : 0;
}

// Here and in BITPOS, a missing key is answered before the range is looked at.
Status BitCount(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const Entry* entry, ctx.db().ReadString(args.String()));
  uint64_t count = 0;
  if (NumberBuffer digits; entry != nullptr) {
    REDOUBT_TRY_ASSIGN(count, CountInWindow(entry->text(digits), args));
  }
  ctx.reply().Integer(count);
  return Ok();
}

Result<int64_t> FindInWindow(std::string_view bytes, bool wanted, ArgParser& args) {
  if (args.remaining() > 3) return errors::kSyntax;
  Window window;
  if (!args.AtEnd()) window.start = args.Integer();
  const bool has_end = !args.AtEnd();
  // The unit comes last, but is checked before the end.
  ArgParser end(args.Take(has_end ? 1 : 0));
  window.ReadUnit(args);
  REDOUBT_TRY(args.Finish());
  if (has_end) window.end = end.Integer();
  REDOUBT_TRY(end.Finish());

  const std::optional<BitRange> range = window.Resolve(bytes);
  if (!range) return -1;
  if (const std::optional<uint64_t> found = FindBit(bytes, *range, wanted)) return *found;
  // An open range goes on into the zeros beyond the string.
  return wanted || has_end ? -1 : static_cast<int64_t>(range->last + 1);
}

Status BitPos(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const int64_t bit = args.Integer();
  REDOUBT_TRY(args.Check());
  if (bit != 0 && bit != 1) return ErrorText{"ERR The bit argument must be 1 or 0."};
  REDOUBT_TRY_ASSIGN(const Entry* entry, ctx.db().ReadString(key));
  int64_t position = bit == 1 ? -1 : 0;
  if (NumberBuffer digits; entry != nullptr) {
    REDOUBT_TRY_ASSIGN(position, FindInWindow(entry->text(digits), bit == 1, args));
  }
  ctx.reply().Integer(position);
  return Ok();
}

enum class BitOpKind { kAnd, kOr, kXor, kNot, kDiff, kDiff1, kAndOr, kOne };

std::optional<BitOpKind> ReadBitOpKind(ArgParser& args) {
  constexpr std::string_view kNames[] = {"and",  "or",    "xor",   "not",
                                         "diff", "diff1", "andor", "one"};
  for (size_t i = 0; i < std::size(kNames); ++i) {
    if (args.Keyword(kNames[i])) return static_cast<BitOpKind>(i);
  }
  return std::nullopt;
}

// The strings that BITOP combines. Each counts as long as the longest, with zeros at its end.
class BitOperands {
 public:
  Status Find(Database& db, Args keys) {
    for (const std::string_view key : keys) {
      REDOUBT_TRY_ASSIGN(entries_.emplace_back(), db.ReadString(key));
      longest_ = std::max(longest_, At(entries_.size() - 1).size());
    }
    return Ok();
  }

  RawString Combine(BitOpKind kind) {
    using enum BitOperation;
    if (kind == BitOpKind::kAnd) return Fold(0, kAnd);
    if (kind == BitOpKind::kOr) return Fold(0, kOr);
    if (kind == BitOpKind::kXor) return Fold(0, kXor);
    if (kind == BitOpKind::kOne) return InExactlyOne();
    RawString result = Fold(kind == BitOpKind::kNot ? 0 : 1, kOr);
    if (kind == BitOpKind::kNot || kind == BitOpKind::kDiff) InvertBits(result.bytes());
    if (kind != BitOpKind::kNot)
      CombineBits(result.bytes(), At(0), kind == BitOpKind::kDiff1 ? kAndNot : kAnd);
    return result;
  }

 private:
  // The view lasts until the next call.
  std::string_view At(size_t index) { return BytesOf(entries_[index], digits_); }

  RawString Fold(size_t first, BitOperation operation) {
    RawString result(At(first));
    result.Resize(longest_);
    for (size_t i = first + 1; i < entries_.size(); ++i)
      CombineBits(result.bytes(), At(i), operation);
    return result;
  }

  // A bit that is set in the XOR so far, and in the next string too, has been seen twice.
  RawString InExactlyOne() {
    RawString odd;
    odd.Resize(longest_);
    std::string repeated(longest_, '\0');
    std::string overlap;
    for (size_t i = 0; i < entries_.size(); ++i) {
      overlap.assign(odd.data(), longest_);
      CombineBits(overlap, At(i), BitOperation::kAnd);
      CombineBits(repeated, overlap, BitOperation::kOr);
      CombineBits(odd.bytes(), At(i), BitOperation::kXor);
    }
    CombineBits(odd.bytes(), repeated, BitOperation::kAndNot);
    return odd;
  }

  std::vector<const Entry*> entries_;
  size_t longest_ = 0;
  NumberBuffer digits_;
};

Status BitOp(CommandContext& ctx, ArgParser& args) {
  const std::optional<BitOpKind> kind = ReadBitOpKind(args);
  if (!kind) return errors::kSyntax;
  const std::string_view target = args.String();
  if (kind == BitOpKind::kNot && args.remaining() != 1) {
    return ErrorText{"ERR BITOP NOT must be called with a single source key."};
  }
  const bool after_7_2 = kind > BitOpKind::kNot;
  if (after_7_2 && kind != BitOpKind::kOne && args.remaining() < 2) {
    return Error("ERR BITOP {} must be called with at least two source keys.",
                 ToUpper(ctx.args()[1]));
  }
  BitOperands operands;
  REDOUBT_TRY(operands.Find(ctx.db(), args.Rest()));
  RawString result = operands.Combine(*kind);

  ctx.reply().Integer(result.size());
  if (result.size() == 0) {
    if (ctx.Delete(target) && after_7_2) ctx.ReplicateAs({"DEL", target});
  } else {
    if (after_7_2) ctx.ReplicateAs({"SET", target, {result.data(), result.size()}});
    ctx.db().Store(Entry::OfRaw(target, std::move(result)));
    ctx.Changed(target, Event::kString, "set");
  }
  return Ok();
}

enum class Overflow { kWrap, kSaturate, kFail };

// One GET, SET or INCRBY of a BITFIELD.
struct FieldOperation {
  enum class Kind { kGet, kSet, kIncrement };

  Kind kind;
  Overflow overflow;
  bool is_signed = false;
  unsigned width = 0;
  uint64_t offset = 0;
  int64_t operand = 0;

  void ReadArguments(const CommandContext& ctx, ArgParser& args) {
    const std::string_view type = args.String();
    is_signed = type.starts_with('i');
    const bool known = is_signed || type.starts_with('u');
    const int64_t bits = known ? ParseInteger(type.substr(1)).value_or(0) : 0;
    if (bits < 1 || bits > (is_signed ? 64 : 63)) {
      return args.Fail(
          ErrorText{"ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not "
                    "supported but i64 is."});
    }
    width = static_cast<unsigned>(bits);
    offset = ReadOffset(ctx, args, width);
    if (kind != Kind::kGet) operand = args.Integer();
  }

  // The number that the low `width` bits stand for.
  int64_t Wrap(uint64_t bits) const {
    const unsigned spare = 64 - width;
    return is_signed ? static_cast<int64_t>(bits << spare) >> spare
                     : static_cast<int64_t>(bits << spare >> spare);
  }

  // What the field holds after a write; nothing if the write overflows and is to fail.
  std::optional<int64_t> Outcome(int64_t before) const {
    const __int128_t max = (__int128_t{1} << (is_signed ? width - 1 : width)) - 1;
    __int128_t exact = operand;
    if (kind == Kind::kIncrement) {
      exact += before;
    } else if (!is_signed || (width < 64 && max - operand > INT64_MAX)) {
      // In Redis these negative values overflow upwards, and its replica must store the same.
      exact = static_cast<uint64_t>(operand);
    }
    const __int128_t clamped = std::clamp<__int128_t>(exact, is_signed ? -max - 1 : 0, max);
    if (clamped != exact && overflow == Overflow::kFail) return std::nullopt;
    return Wrap(static_cast<uint64_t>(overflow == Overflow::kWrap ? exact : clamped));
  }
};

Overflow ReadOverflow(ArgParser& args) {
  if (args.Keyword("sat")) return Overflow::kSaturate;
  if (args.Keyword("fail")) return Overflow::kFail;
  if (!args.Keyword("wrap")) args.Fail(ErrorText{"ERR Invalid OVERFLOW type specified"});
  return Overflow::kWrap;
}

Result<std::vector<FieldOperation>> ReadFieldOperations(const CommandContext& ctx,
                                                        ArgParser& args) {
  using enum FieldOperation::Kind;
  std::vector<FieldOperation> operations;
  Overflow overflow = Overflow::kWrap;
  while (true) {
    const size_t words = args.remaining();
    if (words >= 2 && args.Keyword("overflow")) {
      overflow = ReadOverflow(args);
      continue;
    }
    if (words >= 3 && args.Keyword("get")) {
      operations.push_back({kGet, overflow});
    } else if (words >= 4 && args.Keyword("set")) {
      operations.push_back({kSet, overflow});
    } else if (words >= 4 && args.Keyword("incrby")) {
      operations.push_back({kIncrement, overflow});
    } else {
      break;
    }
    operations.back().ReadArguments(ctx, args);
  }
  REDOUBT_TRY(args.Finish());
  return operations;
}

// Writes the operation's reply, and returns whether the string changed.
bool Perform(const FieldOperation& operation, RawString& string, RespWriter& reply) {
  using enum FieldOperation::Kind;
  const int64_t before = operation.Wrap(ReadBits(string.view(), operation.offset, operation.width));
  const std::optional<int64_t> after = operation.kind == kGet ? before : operation.Outcome(before);
  after ? reply.Integer(operation.kind == kIncrement ? *after : before) : reply.Null();
  if (!after || *after == before) return false;
  WriteBits(string.bytes(), operation.offset, operation.width, *after);
  return true;
}

Status ReadFields(CommandContext& ctx, std::string_view key,
                  std::span<const FieldOperation> operations) {
  REDOUBT_TRY_ASSIGN(const Entry* entry, ctx.db().ReadString(key));
  NumberBuffer digits;
  const std::string_view bytes = BytesOf(entry, digits);
  ctx.reply().Array(operations.size());
  for (const FieldOperation& get : operations) {
    ctx.reply().Integer(get.Wrap(ReadBits(bytes, get.offset, get.width)));
  }
  return Ok();
}

template <bool kMayWrite>
Status BitField(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  REDOUBT_TRY_ASSIGN(const auto operations, ReadFieldOperations(ctx, args));
  uint64_t bits_needed = 0;
  for (const FieldOperation& operation : operations) {
    if (operation.kind == FieldOperation::Kind::kGet) continue;
    bits_needed = std::max(bits_needed, operation.offset + operation.width);
  }
  if (bits_needed == 0) return ReadFields(ctx, key, operations);
  if (!kMayWrite) return ErrorText{"ERR BITFIELD_RO only supports the GET subcommand"};

  REDOUBT_TRY_ASSIGN(const WritableBits bits, ForWriteUpTo(ctx, key, bits_needed - 1));
  // A string that grew has changed even if every write fails, and the replicas must follow.
  bool changed = bits.grew;
  ctx.reply().Array(operations.size());
  for (const FieldOperation& operation : operations) {
    changed |= Perform(operation, *bits.string, ctx.reply());
  }
  if (changed) ctx.Changed(key, Event::kString, "setbit");
  return Ok();
}

constexpr uint16_t kReads = key::kRO | key::kAccess;
constexpr uint16_t kModifies = key::kRW | key::kAccess | key::kUpdate;

// clang-format off
constexpr CommandSpec kBitmapCommands[] = {
    {"bitcount", -2, kReadOnly, acl::kBitmap, {KeyAt(1, kReads)}, BitCount,
     "Counts the bits that are set."},
    {"bitfield", -2, kWrite | kDenyOom, acl::kBitmap, {KeyAt(1, kModifies | key::kVariableFlags)},
     BitField<true>, "Reads and changes integers of any width inside a string."},
    {"bitfield_ro", -2, kReadOnly | kFast, acl::kBitmap, {KeyAt(1, kReads)}, BitField<false>,
     "Reads integers of any width inside a string."},
    {"bitop", -4, kWrite | kDenyOom, acl::kBitmap,
     {KeyAt(2, key::kOW | key::kUpdate), KeysFrom(3, kReads)}, BitOp,
     "Combines strings bit by bit, and stores the result."},
    {"bitpos", -3, kReadOnly, acl::kBitmap, {KeyAt(1, kReads)}, BitPos,
     "Finds the first bit that is set, or the first that is clear."},
    {"getbit", 3, kReadOnly | kFast, acl::kBitmap, {KeyAt(1, kReads)}, GetBit,
     "Reads one bit."},
    {"setbit", 4, kWrite | kDenyOom, acl::kBitmap, {KeyAt(1, kModifies)}, SetBit,
     "Writes one bit and gives what it was."},
};
// clang-format on

}  // namespace

CommandFamily BitmapCommands() { return {"bitmap", kBitmapCommands}; }

}  // namespace redoubt
