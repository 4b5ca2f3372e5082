#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "common/clock.h"
#include "common/file.h"
#include "common/net/stream_filter.h"
#include "common/resp/reply_parser.h"
#include "common/result.h"

namespace redoubt {

// A connection to a server that its thread waits for: for tools, and for MIGRATE, which must be
// atomic. Each wait for the peer is bounded by the timeout, however often a signal interrupts it.
// Looking up the name and connecting count as one wait.
class BlockingLink {
 public:
  // `filter` is TLS, or null.
  static Result<BlockingLink> Connect(const std::string& host, int port, Millis timeout,
                                      std::unique_ptr<StreamFilter> filter = nullptr);

  Status Send(std::string_view bytes);
  Result<RespValue> Receive(size_t max_bytes = 64 << 10);

  // For what is not RESP: the bytes that have arrived, and a wait for more.
  ByteBuffer& input() { return input_; }
  Status ReceiveMore();
  // Without its line break.
  Result<std::string> ReceiveLine();

 private:
  BlockingLink(Fd socket, Millis timeout, std::unique_ptr<StreamFilter> filter)
      : socket_(std::move(socket)), timeout_(timeout), filter_(std::move(filter)) {}

  Status SendRaw(std::string_view bytes);
  Status SendOutgoing();

  Fd socket_;
  Millis timeout_;
  std::unique_ptr<StreamFilter> filter_;
  ByteBuffer undecoded_;
  ByteBuffer input_;
};

}  // namespace redoubt
