#include "node/commands/scan.h"

#include "common/glob.h"

namespace redoubt {
namespace {

// Each process hashes keys in its own way, so a cursor from another one would skip some. For a
// client that may move between nodes, the bits above a table's own say where the cursor was made.
// The result has at most 14 digits, which Lua and JavaScript keep exactly.
constexpr int kTableCursorBits = 32;
constexpr uint64_t kCursorOrigins = (1 << 14) - 1;

}  // namespace

Scan::Scan(CommandContext& ctx) : reply_(ctx.reply()) {
  if (ctx.keyspace().caller().roams)
    origin_ = (1 + ctx.keyspace().cursor_origin() % kCursorOrigins) << kTableCursorBits;
}

Status Scan::ReadCursor(ArgParser& args) {
  const std::optional<uint64_t> cursor = ParseUnsigned(args.String());
  if (!cursor) return ErrorText{"ERR invalid cursor"};
  cursor_ = *cursor;
  if (origin_ != 0) cursor_ = (cursor_ ^ origin_) >> kTableCursorBits == 0 ? cursor_ ^ origin_ : 0;
  return Ok();
}

Status Scan::ReadOptions(ArgParser& args, Of what) {
  while (true) {
    if (args.Keyword("novalues")) {
      if (what != Of::kHash) return ErrorText{"ERR NOVALUES option can only be used in HSCAN"};
      names_only_ = true;
    } else if (args.Keyword("noscores")) {
      if (what != Of::kSortedSet) return ErrorText{"ERR NOSCORES option can only be used in ZSCAN"};
      names_only_ = true;
    } else if (args.remaining() < 2) {
      break;
    } else if (args.Keyword("count")) {
      count_ = args.Integer();
      if (count_ < 1) args.Fail(errors::kSyntax);
    } else if (args.Keyword("match")) {
      pattern_ = args.String();
    } else if (what == Of::kKeys && args.Keyword("type")) {
      type_ = args.String();
    } else {
      break;
    }
  }
  return args.Finish();
}

void Scan::Reply(Step step) {
  // Bounds the work on a table that is mostly empty.
  constexpr int64_t kStepsPerElement = 10;
  const size_t mark = reply_.Mark();
  int64_t steps = 0;
  do {
    cursor_ = step(cursor_);
  } while (cursor_ != 0 && offered_ < count_ && ++steps / kStepsPerElement < count_);

  if (cursor_ != 0) cursor_ |= origin_;
  reply_.ArrayAt(mark, written_);
  NumberBuffer digits;
  const std::string_view next = FormatInteger(static_cast<int64_t>(cursor_), digits);
  reply_.buffer().Insert(mark, fmt::format("*2\r\n${}\r\n{}\r\n", next.size(), next));
}

void Scan::ReplyEmpty() {
  Reply([](uint64_t) { return 0; });
}

bool Scan::Matches(std::string_view name) {
  ++offered_;
  return !pattern_ || GlobMatch(*pattern_, name);
}

void Scan::Offer(std::string_view name) {
  if (!Matches(name)) return;
  reply_.Bulk(name);
  ++written_;
}

void Scan::Offer(std::string_view name, std::string_view value) {
  if (names_only_) return Offer(name);
  if (!Matches(name)) return;
  reply_.Bulk(name);
  reply_.Bulk(value);
  written_ += 2;
}

}  // namespace redoubt
