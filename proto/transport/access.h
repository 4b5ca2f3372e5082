// Who may use a control port.
#pragma once

#include <string>
#include <string_view>

#include "common/result.h"

namespace redoubt {

// As for AUTH. An empty user is `default`.
struct Login {
  std::string user;
  std::string password;

  bool operator==(const Login&) const = default;
};

// The far end of an incoming call.
struct Caller {
  std::string host;  // Its IP address.
  bool local = false;
  Login login;
};

// The rules of the data port: with a `password` the caller must know it, and without one protected
// mode admits only loopback. The error is fit to send to the caller.
Status CheckAccess(const Caller& caller, std::string_view password, bool protected_mode);

}  // namespace redoubt
