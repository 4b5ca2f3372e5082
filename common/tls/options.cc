#include "common/tls/options.h"

#include <algorithm>

#include "common/config_file.h"
#include "common/numbers.h"
#include "common/text.h"

namespace redoubt {
namespace {

template <auto... kPath>
Status SetTlsText(TlsOptions& options, std::string_view value) {
  (options.*....*kPath) = value;
  return Ok();
}

template <bool TlsOptions::*kField>
Status SetTlsFlag(TlsOptions& options, std::string_view value) {
  const std::optional<bool> flag = ParseYesNo(value);
  if (!flag) return Error("it must be 'yes' or 'no'");
  options.*kField = *flag;
  return Ok();
}

template <int TlsOptions::*kField, int kMost = INT32_MAX>
Status SetTlsNumber(TlsOptions& options, std::string_view value) {
  const int64_t number = ParseInteger(value).value_or(-1);
  if (number < 0 || number > kMost) return Error("it must be a whole number from 0 to {}", kMost);
  options.*kField = static_cast<int>(number);
  return Ok();
}

Status SetClientCertificates(TlsOptions& options, std::string_view value) {
  using enum TlsOptions::ClientCertificates;
  const std::optional<bool> required = ParseYesNo(value);
  if (!required && !EqualsIgnoreCase(value, "optional"))
    return Error("it must be 'yes', 'no' or 'optional'");
  options.client_certificates = !required ? kOptional : *required ? kRequired : kIgnored;
  return Ok();
}

struct TlsDirective {
  std::string_view name;
  Status (*set)(TlsOptions&, std::string_view);
};

using TlsFiles = TlsOptions::Identity;

constexpr TlsDirective kTlsDirectives[] = {
    {"tls-auth-clients", SetClientCertificates},
    {"tls-ca-cert-dir", SetTlsText<&TlsOptions::ca_directory>},
    {"tls-ca-cert-file", SetTlsText<&TlsOptions::ca_file>},
    {"tls-cert-file", SetTlsText<&TlsOptions::server, &TlsFiles::cert_file>},
    {"tls-ciphers", SetTlsText<&TlsOptions::ciphers>},
    {"tls-ciphersuites", SetTlsText<&TlsOptions::ciphersuites>},
    {"tls-client-cert-file", SetTlsText<&TlsOptions::client, &TlsFiles::cert_file>},
    {"tls-client-key-file", SetTlsText<&TlsOptions::client, &TlsFiles::key_file>},
    {"tls-client-key-file-pass", SetTlsText<&TlsOptions::client, &TlsFiles::key_password>},
    {"tls-cluster", SetTlsFlag<&TlsOptions::cluster>},
    {"tls-dh-params-file", SetTlsText<&TlsOptions::dh_params_file>},
    {"tls-key-file", SetTlsText<&TlsOptions::server, &TlsFiles::key_file>},
    {"tls-key-file-pass", SetTlsText<&TlsOptions::server, &TlsFiles::key_password>},
    {"tls-port", SetTlsNumber<&TlsOptions::port, UINT16_MAX>},
    {"tls-prefer-server-ciphers", SetTlsFlag<&TlsOptions::prefer_server_ciphers>},
    {"tls-protocols", SetTlsText<&TlsOptions::protocols>},
    {"tls-replication", SetTlsFlag<&TlsOptions::replication>},
    {"tls-session-cache-size", SetTlsNumber<&TlsOptions::session_cache_size>},
    {"tls-session-cache-timeout", SetTlsNumber<&TlsOptions::session_cache_seconds>},
    {"tls-session-caching", SetTlsFlag<&TlsOptions::session_caching>},
};

}  // namespace

std::vector<std::string_view> TlsOptions::DirectiveNames() {
  std::vector<std::string_view> names;
  for (const TlsDirective& directive : kTlsDirectives) names.push_back(directive.name);
  return names;
}

Status TlsOptions::Set(std::string_view directive, std::string_view value) {
  const auto* row = std::ranges::find(kTlsDirectives, directive, &TlsDirective::name);
  if (row != std::end(kTlsDirectives)) return row->set(*this, value).WithContext(directive);
  return Error("unknown directive {}; did you mean '{}'?", Quote(directive),
               NearestName(directive, DirectiveNames()));
}

}  // namespace redoubt
