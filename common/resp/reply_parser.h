// Reads replies, for the places where we are the client: a replica's handshake, a sentinel
// watching a stock node, a script's calls.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/result.h"

namespace redoubt {

struct RespValue {
  // Each is its first byte on the wire. RESP2's null string and null array read as kNull.
  enum class Type : char {
    kSimple = '+',
    kError = '-',
    kInteger = ':',
    kBulk = '$',
    kArray = '*',
    kNull = '_',
    kDouble = ',',
    kBool = '#',
    kBigNumber = '(',
    kVerbatim = '=',
    kMap = '%',
    kSet = '~',
    kPush = '>',
  };

  Type type = Type::kNull;
  // Of kInteger and kBool.
  int64_t integer = 0;
  // Of the other scalars; a verbatim string keeps its "txt:".
  std::string text;
  // A map's are key, value, key, value.
  std::vector<RespValue> elements;
};

inline constexpr int kMaxReplyDepth = 64;

// Takes one reply off the front of `input`; nothing, with `input` as it was, if it is incomplete.
// Attributes are skipped.
Result<std::optional<RespValue>> ParseReply(std::string_view& input);

}  // namespace redoubt
