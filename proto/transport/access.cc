#include "proto/transport/access.h"

#include "common/text.h"

namespace redoubt {

Status CheckAccess(const Caller& caller, std::string_view password, bool protected_mode) {
  if (password.empty()) {
    if (caller.local || !protected_mode) return Ok();
    return Error(
        "protected mode admits only loopback; set 'requirepass' there, or 'protected-mode no'");
  }
  if (caller.login.password.empty()) return Error("a password is required");
  const bool default_user = caller.login.user.empty() || caller.login.user == "default";
  if (EqualsConstantTime(caller.login.password, password) && default_user) return Ok();
  return Error("wrong user or password");
}

}  // namespace redoubt
