#include "common/resp/reply_parser.h"

#include "common/numbers.h"
#include "common/text.h"

namespace redoubt {
namespace {

using Type = RespValue::Type;

// Each of these gives false if the input ends too soon.
Result<bool> ReadValue(std::string_view& input, int depth, RespValue& value);

Result<bool> ReadElements(std::string_view& input, uint64_t count, int depth, RespValue& value) {
  if (depth >= kMaxReplyDepth) return Error("a reply is nested over {} deep", kMaxReplyDepth);
  for (uint64_t i = 0; i < count; ++i) {
    REDOUBT_TRY_ASSIGN(const bool whole,
                       ReadValue(input, depth + 1, value.elements.emplace_back()));
    if (!whole) return false;
  }
  return true;
}

Result<bool> ReadSized(std::string_view& input, char marker, uint64_t size, int depth,
                       RespValue& value) {
  if (marker == '$' || marker == '=') {
    if (input.size() < size + 2) return false;
    value.text = input.substr(0, size);
    input.remove_prefix(size + 2);
    return true;
  }
  const bool pairs = marker == '%' || marker == '|';
  REDOUBT_TRY_ASSIGN(const bool whole, ReadElements(input, pairs ? size * 2 : size, depth, value));
  if (!whole || marker != '|') return whole;
  value = {};
  return ReadValue(input, depth + 1, value);
}

Result<bool> ReadValue(std::string_view& input, int depth, RespValue& value) {
  const size_t end = input.find("\r\n", 1);
  if (end == std::string_view::npos) return false;
  const char marker = input[0];
  const std::string_view line = input.substr(1, end - 1);
  input.remove_prefix(end + 2);
  value.type = static_cast<Type>(marker);

  if (std::string_view("+-,(_#").find(marker) != std::string_view::npos) {
    value.text = line;
    value.integer = marker == '#' && line == "t" ? 1 : 0;
    return true;
  }
  const std::optional<int64_t> number = ParseInteger(line);
  if (!number || std::string_view(":$=*%~>|").find(marker) == std::string_view::npos) {
    return Error("not a RESP reply: {}", Quote(marker + std::string(line.substr(0, 64))));
  }
  if (marker == ':') {
    value.integer = *number;
  } else if (*number < 0) {
    value.type = Type::kNull;
  } else {
    return ReadSized(input, marker, *number, depth, value);
  }
  return true;
}

}  // namespace

Result<std::optional<RespValue>> ParseReply(std::string_view& input) {
  std::string_view rest = input;
  RespValue value;
  REDOUBT_TRY_ASSIGN(const bool whole, ReadValue(rest, 0, value));
  if (!whole) return std::nullopt;
  input = rest;
  return value;
}

}  // namespace redoubt
