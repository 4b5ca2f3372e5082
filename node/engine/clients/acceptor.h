#pragma once

#include <cstdint>
#include <memory>

#include "common/net/listener.h"
#include "common/net/login_watch.h"

namespace redoubt {

class Authenticator;
class Clients;
class Config;
class InfoRegistry;
class TlsSettings;

// Listens on the configured addresses, and turns away whom `maxclients` or protected mode forbid.
// At `maxclients`, a client that has not logged in gives way to a newcomer.
class Acceptor {
 public:
  Acceptor(Reactor& reactor, Config& config, InfoRegistry& info, Clients& clients,
           const Authenticator& authenticator, const TlsSettings& tls);

  Status Open();
  // Protected mode's verdict on a client that is on another host, and comes through a proxy.
  Status AdmitRemote();

 private:
  Status OpenTcp(bool encrypted);
  int64_t ClientsWithin(int64_t descriptors) const;
  Status FitDescriptorLimit();
  void Admit(Fd socket, bool encrypted);

  Reactor& reactor_;
  Config& config_;
  Clients& clients_;
  const Authenticator& authenticator_;
  const TlsSettings& tls_;
  const int64_t& max_clients_;
  const int64_t& keepalive_seconds_;
  const bool& protected_mode_;
  const int64_t other_descriptors_;
  LoginWatch logins_;
  Listener::List tcp_;
  Listener::List encrypted_tcp_;
  std::unique_ptr<Listener> unix_;
  uint64_t accepted_ = 0;
  uint64_t rejected_ = 0;
};

}  // namespace redoubt
