#include "sentinel/proxy/node_addresses.h"

#include <algorithm>

namespace redoubt::proxy {
namespace {

constexpr Duration kLookupIntervalWhileUp = Seconds(2);
constexpr Duration kLookupIntervalWhileDown = Millis(100);

}  // namespace

void NodeAddresses::Keep(const std::vector<HostPort>& nodes) {
  std::erase_if(hosts_, [&](const auto& entry) {
    return std::ranges::count(nodes, entry.first, &HostPort::host) == 0;
  });
  for (const HostPort& node : nodes) {
    Host& host = hosts_.try_emplace(node.host, reactor_, node.host).first->second;
    host.lookup.Refresh(kLookupIntervalWhileUp);
  }
}

std::optional<std::string> NodeAddresses::Find(const std::string& name) {
  Host& host = hosts_.try_emplace(name, reactor_, name).first->second;
  const std::vector<std::string>& addresses = host.lookup.addresses();
  if (!addresses.empty()) return addresses[host.choice % addresses.size()];
  host.lookup.Refresh(kLookupIntervalWhileDown);
  return std::nullopt;
}

void NodeAddresses::NoteUnreachable(const std::string& name, const std::string& ip) {
  if (Find(name) != ip) return;
  Host& host = hosts_.at(name);
  ++host.choice;
  host.lookup.Refresh(kLookupIntervalWhileDown);
}

}  // namespace redoubt::proxy
