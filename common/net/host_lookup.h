#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "common/net/reactor.h"

namespace redoubt {

// The IP addresses of one host, kept across lookups, so that a slow or failing name service delays
// only the first. Lookups run on another thread, one at a time.
//
// Thread: the reactor's.
class HostLookup {
 public:
  // `on_done` follows every lookup, failed or not. An IP address needs none.
  HostLookup(Reactor& reactor, std::string host, Reactor::Task on_done = {});
  ~HostLookup();

  // Starts a lookup, unless one is running or ended less than `max_age` ago.
  void Refresh(Duration max_age);
  bool running() const { return running_; }

  // From the last lookup that succeeded.
  const std::vector<std::string>& addresses() const { return addresses_; }
  // Of the last lookup.
  const Status& status() const { return status_; }

 private:
  struct Mailbox;

  void Finish(Result<std::vector<std::string>> found);

  Reactor& reactor_;
  std::string host_;
  Reactor::Task on_done_;
  std::shared_ptr<Mailbox> mailbox_;  // Null for an IP address.
  std::vector<std::string> addresses_;
  Status status_;
  MonoTime ended_at_ = MonoTime::min();
  bool running_ = false;
};

}  // namespace redoubt
