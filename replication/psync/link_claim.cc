#include "replication/psync/link_claim.h"

#include <fmt/core.h>

#include "common/numbers.h"

namespace redoubt {
namespace {

constexpr uint64_t kFormat = 1;

}  // namespace

std::string LinkClaim::ToString() const {
  return fmt::format("{}:{}:{}:{}:{}:{}:{}:{}", kFormat, ensemble, epoch, replica.id,
                     replica.incarnation, source.id, source.incarnation, group);
}

std::optional<LinkClaim> LinkClaim::Parse(std::string_view text) {
  LinkClaim claim;
  uint64_t format = 0;
  for (uint64_t* field :
       {&format, &claim.ensemble, &claim.epoch, &claim.replica.id, &claim.replica.incarnation,
        &claim.source.id, &claim.source.incarnation}) {
    const size_t colon = text.find(':');
    const std::optional<uint64_t> number = ParseUnsigned(text.substr(0, colon));
    if (colon == std::string_view::npos || !number) return std::nullopt;
    *field = *number;
    text.remove_prefix(colon + 1);
  }
  if (format != kFormat || claim.replica.id == 0) return std::nullopt;
  claim.group = text;
  return claim;
}

std::string ToString(const HostPort& address) {
  const bool ipv6 = address.host.find(':') != std::string::npos;
  return ipv6 ? fmt::format("[{}]:{}", address.host, address.port)
              : fmt::format("{}:{}", address.host, address.port);
}

}  // namespace redoubt
