#pragma once

#include <functional>
#include <string_view>
#include <vector>

#include "common/acl/users.h"
#include "node/engine/clients/client.h"

namespace redoubt {

// Holds the users, and logs clients in as one of them. AccessControl makes the changes.
// Thread: the reactor's.
class Authenticator {
 public:
  using OnRefusal = std::function<void(Client&, std::string_view user)>;

  // Whether the default user needs no password, which is when protected mode applies.
  bool open() const { return users_.default_user().needs_no_password(); }
  // Makes the client what a new connection is.
  void Greet(Client& client) const;
  Status Authenticate(Client& client, std::string_view user, std::string_view password) const;

  const AclUsers& users() const { return users_; }
  void OnUsersChanged(std::function<void()> hook) { change_hooks_.push_back(std::move(hook)); }

 private:
  friend class AccessControl;

  AclUsers users_;
  OnRefusal on_refusal_;
  std::vector<std::function<void()>> change_hooks_;
};

}  // namespace redoubt
