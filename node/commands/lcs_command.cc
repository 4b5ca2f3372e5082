// LCS: the longest common subsequence of two strings.
#include <algorithm>
#include <string>
#include <vector>

#include "node/commands/context.h"
#include "node/commands/families.h"

namespace redoubt {
namespace {

// A stretch that the two strings share.
struct Stretch {
  size_t in_a;
  size_t in_b;
  size_t length;
};

// Last first. Where there is a choice, it makes the one that Redis's replies show.
std::vector<Stretch> CommonStretches(std::string_view a, std::string_view b) {
  // Only the way back is needed afterwards, so one bit a cell and two rows of lengths will do.
  std::vector<bool> shorten_a(a.size() * b.size());
  std::vector<uint32_t> above(b.size() + 1);
  std::vector<uint32_t> row(b.size() + 1);
  for (size_t i = 0; i < a.size(); ++i) {
    for (size_t j = 0; j < b.size(); ++j) {
      row[j + 1] = a[i] == b[j] ? above[j] + 1 : std::max(above[j + 1], row[j]);
      shorten_a[i * b.size() + j] = above[j + 1] > row[j];
    }
    row.swap(above);
  }

  std::vector<Stretch> matches;
  for (size_t i = a.size(), j = b.size(); i > 0 && j > 0;) {
    size_t length = 0;
    for (; i > 0 && j > 0 && a[i - 1] == b[j - 1]; --i, --j) ++length;
    if (length > 0) {
      matches.push_back({i, j, length});
    } else {
      --(shorten_a[(i - 1) * b.size() + j - 1] ? i : j);
    }
  }
  return matches;
}

void ReplyStretches(RespWriter& reply, std::vector<Stretch> matches, int64_t min_length,
                    bool with_lengths) {
  std::erase_if(matches, [&](const Stretch& match) {
    return static_cast<int64_t>(match.length) < min_length;
  });
  reply.Array(matches.size());
  for (const Stretch& match : matches) {
    reply.Array(with_lengths ? 3 : 2);
    for (const size_t start : {match.in_a, match.in_b}) {
      reply.Array(2);
      reply.Integer(start);
      reply.Integer(start + match.length - 1);
    }
    if (with_lengths) reply.Integer(match.length);
  }
}

Status Lcs(CommandContext& ctx, ArgParser& args) {
  const Result<const Entry*> first = ctx.db().ReadString(args.String());
  const Result<const Entry*> second = ctx.db().ReadString(args.String());
  if (!first.ok() || !second.ok())
    return ErrorText{"ERR The specified keys must contain string values"};
  bool only_length = false;
  bool indexes = false;
  bool with_lengths = false;
  int64_t min_length = 0;
  while (!args.AtEnd()) {
    if (args.Keyword("len")) {
      only_length = true;
    } else if (args.Keyword("idx")) {
      indexes = true;
    } else if (args.Keyword("withmatchlen")) {
      with_lengths = true;
    } else if (args.Keyword("minmatchlen")) {
      min_length = args.Integer();
    } else {
      break;
    }
  }
  REDOUBT_TRY(args.Finish());
  if (only_length && indexes)
    return ErrorText{"ERR If you want both the length and indexes, please just use IDX."};

  NumberBuffer a_digits;
  NumberBuffer b_digits;
  const std::string_view a = *first != nullptr ? (*first)->text(a_digits) : "";
  const std::string_view b = *second != nullptr ? (*second)->text(b_digits) : "";
  // Redis's limit, which here bounds the time taken.
  if ((a.size() + 1) * (b.size() + 1) > static_cast<size_t>(ctx.limits().proto_max_bulk_len) / 4) {
    return ErrorText{
        "ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len"};
  }
  std::vector<Stretch> matches = CommonStretches(a, b);
  std::string common;
  for (auto match = matches.rbegin(); match != matches.rend(); ++match)
    common += a.substr(match->in_a, match->length);

  RespWriter& reply = ctx.reply();
  if (indexes) {
    reply.Map(2);
    reply.Bulk("matches");
    ReplyStretches(reply, std::move(matches), min_length, with_lengths);
    reply.Bulk("len");
  }
  indexes || only_length ? reply.Integer(common.size()) : reply.Bulk(common);
  return Ok();
}

constexpr CommandSpec kLcsCommands[] = {
    {"lcs",
     -3,
     kReadOnly,
     acl::kString,
     {KeysFrom(1, key::kRO | key::kAccess, 1)},
     Lcs,
     "Finds the longest subsequence that two strings share."},
};

}  // namespace

CommandFamily LcsCommands() { return {"string", kLcsCommands}; }

}  // namespace redoubt
