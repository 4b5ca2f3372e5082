#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "replication/agent/assignment.h"

namespace redoubt {

// What a managed replica says before PSYNC, as `REPLCONF member <claim>`: who it is, and whom it
// was told to follow. An address proves neither. See link_rules.h.
struct LinkClaim {
  uint64_t ensemble = 0;
  Epoch epoch;
  ProcessId replica;
  ProcessId source;
  std::string group;

  // "1:ensemble:epoch:id:incarnation:source id:source incarnation:group"; the 1 is the format.
  std::string ToString() const;
  static std::optional<LinkClaim> Parse(std::string_view text);

  bool operator==(const LinkClaim&) const = default;
};

// "host:port", or "[host]:port" for IPv6.
std::string ToString(const HostPort& address);

}  // namespace redoubt
