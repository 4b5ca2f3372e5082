// Matchers for replies. They are not templates, so that tests compile quickly.
#pragma once

#include <gmock/gmock.h>

#include <ostream>
#include <string>
#include <string_view>

#include "common/resp/reply_parser.h"

namespace redoubt {

using ReplyMatcher = testing::Matcher<const RespValue&>;

// A reply on one line, with its types: +OK, -ERR why, 5, "bulk", nil, [1, "a"], ,1.5 for a double,
// #t, and %[...], ~[...] and >[...] for a map, a set and a push.
std::string Show(const RespValue& reply);
void PrintTo(const RespValue& reply, std::ostream* out);

// Matches the reply that Show writes as `shown`.
ReplyMatcher Is(std::string shown);
ReplyMatcher IsOk();
ReplyMatcher IsNil();
ReplyMatcher IsInteger(int64_t value);
ReplyMatcher IsBulk(std::string_view text);
ReplyMatcher IsError(std::string prefix);
ReplyMatcher IsArray(const std::vector<ReplyMatcher>& elements);

}  // namespace redoubt
