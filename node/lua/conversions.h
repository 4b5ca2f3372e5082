// Between RESP and Lua's values, by Redis's rules.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "common/resp/writer.h"
#include "common/result.h"

struct lua_State;

namespace redoubt {

// The errors in a script's reply, at any depth.
struct ReplyErrors {
  bool any = false;
  // The beginnings of those that the error statistics have not seen.
  std::vector<std::string> uncounted{};
};

}  // namespace redoubt

namespace redoubt::lua {

// Marks the table of an error that the error statistics have seen. Scripts can read it.
inline constexpr std::string_view kCountedField = "ignore_error_stats_update";

// Pushes a command's reply, which is whole and well formed.
void PushReply(lua_State* state, std::string_view reply);

// Pushes {err = text}, with "ERR " in front if the text is a single word.
void PushError(lua_State* state, std::string_view text);

struct ReplyRules {
  // After redis.setresp(3), booleans are sent as such; otherwise as 1 and null.
  bool booleans;
  size_t max_bytes;
};

// Writes the value on top as a reply, or fails and writes nothing. It runs no Lua code.
Status WriteReply(lua_State* state, RespWriter& out, ReplyRules rules, ReplyErrors& errors);

// Without the line breaks at its end.
std::string_view TrimLineBreaks(std::string_view text);

}  // namespace redoubt::lua
