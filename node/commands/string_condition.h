// The comparisons with a key's present string on which SET and DELEX can depend.
#pragma once

#include <array>
#include <optional>
#include <string_view>

#include "node/commands/arg_parser.h"
#include "node/keyspace/entry.h"

namespace redoubt {

// XXH3's 64 bits in hexadecimal. Client libraries compute the same by themselves.
using StringDigest = std::array<char, 16>;
StringDigest DigestOfString(std::string_view text);

struct StringCondition {
  // Takes IFEQ, IFNE, IFDEQ or IFDNE and its operand, if one of them comes next.
  static std::optional<StringCondition> Read(ArgParser& args);

  // A missing key, which is null, equals nothing. A key of another type is an error.
  Result<bool> HoldsFor(const Entry* entry) const;

  std::string_view operand;
  bool wants_equal = true;
  bool by_digest = false;
};

}  // namespace redoubt
