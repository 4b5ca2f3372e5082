#include "node/replication/admission.h"

#include <algorithm>

#include "node/engine/clients/clients.h"
#include "node/engine/config/config.h"
#include "node/engine/dispatch/expiry_check.h"

namespace redoubt {
namespace {

// Longer than a usual failover, and shorter than the least patient client library's timeout.
constexpr Millis kGrace{900};

constexpr ErrorText kReadOnlyReplica{"READONLY You can't write against a read only replica."};
constexpr ErrorText kStaleReplica{
    "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'."};
constexpr ErrorText kNoReplicas{"NOREPLICAS Not enough good replicas to write."};
// redis-py takes this code for a connection error and asks the sentinels again. Any other would
// reach the application, and end a Celery worker.
constexpr ErrorText kNoRole{
    "LOADING This node is waiting for its sentinels to give it a role; see 'redoubtctl "
    "status'."};
constexpr ErrorText kNotCaughtUp{"LOADING This replica has yet to catch up with its master"};

bool Writes(const Request& request) { return (request.flags & kWrite) != 0; }
bool Appends(const Request& request) { return (request.flags & (kWrite | kMayReplicate)) != 0; }
bool UsesData(const Request& request) {
  return request.command.reveals_data || Appends(request) || (request.flags & kReadOnly) != 0;
}

bool WantsMaster(const Request& request) {
  const bool reads = (request.flags & kReadOnly) != 0 && !request.client.reads_replica;
  return request.client.follows_redirects && (reads || Writes(request));
}

// What has begun, as a script has, cannot wait. The barrier and the lease still hold its reply.
Status PutOff(Request& request) {
  request.postponed = request.origin == Request::Origin::kClient;
  return Ok();
}

}  // namespace

Admission::Admission(Reactor& reactor, Config& config, Clients& clients, Dispatcher& dispatcher,
                     Role& role)
    : clients_(clients),
      dispatcher_(dispatcher),
      role_(role),
      read_only_(config.Flag("replica-read-only")),
      serve_stale_(config.Flag("replica-serve-stale-data")),
      min_replicas_(config.Integer("min-replicas-to-write")),
      max_lag_seconds_(config.Integer("min-replicas-max-lag")),
      grace_(reactor) {
  config.OnChange({"min-replicas-to-write", "min-replicas-max-lag"}, [this] {
    CountReplicas();
    return Ok();
  });
  clients.OnClose([this](Client& client) { misled_.erase(&client); });
  role.OnChange([this] { OnRoleChanged(); });
  Switch();
}

Status Admission::Admit(Request& request) {
  if (request.client.kind == Client::Kind::kReplica) {
    return UsesData(request) ? ErrorText{"ERR Replica can't interact with the keyspace"} : Ok();
  }
  if (role_.paused_for(Role::Pause::kRecovery)) return Ok();  // -LOADING says it better.
  if (kind_ == Role::Kind::kStopped) return AdmitWithoutRole(request);
  if (role_.paused() && Appends(request)) {
    if (request.origin == Request::Origin::kClient) return PutOff(request);
    return ErrorText{"TRYAGAIN Writes are paused while the master's role is handed over"};
  }
  if (kind_ == Role::Kind::kMaster) {
    if (lacks_replicas_ && Writes(request)) return kNoReplicas;
    if (!leased_ && UsesData(request)) return PutOff(request);
    const bool hands_over = role_.paused() && role_.directives().managed();
    return hands_over && MayFindExpiredKey(role_.keyspace(), request) ? PutOff(request) : Ok();
  }
  // In a cluster, MOVED does this.
  if (WantsMaster(request) && !role_.keyspace().sharded()) {
    const HostPort& master = role_.upstream().address;
    return Error("REDIRECT {}:{}", master.host, master.port);
  }
  // A member's data must stay its master's, as it may be promoted.
  if (Writes(request) && (read_only_ || role_.directives().managed())) return kReadOnlyReplica;
  if (!serve_stale_ && role_.link() == nullptr && (request.flags & kStale) == 0) {
    return kStaleReplica;
  }
  // The sentinels may still be sending clients here as to the master, and its data may be anything.
  if (!role_.catch_up().MayServeReads() && role_.directives().managed() && UsesData(request) &&
      (request.flags & kLoading) == 0) {
    return kNotCaughtUp;
  }
  return Ok();
}

Status Admission::AdmitWithoutRole(Request& request) {
  if (!UsesData(request)) return Ok();
  if (request.origin != Request::Origin::kClient) return kNoRole;
  if (was_master_ || Writes(request)) misled_.insert(&request.client);
  return grace_.pending() ? PutOff(request) : kNoRole;
}

void Admission::OnRoleChanged() {
  const Role::Kind before = std::exchange(kind_, role_.kind());
  if (kind_ == Role::Kind::kStopped && before != kind_) {
    was_master_ = before == Role::Kind::kMaster;
    grace_.After(kGrace, [this] { clients_.ResumePostponed(); });
  }
  if (kind_ == Role::Kind::kReplica) CloseMisledClients();
  if (kind_ == Role::Kind::kMaster) misled_.clear();
  CountReplicas();
  Switch();
  clients_.ResumePostponed();
}

// Several client libraries look for the master only when their connection breaks.
void Admission::CloseMisledClients() {
  for (Client* client : std::exchange(misled_, {})) {
    if (client->connection != nullptr) client->connection->Close();
  }
}

void Admission::SetInSyncReplicas(std::optional<size_t> count) {
  in_sync_replicas_ = count;
  CountReplicas();
}

void Admission::SetLeased(bool leased) {
  if (std::exchange(leased_, leased) == leased) return;
  Switch();
  if (leased) clients_.ResumePostponed();
}

std::optional<size_t> Admission::GoodReplicas() const {
  if (min_replicas_ == 0 || max_lag_seconds_ == 0) return std::nullopt;
  if (in_sync_replicas_) return in_sync_replicas_;
  const MonoTime now = clients_.clock().Now();
  const Source::Links& links = role_.source().links();
  return std::count_if(links.begin(), links.end(), [&](const auto& link) {
    return link->online() && ToSeconds(now - link->acked_at()) <= max_lag_seconds_;
  });
}

void Admission::CountReplicas() {
  const std::optional<size_t> good = GoodReplicas();
  const bool lacks = good && static_cast<int64_t>(*good) < min_replicas_;
  if (std::exchange(lacks_replicas_, lacks) != lacks) Switch();
}

void Admission::Switch() {
  const bool healthy = role_.is_master() && !role_.paused() && leased_ && !lacks_replicas_;
  dispatcher_.SetGuard(Stage::kReplication, healthy ? nullptr : this);
}

}  // namespace redoubt
