// Makes every change to the users, and sees its consequences through: for their clients, the
// guard and CONFIG REWRITE.
//
// Invariant: no client points to a removed user, or stays subscribed to a channel that its user has
// lost. The guard is off exactly while nobody could be denied anything.
// Thread: the reactor's.
#pragma once

#include <set>
#include <string>

#include "node/server/acl/acl_guard.h"
#include "node/server/acl/acl_log.h"
#include "node/server/clients/authenticator.h"

namespace redoubt {

class Clients;
class Subscriptions;

class AccessControl {
 public:
  AccessControl(Config& config, InfoRegistry& info, const CommandTable& table, Clients& clients,
                Dispatcher& dispatcher, Authenticator& authenticator,
                const Subscriptions& subscriptions, const ClientDescriber& describer);

  // Reads `requirepass` and the `user` lines or the ACL file. Call it once all commands are in the
  // table, and before any port is open.
  Status Start();

  const AclUsers& users() const { return authenticator_.users(); }
  AclDialect Dialect() const;
  AclGuard& guard() { return guard_; }
  AclLog& log() { return log_; }

  void Put(AclUser user);
  // Not the default user. False if there is no such user.
  bool Remove(std::string_view name);

  bool has_file() const { return !path_.empty(); }
  // All or nothing.
  Status LoadFile();
  Status SaveFile() const;

 private:
  AclUsers BeforeAnyRule() const;
  void Replace(const AclUsers& next);
  void Erase(const AclUser& user);
  void Changed();
  bool MayKeepSubscriptions(Client& client) const;
  void SwitchGuard();
  void OfferToRewrite();

  Config& config_;
  const CommandTable& table_;
  Clients& clients_;
  Dispatcher& dispatcher_;
  Authenticator& authenticator_;
  const Subscriptions& subscriptions_;
  const std::string& path_;
  const std::string& password_;
  const std::string& channels_at_first_;
  AclLog log_;
  AclGuard guard_{log_};
  // The user of those whose own was removed, until they are gone: one may be inside an EXEC.
  const AclUser nobody_{"(removed)", {}};
  std::set<const Client*> orphans_;
};

}  // namespace redoubt
