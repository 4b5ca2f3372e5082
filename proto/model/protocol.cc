#include "proto/model/protocol.h"

#include "common/random.h"
#include "common/text.h"

namespace redoubt {

v1::Address MakeAddress(std::string_view host, uint32_t port, uint32_t control_port) {
  v1::Address address;
  address.set_host(std::string(host));
  address.set_port(port);
  address.set_control_port(control_port != 0 ? control_port : port + kControlPortOffset);
  return address;
}

bool SameAddress(const v1::Address& a, const v1::Address& b) {
  return a.port() == b.port() && a.host() == b.host();
}

bool IsLoopback(const v1::Address& address) {
  std::string_view host = address.host();
  if (host.starts_with("::ffff:")) host.remove_prefix(7);
  return (host.starts_with("127.") && host.find_first_not_of("0123456789.") == host.npos) ||
         host == "::1" || EqualsIgnoreCase(host, "localhost");
}

std::string FormatAddress(const v1::Address& address) {
  if (address.host().find(':') != std::string::npos) {
    return fmt::format("[{}]:{}", address.host(), address.port());
  }
  return fmt::format("{}:{}", address.host(), address.port());
}

std::string FormatId(uint64_t id) { return fmt::format("{:016x}", id); }

std::string FormatLongId(uint64_t id) {
  Random filler(id);
  const uint64_t middle = filler.Next();
  return fmt::format("{:016x}{:016x}{:08x}", id, middle, filler.Next() >> 32);
}

v1::Process MakeProcess(uint64_t id, uint64_t incarnation) {
  v1::Process process;
  process.set_id(id);
  process.set_incarnation(incarnation);
  return process;
}

const v1::Member* FindMember(const v1::Group& group, uint64_t id) {
  for (const v1::Member& member : group.members()) {
    if (member.id() == id) return &member;
  }
  return nullptr;
}

const v1::Process* FindInSync(const v1::Group& group, uint64_t id) {
  for (const v1::Process& process : group.in_sync()) {
    if (process.id() == id) return &process;
  }
  return nullptr;
}

FeatureSet FeaturesOfMembers(const v1::Group& group) {
  FeatureSet common = group.members().empty() ? FeatureSet() : kOwnFeatures;
  for (const v1::Member& member : group.members()) common = common & FeatureSet(member.features());
  return common;
}

FeatureSet FeaturesOfAllServers(const v1::Group& group) {
  const bool has_stock = group.has_stock_master() || !group.stock_replicas().empty();
  // Clients that come from Redis 8 or Valkey 9 go on using field expiry while their old servers are
  // still replicas. An older stock replica cannot follow that, but it is never promoted.
  constexpr FeatureSet kOfStock = FeatureSet::Of({Feature::kHashFieldExpiry});
  return has_stock ? FeaturesOfMembers(group) & kOfStock : FeaturesOfMembers(group);
}

bool GroupUses(const v1::Group& group, Feature feature) {
  return (FeaturesOfMembers(group) & FeatureSet(group.sentinel_features())).Has(feature);
}

// In `async`, a short lease would let a hung replica stall a master that otherwise never waits.
Duration LeaseLength(const v1::Group& group) {
  constexpr Millis kSyncLease{50};
  const v1::Settings& settings = group.settings();
  if (!GroupUses(group, Feature::kQuickFailover)) return DownAfter(group);
  if (settings.lease_ms() != 0) return std::min(FromMillis(settings.lease_ms()), DownAfter(group));
  return settings.sync() ? std::min<Duration>(kSyncLease, DownAfter(group)) : DownAfter(group);
}

}  // namespace redoubt
