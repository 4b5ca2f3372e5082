#include "node/engine/clients/tls_settings.h"

#include "node/engine/config/config.h"

namespace redoubt {
namespace {

// The TLS directives are listed in common/, which sentinels share, so they are looked up here.
DirectiveName Named(std::string_view name) {
  const Directive* directive = FindDirective(name);
  REDOUBT_CHECK(directive != nullptr);
  return DirectiveName(*directive);
}

}  // namespace

Status TlsSettings::Start() {
  replication_ = config_.Flag("tls-replication");
  for (const std::string_view name : TlsOptions::DirectiveNames())
    config_.OnChange(Named(name), [this] { return Load(); });
  return Load();
}

Status TlsSettings::Load() {
  TlsOptions options;
  for (const std::string_view name : TlsOptions::DirectiveNames())
    REDOUBT_TRY(options.Set(name, config_.Text(Named(name))));
  if (options.replication != replication_)
    return Error("it also rules the control port, so changing it takes a restart");
  if (!options.wanted()) return Ok();
  REDOUBT_TRY_ASSIGN(context_, TlsContext::Create(options));
  for (const auto& hook : hooks_) hook();
  return Ok();
}

}  // namespace redoubt
