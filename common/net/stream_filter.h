// Stands between a socket and the bytes that its user sees: TLS. It does no I/O.
#pragma once

#include <string_view>

#include "common/byte_buffer.h"
#include "common/result.h"

namespace redoubt {

class StreamFilter {
 public:
  virtual ~StreamFilter() = default;

  // Appends what the arrived bytes stand for to `plain`, and may add to outgoing(). After a failure
  // the filter is of no more use.
  virtual Status Decode(std::string_view arrived, ByteBuffer& plain) = 0;
  // Adds a prefix of `plain` to outgoing(), and returns its length. That is 0 until established().
  virtual Result<size_t> Encode(std::string_view plain) = 0;
  // Adds the last words to outgoing().
  virtual void Finish() = 0;

  virtual bool established() const = 0;
  // The peer has said that it will send no more.
  virtual bool ended() const = 0;

  // For the socket. The sender consumes what it has sent.
  ByteBuffer& outgoing() { return outgoing_; }

 private:
  ByteBuffer outgoing_;
};

}  // namespace redoubt
