// Makes every change to the users, and applies the consequences to their clients, to the ACL guard
// and to CONFIG REWRITE.
//
// Invariant: no client points to a removed user, or stays subscribed to a channel that its user has
// lost. The guard is off exactly while nobody could be denied anything.
// Thread: the reactor's.
#pragma once

#include <set>
#include <string>

#include "common/acl/administration.h"
#include "node/acl/acl_guard.h"
#include "node/engine/clients/authenticator.h"

namespace redoubt {

class Clients;
class InfoRegistry;

class AccessControl final : public AclAdministration {
 public:
  AccessControl(Config& config, InfoRegistry& info, const CommandTable& table, Clients& clients,
                Dispatcher& dispatcher, Authenticator& authenticator,
                const Subscriptions& subscriptions, const ClientDescriber& describer);

  // Reads `requirepass` and the `user` lines or the ACL file. Call it once all commands are in the
  // table, and before any port is open.
  Status Start();

  AclGuard& guard() { return guard_; }

 private:
  AclDialect Dialect() const override;
  std::vector<std::string_view> CommandsIn(uint32_t category) const override;
  Result<AclUsers> ReadUsers() const override;
  void Dismiss(const AclUser& user) override;
  Status Changed() override;

  AclUsers BeforeAnyRule() const;
  void SwitchGuard();
  void OfferToRewrite();

  Config& config_;
  const CommandTable& table_;
  Clients& clients_;
  Dispatcher& dispatcher_;
  Authenticator& authenticator_;
  const Subscriptions& subscriptions_;
  const std::string& password_;
  const std::string& channels_at_first_;
  AclLog denials_;
  AclGuard guard_;
  // Clients whose user was removed point to this user until they are closed. That may not be at
  // once, since such a client may be inside an EXEC.
  const AclUser nobody_{"(removed)", {}};
  std::set<const Client*> orphans_;
};

}  // namespace redoubt
