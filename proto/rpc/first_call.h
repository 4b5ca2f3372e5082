// As much HTTP/2 as it takes to learn who is calling, and to turn them away in gRPC's terms.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "proto/rpc/access.h"

namespace redoubt {

inline constexpr const char* kUserKey = "redoubt-user-bin";
inline constexpr const char* kPasswordKey = "redoubt-password-bin";

// A client waits for the server's settings before it calls. These change nothing.
inline constexpr std::string_view kEmptySettingsFrame{"\0\0\0\4\0\0\0\0\0", 9};

// The first call on a connection, with its headers still compressed.
struct FirstCall {
  // As HTTP/2 counts them. It is below gRPC's own limit, which gRPC 1.51 may answer by aborting.
  static constexpr size_t kMaxHeaderBytes = 8000;
  // Of all that a client sends up to the end of those headers.
  static constexpr size_t kMaxInputBytes = 16 << 10;

  struct Headers {
    std::string method;
    Login login;
  };

  // `input` is all that the client has sent. Nothing if that is not enough.
  static Result<std::optional<FirstCall>> Find(std::string_view input);
  Result<Headers> Decode() const;

  uint32_t stream = 0;
  std::string header_block;
};

// Frames that end the call on `stream` with that gRPC status, and then the connection.
std::string RefuseCall(uint32_t stream, int code, std::string_view message);
// A frame that ends a connection which has made no call.
std::string RefuseConnection(std::string_view message);

}  // namespace redoubt
