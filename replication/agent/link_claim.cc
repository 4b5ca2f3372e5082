#include "replication/agent/link_claim.h"

#include <fmt/format.h>

#include <array>

#include "common/numbers.h"

namespace redoubt {
namespace {

constexpr uint64_t kClaimFormat = 1;

}  // namespace

std::string LinkClaim::ToString() const {
  return fmt::format("{}:{}:{}:{}:{}:{}:{}:{}", kClaimFormat, ensemble, epoch.value(),
                     replica.id.value(), replica.incarnation.value(), source.id.value(),
                     source.incarnation.value(), group);
}

std::optional<LinkClaim> LinkClaim::Parse(std::string_view text) {
  std::array<uint64_t, 7> fields{};
  for (uint64_t& field : fields) {
    const size_t colon = text.find(':');
    const std::optional<uint64_t> number = ParseUnsigned(text.substr(0, colon));
    if (colon == std::string_view::npos || !number) return std::nullopt;
    field = *number;
    text.remove_prefix(colon + 1);
  }
  const auto [format, ensemble, epoch, id, incarnation, source_id, source_incarnation] = fields;
  if (format != kClaimFormat || id == 0) return std::nullopt;
  return LinkClaim{.ensemble = ensemble,
                   .epoch = Epoch(epoch),
                   .replica = {NodeId(id), Incarnation(incarnation)},
                   .source = {NodeId(source_id), Incarnation(source_incarnation)},
                   .group = std::string(text)};
}

std::string ToString(const HostPort& address) {
  const bool ipv6 = address.host.find(':') != std::string::npos;
  return ipv6 ? fmt::format("[{}]:{}", address.host, address.port)
              : fmt::format("{}:{}", address.host, address.port);
}

}  // namespace redoubt
