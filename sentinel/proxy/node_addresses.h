#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "common/net/host_lookup.h"
#include "sentinel/proxy/options.h"

namespace redoubt::proxy {

// The IP addresses of the nodes' host names. They are looked up once for all clients, and ahead of
// need, so that a failover does not wait for the name service.
//
// Thread: the reactor's.
class NodeAddresses {
 public:
  explicit NodeAddresses(Reactor& reactor) : reactor_(reactor) {}

  // Keeps these hosts' addresses fresh, and forgets all others.
  void Keep(const std::vector<HostPort>& nodes);
  // Returns nothing until a lookup has succeeded.
  std::optional<std::string> Find(const std::string& host);
  // The host's next address is tried from now on, and its name is looked up again.
  void NoteUnreachable(const std::string& host, const std::string& ip);

 private:
  struct Host {
    Host(Reactor& reactor, const std::string& name) : lookup(reactor, name) {}

    HostLookup lookup;
    size_t choice = 0;
  };

  Reactor& reactor_;
  std::map<std::string, Host> hosts_;
};

}  // namespace redoubt::proxy
