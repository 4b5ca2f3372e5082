#pragma once

#include <memory>
#include <optional>

#include "common/net/reactor.h"

namespace redoubt {

// A socket, perhaps with TLS. Unlike a Connection it is read only on demand, so that its user can
// make the peer wait, and it can be passed on.
//
// Thread: the reactor's. It may be destroyed from its tasks.
class Wire {
 public:
  // `filter` may be null.
  Wire(Reactor& reactor, Fd socket, std::unique_ptr<StreamFilter> filter);

  // Appends some of what has arrived, and gives its size on the network. Fails at the end of input.
  Result<size_t> Read(ByteBuffer& plain);
  // Only once a filter has yielded input. What a broken socket cannot take is dropped.
  void Write(std::string_view plain);

  void WhenReadable(Reactor::Task task) { watch_->WhenReadable(std::move(task)); }
  // Runs it at once if all is sent.
  void WhenSent(Reactor::Task task);

  int fd() const { return socket_.get(); }
  bool encrypted() const { return filter_ != nullptr; }
  Fd TakeSocket();

 private:
  ByteBuffer& unsent() { return filter_ != nullptr ? filter_->outgoing() : unsent_; }
  void Flush();

  Fd socket_;
  std::optional<FdWatch> watch_;
  std::unique_ptr<StreamFilter> filter_;
  ByteBuffer unsent_;
  bool blocked_ = false;
  Reactor::Task on_sent_;
};

}  // namespace redoubt
