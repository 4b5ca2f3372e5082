// Redis's error texts that more than one family uses. kWrongType comes with Database.
#pragma once

#include "common/result.h"

namespace redoubt::errors {

inline constexpr ErrorText kSyntax{"ERR syntax error"};
inline constexpr ErrorText kNotInteger{"ERR value is not an integer or out of range"};
inline constexpr ErrorText kNotFloat{"ERR value is not a valid float"};
inline constexpr ErrorText kNotPositive{"ERR value is out of range, must be positive"};
inline constexpr ErrorText kNoSuchKey{"ERR no such key"};
inline constexpr ErrorText kIndexOutOfRange{"ERR index out of range"};
inline constexpr ErrorText kDbOutOfRange{"ERR DB index is out of range"};
inline constexpr ErrorText kIncrementOverflow{"ERR increment or decrement would overflow"};
inline constexpr ErrorText kIncrementNotFinite{"ERR increment would produce NaN or Infinity"};
inline constexpr ErrorText kStringTooLong{
    "ERR string exceeds maximum allowed size (proto-max-bulk-len)"};

inline Status WrongArity(std::string_view command) {
  return Error("ERR wrong number of arguments for '{}' command", command);
}

inline Status NotInCluster(std::string_view command) {
  return Error("ERR {} is not allowed in cluster mode", command);
}

}  // namespace redoubt::errors
