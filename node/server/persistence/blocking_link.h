#pragma once

#include <string>
#include <string_view>

#include "common/clock.h"
#include "common/file.h"
#include "common/resp/reply_parser.h"
#include "common/result.h"

namespace redoubt {

// A connection to another server that the reactor waits for, as MIGRATE must to be atomic. Each
// wait for the peer is bounded by the timeout. Errors are worded for a client.
class BlockingLink {
 public:
  static Result<BlockingLink> Connect(const std::string& host, int port, Millis timeout);

  Status Send(std::string_view bytes);
  Result<RespValue> Receive();

 private:
  explicit BlockingLink(Fd socket) : socket_(std::move(socket)) {}

  Fd socket_;
  std::string input_;
};

}  // namespace redoubt
