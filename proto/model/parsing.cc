#include "proto/model/parsing.h"

#include <algorithm>
#include <bit>

#include "common/config_file.h"
#include "common/numbers.h"
#include "common/text.h"
#include "proto/model/protocol.h"

namespace redoubt {
namespace {

constexpr size_t kMaxNameBytes = 255;
constexpr size_t kMaxCredentialBytes = 4096;

constexpr std::string_view kSettingNames[] = {
    "auth-pass",      "auth-user",      "busy-timeout",     "down-after-milliseconds",
    "durability",     "expected-nodes", "failover-timeout", "lease-milliseconds",
    "parallel-syncs", "quorum",         "unclean-failover"};

// Takes one character of several bytes off `text`, if it is one that Protocol Buffers accepts.
bool TakeUtf8Sequence(std::string_view& text) {
  constexpr uint32_t kSmallestOfLength[] = {0, 0, 0x80, 0x800, 0x10000};
  const auto lead = static_cast<uint8_t>(text[0]);
  const size_t length = std::countl_one(lead);
  if (length < 2 || length > 4 || length > text.size()) return false;
  uint32_t code = lead & (0x7f >> length);
  for (const char byte : text.substr(1, length - 1)) {
    if ((byte & 0xc0) != 0x80) return false;
    code = code << 6 | (byte & 0x3f);
  }
  text.remove_prefix(length);
  return code >= kSmallestOfLength[length] && code <= 0x10ffff && (code < 0xd800 || code > 0xdfff);
}

Status ParseCount(std::string_view name, std::string_view value, v1::Settings& settings) {
  const int64_t least = name == "lease-milliseconds" ? 0 : 1;
  const int64_t number = ParseInteger(value).value_or(-1);
  if (number < least || number > INT32_MAX) {
    return Error("it must be a whole number from {} to {}", least, INT32_MAX);
  }
  if (name == "lease-milliseconds") settings.set_lease_ms(number);
  if (name == "quorum") settings.set_quorum(number);
  if (name == "down-after-milliseconds") settings.set_down_after_ms(number);
  if (name == "busy-timeout") settings.set_busy_timeout_ms(number);
  if (name == "failover-timeout") settings.set_failover_timeout_ms(number);
  if (name == "parallel-syncs") settings.set_parallel_syncs(number);
  return Ok();
}

}  // namespace

bool IsPlainName(std::string_view text) {
  if (text.empty() || text.size() > kMaxNameBytes) return false;
  while (!text.empty()) {
    if (const auto byte = static_cast<uint8_t>(text[0]); byte > ' ' && byte < 0x7f) {
      text.remove_prefix(1);
    } else if (!TakeUtf8Sequence(text)) {
      return false;
    }
  }
  return true;
}

Result<uint32_t> ParsePort(std::string_view text) {
  const int64_t port = ParseInteger(text).value_or(0);
  if (port < 1 || port > UINT16_MAX) return Error("{} is not a port from 1 to 65535", Quote(text));
  return static_cast<uint32_t>(port);
}

Result<v1::Address> ParseAddress(std::string_view host, std::string_view port) {
  if (host.starts_with('[') && host.ends_with(']')) host = host.substr(1, host.size() - 2);
  if (!IsPlainName(host)) return Error("{} is not an IP address or host name", Quote(host));
  const size_t at = port.find('@');
  REDOUBT_TRY_ASSIGN(const uint32_t data_port, ParsePort(port.substr(0, at)));
  if (at == std::string_view::npos) return MakeAddress(host, data_port);
  REDOUBT_TRY_ASSIGN(const uint32_t control_port, ParsePort(port.substr(at + 1)));
  return MakeAddress(host, data_port, control_port);
}

Result<v1::Address> ParseAddress(std::string_view text, uint32_t default_port) {
  const size_t colon = text.rfind(':');
  if (colon != std::string_view::npos && !text.ends_with(']')) {
    return ParseAddress(text.substr(0, colon), text.substr(colon + 1));
  }
  if (default_port == 0) return Error("{} should be HOST:PORT", Quote(text));
  return ParseAddress(text, std::to_string(default_port));
}

std::span<const std::string_view> SettingNames() { return kSettingNames; }

bool IsSettingName(std::string_view name) {
  return std::ranges::find(kSettingNames, name) != std::end(kSettingNames);
}

Status ParseSetting(std::string_view name, std::string_view value, v1::Command::Set& change) {
  if (name == "auth-pass" || name == "auth-user") {
    if (value.size() > kMaxCredentialBytes) {
      return Error("it is longer than {} bytes", kMaxCredentialBytes);
    }
    v1::Credentials& credentials = *change.mutable_credentials();
    *(name == "auth-pass" ? credentials.mutable_password() : credentials.mutable_user()) = value;
  } else if (name == "durability") {
    const bool sync = EqualsIgnoreCase(value, "sync");
    if (!sync && !EqualsIgnoreCase(value, "async")) return Error("it must be 'async' or 'sync'");
    change.mutable_settings()->set_sync(sync);
  } else if (name == "expected-nodes") {
    // With 1, the only other copy of the data could be forgotten while it restarts.
    const int64_t count = ParseInteger(value).value_or(-1);
    if (count < 0 || count == 1 || count > kMaxMembers)
      return Error("it must be from 2 to {}, or 0 for none", kMaxMembers);
    change.mutable_settings()->set_expected_nodes(count);
  } else if (name == "unclean-failover") {
    const std::optional<bool> allowed = ParseYesNo(value);
    if (!allowed) return Error("it must be 'yes' or 'no'");
    change.mutable_settings()->set_unclean_failover(*allowed);
  } else {
    return ParseCount(name, value, *change.mutable_settings());
  }
  return Ok();
}

}  // namespace redoubt
