#include "node/server/clients/authenticator.h"

#include "common/text.h"
#include "node/server/config/config.h"

namespace redoubt {

Authenticator::Authenticator(Config& config) : password_(config.Text("requirepass")) {}

Status Authenticator::Authenticate(Client& client, std::string_view user,
                                   std::string_view password) const {
  if (user != "default" || !(open() || EqualsConstantTime(password, password_))) {
    return ErrorText{"WRONGPASS invalid username-password pair or user is disabled."};
  }
  client.authenticated = true;
  return Ok();
}

}  // namespace redoubt
