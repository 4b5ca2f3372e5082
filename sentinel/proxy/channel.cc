#include "sentinel/proxy/channel.h"

#include <algorithm>

#include "common/resp/writer.h"

namespace redoubt::proxy {

bool HasCode(std::string_view error, std::string_view code) {
  return error.substr(0, error.find(' ')) == code;
}

bool IsPassingRefusal(std::string_view error) {
  constexpr std::string_view kCodes[] = {"TRYAGAIN", "LOADING", "MASTERDOWN", "BUSY", "READONLY"};
  return std::ranges::any_of(kCodes, [&](std::string_view code) { return HasCode(error, code); });
}

Outcome Refuse(Cause cause, std::string_view error, ByteBuffer& to_client) {
  RespWriter(to_client).Error(error);
  return Outcome::GiveUp(cause, error);
}

}  // namespace redoubt::proxy
