// What the encodings of a hash share. The time at which a field expires is called its deadline.
#pragma once

#include <string_view>

#include "common/function_ref.h"
#include "node/keyspace/entry.h"
#include "node/structures/listpack.h"

namespace redoubt {

// A real deadline is positive. kNoExpiry stands for none, and this leaves a field's as it is.
inline constexpr UnixMillis kKeepDeadline = kNoExpiry + 1;

constexpr bool IsDeadlineBefore(UnixMillis deadline, UnixMillis time) {
  return deadline != kNoExpiry && deadline < time;
}

// Valid until its hash changes.
struct HashField {
  Element value;
  UnixMillis deadline;
};

// The views last only for the call, and the visitor must not change the hash.
using FieldVisitor =
    FunctionRef<void(std::string_view field, std::string_view value, UnixMillis deadline)>;

}  // namespace redoubt
