#include "node/group/assignment_executor.h"

#include <algorithm>

#include "common/log.h"
#include "node/engine/clients/authenticator.h"
#include "node/engine/clients/tls_settings.h"
#include "node/engine/config/config.h"
#include "node/engine/shutdown.h"
#include "proto/model/protocol.h"
#include "replication/agent/catch_up_rule.h"

namespace redoubt {
namespace {

using Duty = Assignment::Duty;

// The one address that the node listens on, if there is just one; "127.0.0.1 -::1" counts.
std::string SoleBoundHost(const std::vector<std::string>& bind) {
  std::string sole;
  for (const std::string& word : bind) {
    if (word.starts_with('-')) continue;
    if (!sole.empty() || word.ends_with('*') || word == "0.0.0.0" || word == "::") return "";
    sole = word;
  }
  return sole;
}

}  // namespace

AssignmentExecutor::AssignmentExecutor(Reactor& reactor, Config& config, Clients& clients,
                                       Shutdown& shutdown, Role& role, Admission& admission)
    : reactor_(reactor),
      config_(config),
      clients_(clients),
      role_(role),
      priority_(config.Integer("replica-priority")),
      zone_(config.Text("availability-zone")),
      min_replicas_(config.Integer("min-replicas-to-write")),
      gate_(clients, role, admission, lease_),
      report_timer_(reactor),
      stall_timer_(reactor) {
  shutdown.AddStep(
      Shutdown::Stage::kHandOver,
      [this, &timeout = config.Integer("shutdown-timeout")](const auto& options, auto done) {
        const bool safe = options.safe && !options.force;
        const auto refused = [this, safe] { return safe && managed() && role_.is_master(); };
        const auto finish = [refused, done] {
          done(refused() ? Error("SAFE forbids it, as this node is its group's master") : Ok());
        };
        if (options.now || timeout == 0 || (refused() && !options.failover)) return finish();
        HandOver(Seconds(timeout), finish);
      });
}

Status AssignmentExecutor::Start(std::string run_id, Authenticator& authenticator, TlsSettings& tls,
                                 SlotKeeper* slots) {
  slots_ = slots;
  const AclUsers& users = authenticator.users();
  const auto take_tls = [this, &tls] { role_.directives().SetTls(tls.between_servers()); };
  take_tls();
  tls.OnChange(take_tls);
  const ReplicationSettings& settings = role_.directives().settings();
  ControlThread::Options options{
      .dir = config_.Text("dir"),
      .bind = config_.Words("bind"),
      .port = role_.directives().port(),
      .control_port = static_cast<int>(config_.Integer("control-port")),
      .announced = {settings.announced_host, static_cast<uint32_t>(settings.announced_port)},
      .group = config_.Text("group"),
      .sentinels = config_.Words("sentinels"),
      .run_id = std::move(run_id),
      .credentials = ReadCredentials(users),
      .on_assignment = [this](const Assignment& assignment) { Receive(assignment); },
      .on_may_exit =
          [this] {
            if (on_handed_over_) std::exchange(on_handed_over_, nullptr)();
          }};
  options.host_is_bound = options.announced.host.empty();
  if (options.host_is_bound) options.announced.host = SoleBoundHost(options.bind);
  // If a NAT maps the RESP port to the announced one, it is taken to shift the control port alike.
  options.announced_control_port = config_.IsConfigured("control-port")
                                       ? options.control_port
                                       : settings.announced_port + kControlPortOffset;
  REDOUBT_TRY_ASSIGN(control_, ControlThread::Start(reactor_, lease_, std::move(options)));
  CarryOut(control_ != nullptr ? control_->first_assignment() : Assignment{});
  if (control_ == nullptr) return Ok();
  const auto refresh = [this, &users] { control_->SetCredentials(ReadCredentials(users)); };
  authenticator.OnUsersChanged(refresh);
  tls.OnChange(refresh);
  config_.Follow({"port", "protected-mode", "masteruser", "masterauth", "sentinel-pass"}, refresh);
  GuardAddress();
  return Ok();
}

// The control port stays where it was opened, and tells the sentinels the address of that time.
void AssignmentExecutor::GuardAddress() {
  const auto guard = [this, port = role_.directives().port(), bind = config_.Words("bind")] {
    const bool moved = role_.directives().port() != port;
    if (moved && managed()) {
      return Error("its group sends clients to port {}; change the config and restart", port);
    }
    if (moved || config_.Words("bind") != bind) {
      log::Warning("The control port stays where it is until this node restarts");
    }
    return Ok();
  };
  config_.OnChange({"port", "tls-port", "bind"}, guard);
}

ControlThread::Credentials AssignmentExecutor::ReadCredentials(const AclUsers& users) const {
  const std::string& own = config_.Text("requirepass");
  const std::string& masters = config_.Text("masterauth");
  const SharedTls& tls = role_.directives().settings().tls;
  const bool guarded = config_.Flag("protected-mode");
  const auto copy = std::make_shared<const AclUsers>(users);
  const auto check = [copy, guarded, closed = tls == nullptr && config_.Integer("port") == 0](
                         const Caller& caller, std::string_view command) {
    if (closed) return Error("this node takes no more calls in plain text");
    return CheckAccess(caller, *copy, guarded, command);
  };
  const auto welcome = [copy, guarded](const Caller& caller) {
    return CheckProtectedMode(caller, *copy, guarded);
  };
  // Even a node's message carries the group's record, which can change our role.
  const auto admit = [check](const Caller& caller) {
    return check(caller, "replicaof").ok() ? Ok() : check(caller, "slaveof");
  };
  const auto may_listen = [check](const Caller& caller) { return check(caller, "psync").ok(); };
  const Login to_nodes{config_.Text("masteruser"), masters.empty() ? own : masters};
  Login to_sentinels{"", config_.Text("sentinel-pass")};
  if (to_sentinels.password.empty()) to_sentinels = own.empty() ? to_nodes : Login{"", own};
  return {.welcome = welcome,
          .admit = admit,
          .may_listen = may_listen,
          .to_nodes = to_nodes,
          .to_sentinels = to_sentinels,
          .tls = tls};
}

void AssignmentExecutor::OnRecovered(const Recovery& recovery) {
  recovered_ = true;
  intact_ = recovery.intact;
  intact_incarnation_ = Incarnation(recovery.intact_incarnation);
  Report();
}

void AssignmentExecutor::SetDiskFailed(bool failed) { disk_failed_ = failed; }

void AssignmentExecutor::HandOver(Duration timeout, std::function<void()> done) {
  if (control_ == nullptr || !managed() || !recovered_) return done();
  on_handed_over_ = std::move(done);
  control_->Leave(timeout);
}

void AssignmentExecutor::Receive(const Assignment& assignment) {
  // A later assignment replaces a waiting one of the same duty. A change of duty is never skipped,
  // since it has effects of its own, such as closing the clients of a master.
  if (!waiting_.empty() && waiting_.back().duty == assignment.duty) waiting_.pop_back();
  waiting_.push_back(assignment);
  CarryOutWaiting();
}

// A snapshot that is replacing dropped data may be the group's last copy. So its load ends first,
// and the node then answers a fence with that data and not with none.
void AssignmentExecutor::CarryOutWaiting() {
  if (!recovered_ || role_.must_finish_load()) return;
  for (const Assignment& next : std::exchange(waiting_, {})) CarryOut(next);
  Report();
}

void AssignmentExecutor::CarryOut(const Assignment& assignment) {
  const bool was_managed = managed();
  assignment_ = assignment;
  full_sync_.OnAssignment(assignment);
  role_.directives().SetManaged(managed());
  for (const auto& link : role_.source().links()) {
    const std::optional<LinkClaim>& claim = link->traits().claim;
    if (claim && !Check(*claim).ok()) link->connection().Close();
  }
  switch (assignment.duty) {
    case Duty::kUnmanaged:
      gate_.Lift();
      if (was_managed || role_.kind() == Role::Kind::kStopped) role_.BecomeAsConfigured();
      break;
    case Duty::kStopped:
      Demote();
      role_.Stop();
      break;
    case Duty::kReplica:
      Demote();
      role_.Follow({assignment.source_address, agent::ClaimOf(assignment)},
                   agent::EpochOfSource(assignment));
      break;
    case Duty::kMaster:
      role_.BecomeMaster();
      role_.history().Activate();
      role_.history().SetDataEpoch(assignment.epoch.value());
      gate_.Enforce(assignment);
      break;
  }
  role_.SetPause(Role::Pause::kSwitchover,
                 assignment.duty == Duty::kMaster && assignment.writes_paused);
  if (slots_ != nullptr) slots_->CarryOut(assignment);
}

// The writes behind the held replies may be missing on the new master, so those replies must never
// leave. The other clients are closed too, which makes them look the master up again.
void AssignmentExecutor::Demote() {
  if (!role_.is_master()) return;
  log::Notice("This node is master no more, and closes its clients");
  gate_.Abandon();
  for (const auto& [id, client] : clients_.all()) {
    if (client->kind != Client::Kind::kNormal || client->connection == nullptr) continue;
    if (!AwaitsShutdown(*client)) client->connection->Close();
  }
}

Status AssignmentExecutor::Check(const LinkClaim& claim) const {
  return agent::CheckClaim(assignment_, claim);
}

Status AssignmentExecutor::AdmitFullSync(const LinkClaim& claim) {
  return full_sync_.Admit(assignment_, claim.replica.id);
}

void AssignmentExecutor::EndTurn() {
  if (control_ == nullptr || !recovered_) return;
  TendLease();
  if (gate_.holds_replies() && MayDropLaggards(assignment_)) WatchForStall();
  if (!waiting_.empty() && !role_.must_finish_load()) reactor_.Post([this] { CarryOutWaiting(); });
  if (TakeFingerprint() != reported_) Report();
}

void AssignmentExecutor::TendLease() {
  if (gate_.TakeRenewal()) control_->RenewLease();
  if (gate_.AwaitLease()) reactor_.RequestTurn();
}

// The agent tells a laggard by the reports, so they come often while a reply is overdue.
void AssignmentExecutor::WatchForStall() {
  if (stall_timer_.pending()) return;
  stall_timer_.After(kStallReportInterval, [this] {
    if (gate_.HeldFor() >= kStallReportInterval) Report();
  });
}

AssignmentExecutor::Fingerprint AssignmentExecutor::TakeFingerprint() const {
  uint64_t links = full_sync_.refused().size();
  uint64_t offsets = role_.history().stream().offset();
  for (const auto& link : role_.source().links()) {
    if (!link->online() || !link->acknowledged()) continue;
    links = links * 31 + link->connection().fd();
    offsets += *link->acknowledged();
  }
  const auto stage = slots_ != nullptr ? slots_->move_stage() : MoveReport::Stage{};
  const uint64_t flags = (role_.link() != nullptr ? 1 : 0) | (disk_failed_ ? 2 : 0) |
                         static_cast<uint64_t>(stage) << 2;
  if (!assignment_.writes_paused && !assignment_.catching_up &&
      stage != MoveReport::Stage::kImported)
    return {links, flags};
  return {links, flags, offsets, gate_.holds_replies() ? 1U : 0U};
}

void AssignmentExecutor::Report() {
  if (control_ == nullptr) return;
  report_timer_.After(kReportInterval, [this] { Report(); });
  History& history = role_.history();
  history.Flush();  // A timer may have expired keys.
  DataReport report{.serial = assignment_.serial,
                    .data_epoch = Epoch(history.data_epoch()),
                    .replication_id = history.stream().id(),
                    .offset = history.stream().offset(),
                    .previous_id = history.stream().parent_id(),
                    .previous_end = history.stream().branch_offset(),
                    .intact = intact_,
                    .intact_incarnation = intact_incarnation_,
                    .following = role_.directives().master(),
                    .link_up = role_.link() != nullptr,
                    .pending_bytes = role_.link() != nullptr ? role_.link()->pending_bytes() : 0,
                    .needs_full_sync = full_sync_.refused(),
                    .holds_replies = gate_.holds_replies(),
                    .lacks_replicas = lacks_replicas(),
                    .priority = static_cast<uint32_t>(priority_),
                    .zone = zone_,
                    .min_replicas = static_cast<size_t>(min_replicas_),
                    .disk_failed = disk_failed_};
  for (const auto& link : role_.source().links()) {
    if (link->connection().closing() || link->traits().snapshot_only) continue;
    report.links.push_back(
        {link->process(), link->traits().address, link->acknowledged(), link->MeasureReceived()});
  }
  if (slots_ != nullptr) report.slots = slots_->Report();
  reported_ = TakeFingerprint();
  control_->Report(std::move(report));
}

}  // namespace redoubt
