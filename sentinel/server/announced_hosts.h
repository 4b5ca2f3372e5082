#pragma once

#include <map>
#include <string>

#include "common/net/host_lookup.h"
#include "sentinel/server/driver.h"

namespace redoubt {

// The hosts that clients are told. With `resolve-hostnames yes` and `announce-hostnames no`, Redis
// Sentinel gives IP addresses in place of names, as some clients need. Otherwise a host stays as
// it was configured or announced.
//
// Thread: the reactor's. Nothing here waits for a lookup: until one succeeds, the name stands.
class AnnouncedHosts final : public SentinelObserver {
 public:
  AnnouncedHosts(Reactor& reactor, const SentinelOptions& options, const SentinelMachine& machine);

  std::string Of(const std::string& host) const;
  // `message` with each "HOST PORT" and "HOST:PORT" so translated.
  std::string InEvent(std::string_view message) const;

  // Looks up the hosts of the topology, and forgets the others.
  void OnChanged() override;

 private:
  Reactor& reactor_;
  const SentinelOptions& options_;
  const SentinelMachine& machine_;
  std::map<std::string, HostLookup> lookups_;
  Timer refresh_;
};

}  // namespace redoubt
