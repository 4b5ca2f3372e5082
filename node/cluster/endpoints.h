// What cluster clients are told to connect to. The servers themselves never use a node's
// `cluster-announce-hostname`, which may resolve only where the clients are.
#pragma once

#include <string_view>

#include "replication/agent/slot_assignment.h"

namespace redoubt {

// `type` is the answering node's `cluster-preferred-endpoint-type`. An empty result tells the
// client to use the host that it has asked.
inline std::string_view EndpointOf(const SlotMap::Node& node, std::string_view type) {
  if (type == "unknown-endpoint") return {};
  return type == "hostname" && !node.hostname.empty() ? node.hostname : node.host;
}

}  // namespace redoubt
