#include "node/monitoring/metrics_endpoint.h"

#include "common/resp/info_fields.h"
#include "node/engine/clients/tls_settings.h"
#include "node/engine/config/config.h"
#include "node/engine/info_registry.h"
#include "node/engine/shutdown.h"
#include "node/monitoring/node_metrics.h"
#include "proto/rpc/access.h"

namespace redoubt {

Status MetricsEndpoint::Start() {
  config_.OnChange({"metrics-port", "bind"}, [this] { return Reopen(); });
  tls_.OnChange([this] {
    if (port_ != nullptr) port_->SetTls(ClientTls());
  });
  return Reopen();
}

Status MetricsEndpoint::Reopen() {
  port_.reset();
  const auto number = static_cast<int>(config_.Integer("metrics-port"));
  if (number == 0) return Ok();
  MetricsPort::Site site{
      .why_not_ready = [this] { return WhyNotReady(); },
      .why_not_in_sync = [this] { return WhyNotInSync(); },
      .why_not_master = [this] { return WhyNotMaster(); },
      .tls_only = [this] { return config_.Integer("port") == 0 && ClientTls() != nullptr; },
      .admit =
          [this](const HttpRequest& request) {
            return CheckAccess({.local = request.local, .login = {request.user, request.password}},
                               users_, config_.Flag("protected-mode"), "info", "@slow @dangerous");
          }};
  site.pages["/metrics"] = [this](const HttpRequest&) { return CaptureMetrics(info_, table_); };
  REDOUBT_TRY_ASSIGN(port_, MetricsPort::Open(reactor_, config_.Words("bind"), number, ClientTls(),
                                              std::move(site)));
  return Ok();
}

SharedTls MetricsEndpoint::ClientTls() const {
  return config_.Integer("tls-port") != 0 ? tls_.context() : nullptr;
}

std::string_view MetricsEndpoint::WhyNotReady() const {
  if (shutdown_.in_progress()) return "stopping";
  constexpr std::string_view kSections[] = {"persistence", "replication"};
  const std::string text = info_.Render(kSections);
  InfoFields fields = SplitInfo(text);
  if (fields["loading"] == "1") return "loading";
  if (fields["group_waiting"] == "1") return "no-role";
  if (fields["group_lease_held"] == "0") return "no-lease";
  if (fields["master_link_status"] == "down") return "no-link";
  return fields["aof_last_write_status"] == "err" ? "disk-failing" : "";
}

// A node outside a group has no such field, and nothing to wait for.
std::string_view MetricsEndpoint::WhyNotInSync() const {
  if (const std::string_view reason = WhyNotReady(); !reason.empty()) return reason;
  constexpr std::string_view kSections[] = {"replication"};
  const std::string text = info_.Render(kSections);
  return SplitInfo(text)["group_in_sync"] == "0" ? "not-in-sync" : "";
}

// A master whose disk fails, or that is handing over as it stops, still serves reads, and no other
// node could take its clients yet.
std::string_view MetricsEndpoint::WhyNotMaster() const {
  constexpr std::string_view kSections[] = {"persistence", "replication"};
  const std::string text = info_.Render(kSections);
  InfoFields fields = SplitInfo(text);
  if (fields["loading"] == "1") return "loading";
  if (fields["group_waiting"] == "1") return "no-role";
  if (fields["group_lease_held"] == "0") return "no-lease";
  return fields["role"] == "master" ? "" : "replica";
}

}  // namespace redoubt
