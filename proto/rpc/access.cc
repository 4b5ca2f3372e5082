#include "proto/rpc/access.h"

#include "common/acl/categories.h"
#include "common/acl/users.h"

namespace redoubt {

Status CheckProtectedMode(const Caller& caller, const AclUsers& users, bool protected_mode) {
  if (protected_mode && !caller.admitted && !caller.local &&
      users.default_user().needs_no_password()) {
    return Error(
        "protected mode admits only loopback; set 'requirepass' there, or 'protected-mode no'");
  }
  return Ok();
}

Status CheckAccess(const Caller& caller, const AclUsers& users, bool protected_mode,
                   std::string_view command, std::string_view categories) {
  REDOUBT_TRY(CheckProtectedMode(caller, users, protected_mode));
  const auto& [name, password] = caller.login;
  const std::string_view who = name.empty() ? AclUsers::kDefaultName : name;
  const AclUser* user = caller.admitted ? users.Find(who) : users.LogIn(who, password);
  if (user == nullptr)
    return Error("{}", password.empty() ? "a password is required" : "wrong user or password");
  if (user->MayRun(command, AclCategories(categories))) return Ok();
  return Error("the user {} may not run '{}'", user->name(), command);
}

}  // namespace redoubt
