#pragma once

#include <functional>
#include <memory>
#include <string>

#include "common/acl/users.h"
#include "common/clock.h"
#include "common/net/connection.h"
#include "common/resp/request_parser.h"
#include "common/resp/tracking_options.h"
#include "common/resp/writer.h"

namespace redoubt::sentinel {

// One RESP connection to a sentinel. Thread: the reactor's, which owns it.
class Client final : public Connection {
 public:
  using Callback = std::function<void(Client&)>;

  Client(Callback on_input, Callback on_closed)
      : on_input_(std::move(on_input)), on_closed_(std::move(on_closed)) {}

  RespWriter reply() { return RespWriter(output(), protocol); }
  std::string_view user_name() const {
    return user != nullptr ? user->name() : AclUsers::kDefaultName;
  }

  uint64_t id = 0;
  int protocol = 2;
  const AclUser* user = nullptr;  // Null until it has logged in.
  std::string name;
  std::string library_name;
  std::string library_version;
  std::string_view last_command = "NULL";
  MonoTime connected_at = MonoClock::now();
  MonoTime active_at = connected_at;
  RequestParser parser;
  std::unique_ptr<TrackingOptions> tracking;
  bool no_evict = false;
  bool replies_off = false;
  bool skips_next_reply = false;
  bool muted = false;      // The reply to the present command is dropped.
  bool suspended = false;  // Its next request waits; see FrontEnd::Suspend.
  bool dismissed = false;  // It is closed once the running command has replied.

 private:
  void OnInput() override { on_input_(*this); }
  void OnClosed() override { on_closed_(*this); }

  Callback on_input_;
  Callback on_closed_;
};

}  // namespace redoubt::sentinel
