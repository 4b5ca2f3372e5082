#include "sentinel/server/announced_hosts.h"

#include <algorithm>

#include "proto/model/parsing.h"

namespace redoubt {
namespace {

constexpr Duration kRefreshInterval = Seconds(1);

std::string_view FirstWord(std::string_view text) { return text.substr(0, text.find(' ')); }

}  // namespace

AnnouncedHosts::AnnouncedHosts(Reactor& reactor, const SentinelOptions& options,
                               const SentinelMachine& machine)
    : reactor_(reactor), options_(options), machine_(machine), refresh_(reactor) {
  refresh_.Every(kRefreshInterval, [this] { OnChanged(); });
  OnChanged();
}

void AnnouncedHosts::OnChanged() {
  auto earlier = std::exchange(lookups_, {});
  if (!options_.resolve_hostnames || options_.announce_hostnames) return;
  const auto keep = [&](const v1::Address& address) {
    lookups_.insert(earlier.extract(address.host()));
    lookups_.try_emplace(address.host(), reactor_, address.host())
        .first->second.Refresh(kRefreshInterval / 2);
  };
  const Topology topology = machine_.topology();
  for (const SentinelView& other : topology.sentinels) {
    if (!other.self) keep(other.address);
  }
  for (const GroupView& group : topology.groups) {
    keep(group.master.address);
    for (const NodeView& replica : group.replicas) keep(replica.address);
  }
}

std::string AnnouncedHosts::Of(const std::string& host) const {
  const auto found = lookups_.find(host);
  if (found == lookups_.end() || found->second.addresses().empty()) return host;
  // Servers listen on IPv4 more often than on IPv6.
  const std::vector<std::string>& addresses = found->second.addresses();
  const auto ipv4 = std::ranges::find_if(
      addresses, [](const std::string& address) { return address.find(':') == std::string::npos; });
  return ipv4 == addresses.end() ? addresses.front() : *ipv4;
}

std::string AnnouncedHosts::InEvent(std::string_view message) const {
  std::string shown;
  while (!message.empty()) {
    const std::string_view word = FirstWord(message);
    const std::string_view rest = message.substr(std::min(message.size(), word.size() + 1));
    const size_t colon = std::min(word.rfind(':'), word.size());
    const std::string_view port = colon < word.size() ? word.substr(colon + 1) : FirstWord(rest);
    const std::string host(word.substr(0, colon));
    shown += ParsePort(port).ok() ? Of(host) : host;
    shown += message.substr(colon, message.size() - rest.size() - colon);
    message = rest;
  }
  return shown;
}

}  // namespace redoubt
