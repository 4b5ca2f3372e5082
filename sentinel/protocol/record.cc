#include "sentinel/protocol/record.h"

#include "common/text.h"
#include "proto/model/protocol.h"

namespace redoubt::sentinel {
namespace {

constexpr size_t kMaxNameBytes = 255;

bool IsOneWord(std::string_view text) {
  return !text.empty() && text.size() <= kMaxNameBytes &&
         std::none_of(text.begin(), text.end(),
                      [](unsigned char c) { return c <= ' ' || c == 127; });
}

Status CheckDuration(bool present, uint64_t ms, std::string_view name) {
  if (!present || (ms != 0 && ms <= kLongestMillis)) return Ok();
  return Error("ERR Invalid argument '{}' for SENTINEL SET '{}'", ms, name);
}

}  // namespace

const v1::Voter* FindVoter(const v1::Record& record, uint64_t id) {
  for (const v1::Voter& voter : record.voters()) {
    if (voter.id() == id) return &voter;
  }
  return nullptr;
}

const v1::Monitor* FindMonitor(const google::protobuf::RepeatedPtrField<v1::Monitor>& monitors,
                               std::string_view name) {
  for (const v1::Monitor& monitor : monitors) {
    if (monitor.name() == name) return &monitor;
  }
  return nullptr;
}

v1::Monitor* FindMonitor(google::protobuf::RepeatedPtrField<v1::Monitor>* monitors,
                         std::string_view name) {
  return const_cast<v1::Monitor*>(FindMonitor(*monitors, name));
}

bool IsEstablished(const v1::Record& record) {
  return std::any_of(record.monitors().begin(), record.monitors().end(),
                     [](const v1::Monitor& each) { return each.group().members_size() != 0; });
}

v1::Monitor NewMonitor(const std::string& name, const v1::Address& address,
                       const v1::Settings& settings) {
  v1::Monitor monitor;
  monitor.set_name(name);
  *monitor.mutable_address() = address;
  monitor.mutable_group()->set_name(name);
  v1::Settings& full = *monitor.mutable_group()->mutable_settings();
  full.set_quorum(1);
  full.set_down_after_ms(500);
  full.set_busy_timeout_ms(10'000);
  full.set_sync(false);
  full.set_unclean_failover(false);
  full.set_failover_timeout_ms(180'000);
  full.set_parallel_syncs(1);
  full.MergeFrom(settings);
  return monitor;
}

v1::Monitor Unadopted(const v1::Monitor& monitor) {
  const v1::Address* master = MasterAddress(monitor.group());
  v1::Monitor fresh = NewMonitor(monitor.name(), master != nullptr ? *master : monitor.address(),
                                 monitor.group().settings());
  *fresh.mutable_credentials() = monitor.credentials();
  return fresh;
}

Status ValidateSettings(const v1::Settings& settings) {
  if (settings.has_quorum() && settings.quorum() == 0) {
    return Error("ERR Quorum must be 1 or greater.");
  }
  REDOUBT_TRY(CheckDuration(settings.has_down_after_ms(), settings.down_after_ms(),
                            "down-after-milliseconds"));
  return CheckDuration(settings.has_busy_timeout_ms(), settings.busy_timeout_ms(), "busy-timeout");
}

Status ValidateMonitor(std::string_view name, const v1::Address& address) {
  if (!IsOneWord(name)) {
    return Error("ERR A master's name is one word of at most {} bytes", kMaxNameBytes);
  }
  const std::string& host = address.host();
  if (!IsOneWord(host) || std::any_of(host.begin(), host.end(), [](char c) { return c & 0x80; })) {
    return Error("ERR Invalid IP address or hostname specified");
  }
  if (address.port() == 0 || address.port() > 65535) return Error("ERR Invalid port number.");
  return Ok();
}

const v1::Address* MasterAddress(const v1::Group& group) {
  if (group.has_stock_master()) return &group.stock_master();
  const v1::Member* master = FindMember(group, group.master().id());
  return master != nullptr ? &master->address() : nullptr;
}

std::string SentinelLabel(uint64_t id, const v1::Address& address, const v1::Monitor& monitor) {
  const v1::Address* known = MasterAddress(monitor.group());
  const v1::Address& master = known != nullptr ? *known : monitor.address();
  return fmt::format("sentinel {} {} {} @ {} {} {}", FormatLongId(id), address.host(),
                     address.port(), monitor.name(), master.host(), master.port());
}

bool Names(std::string_view text, uint64_t id, const v1::Address& address) {
  return EqualsIgnoreCase(text, FormatId(id)) || EqualsIgnoreCase(text, FormatLongId(id)) ||
         EqualsIgnoreCase(text, FormatAddress(address));
}

}  // namespace redoubt::sentinel
