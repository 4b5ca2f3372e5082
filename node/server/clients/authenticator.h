#pragma once

#include <string>
#include <string_view>

#include "common/result.h"
#include "node/server/clients/client.h"

namespace redoubt {

class Config;

// Checks credentials against `requirepass`.
class Authenticator {
 public:
  explicit Authenticator(Config& config);

  // Whether the default user needs no password, which is when protected mode applies.
  bool open() const { return password_.empty(); }
  // Makes the client what a new connection is.
  void Greet(Client& client) const { client.authenticated = open(); }
  Status Authenticate(Client& client, std::string_view user, std::string_view password) const;

 private:
  const std::string& password_;
};

}  // namespace redoubt
