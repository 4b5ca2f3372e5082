#include "node/engine/clients/tls_settings.h"

#include "node/engine/config/config.h"

namespace redoubt {

Status TlsSettings::Start() {
  replication_ = config_.Flag("tls-replication");
  for (const std::string_view name : TlsOptions::DirectiveNames())
    config_.OnChange(name, [this] { return Load(); });
  return Load();
}

Status TlsSettings::Load() {
  TlsOptions options;
  for (const std::string_view name : TlsOptions::DirectiveNames())
    REDOUBT_TRY(options.Set(name, config_.Text(name)));
  if (options.replication != replication_)
    return Error("it also rules the control port, so changing it takes a restart");
  if (!options.wanted()) return Ok();
  REDOUBT_TRY_ASSIGN(context_, TlsContext::Create(options));
  for (const auto& hook : hooks_) hook();
  return Ok();
}

}  // namespace redoubt
