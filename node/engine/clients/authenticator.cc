#include "node/engine/clients/authenticator.h"

namespace redoubt {

void Authenticator::Greet(Client& client) const {
  client.user = &users_.default_user();
  client.authenticated = client.user->needs_no_password();
  if (client.session != nullptr) client.session->OnLogin(std::nullopt);
}

Status Authenticator::Authenticate(Client& client, std::string_view user,
                                   std::string_view password) const {
  const AclUser* known = users_.LogIn(user, password);
  if (known == nullptr) {
    if (on_refusal_) on_refusal_(client, user);
    return ErrorText{"WRONGPASS invalid username-password pair or user is disabled."};
  }
  if (!client.replays()) client.user = known;
  client.authenticated = true;
  if (client.session != nullptr) client.session->OnLogin(password);
  return Ok();
}

}  // namespace redoubt
