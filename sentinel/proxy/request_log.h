#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "common/byte_buffer.h"
#include "common/resp/request_parser.h"

namespace redoubt::proxy {

// One client's requests that may have to be sent again. An offset counts their bytes from the start
// of the session.
//
// Invariant: it holds only whole requests, and none of them is a command that controls the session.
class RequestLog {
 public:
  // Moves whole requests from the front of `input` into the log, until `room` bytes have been
  // added. Returns false if it stopped at a request that is malformed or beyond the limits.
  bool Take(std::string_view& input, const RequestLimits& limits, size_t room);
  // After Take has returned false.
  const std::string& error() const { return parser_.error(); }

  uint64_t end() const { return begin_ + bytes_.size(); }
  size_t size() const { return bytes_.size(); }
  // For both, `offset` must be within the log, or at its end.
  std::string_view From(uint64_t offset) const { return bytes_.view().substr(offset - begin_); }
  void ForgetBefore(uint64_t offset) {
    bytes_.Consume(offset - begin_);
    begin_ = offset;
  }

  void Trim(size_t keep) { bytes_.Trim(keep); }

 private:
  RequestParser parser_;
  ByteBuffer bytes_;
  uint64_t begin_ = 0;
};

}  // namespace redoubt::proxy
