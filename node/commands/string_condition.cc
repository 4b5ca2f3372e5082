#include "node/commands/string_condition.h"

#include <fmt/format.h>
#include <xxhash.h>

#include "node/keyspace/database.h"

namespace redoubt {

StringDigest DigestOfString(std::string_view text) {
  StringDigest digest;
  fmt::format_to(digest.data(), "{:016x}", XXH3_64bits(text.data(), text.size()));
  return digest;
}

std::optional<StringCondition> StringCondition::Read(ArgParser& args) {
  if (args.Keyword("ifeq")) return StringCondition{args.String()};
  if (args.Keyword("ifne")) return StringCondition{args.String(), /*wants_equal=*/false};
  const bool wants_equal = args.Keyword("ifdeq");
  if (!wants_equal && !args.Keyword("ifdne")) return std::nullopt;
  const std::string_view digest = args.String();
  // A malformed digest equals none, so IFDNE would always go ahead.
  if (digest.size() != StringDigest().size() ||
      digest.find_first_not_of("0123456789abcdefABCDEF") != std::string_view::npos) {
    args.Fail(ErrorText{"ERR must be exactly 16 hexadecimal characters"});
  }
  return StringCondition{digest, wants_equal, /*by_digest=*/true};
}

Result<bool> StringCondition::HoldsFor(const Entry* entry) const {
  if (entry == nullptr) return !wants_equal;
  if (!entry->is_string()) return kWrongType;
  NumberBuffer digits;
  const std::string_view text = entry->text(digits);
  if (!by_digest) return (text == operand) == wants_equal;
  const StringDigest digest = DigestOfString(text);
  return EqualsIgnoreCase({digest.data(), digest.size()}, operand) == wants_equal;
}

}  // namespace redoubt
