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
  // Its call was let in earlier. Like a client, it then outlives a change of password, but not the
  // loss of its user or of that user's right.
  bool admitted = false;
};

class AclUsers;

// Whether the caller could connect to the data port.
Status CheckProtectedMode(const Caller& caller, const AclUsers& users, bool protected_mode);

// The rules of the data port: whether the caller could connect there, log in, and run `command`,
// which is of those `categories`. The error is fit to send to the caller.
Status CheckAccess(const Caller& caller, const AclUsers& users, bool protected_mode,
                   std::string_view command,
                   std::string_view categories = "@admin @slow @dangerous");

}  // namespace redoubt
