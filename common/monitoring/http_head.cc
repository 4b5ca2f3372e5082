#include "common/monitoring/http_head.h"

#include <boost/beast/http/empty_body.hpp>
#include <boost/beast/http/parser.hpp>

namespace redoubt {

namespace http = boost::beast::http;

std::optional<HttpHead> ParseHttpHead(std::string_view text) {
  http::request_parser<http::empty_body> parser;
  // The caller bounds the head, and no body is ever read.
  parser.header_limit(UINT32_MAX);
  parser.body_limit(UINT64_MAX);
  boost::beast::error_code error;
  parser.put(boost::asio::buffer(text.data(), text.size()), error);
  if (error == http::error::need_more) {
    // The parser looks at nothing before the head's end, which another protocol never sends.
    const bool may_be_http = text.empty() || (text[0] >= 'A' && text[0] <= 'Z');
    return may_be_http ? std::nullopt : std::optional(HttpHead{});
  }
  if (error) return HttpHead{};
  const auto& request = parser.get();
  return HttpHead{std::string(request.method_string()), std::string(request.target()),
                  std::string(request[http::field::authorization])};
}

std::string_view HttpReason(int status) {
  const auto reason = http::obsolete_reason(http::int_to_status(static_cast<unsigned>(status)));
  return {reason.data(), reason.size()};
}

}  // namespace redoubt
