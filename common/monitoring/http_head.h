// The little that we need of HTTP's syntax. Only its source sees the parser's heavy headers.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace redoubt {

struct HttpHead {
  std::string method;
  std::string target;  // Empty if the request is malformed.
  std::string authorization;
};

// `text` is a request from its first byte on. Nothing while its head is incomplete.
std::optional<HttpHead> ParseHttpHead(std::string_view text);

// "Not Found" for 404.
std::string_view HttpReason(int status);

}  // namespace redoubt
