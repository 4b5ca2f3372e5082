#include "node/replication/ack_waits.h"

#include <algorithm>

#include "common/log.h"
#include "node/commands/command_table.h"
#include "node/engine/clients/clients.h"
#include "node/engine/dispatch/blocking.h"

namespace redoubt {
namespace {

constexpr std::string_view kTips = "request_policy:all_shards response_policy:agg_min";

// clang-format off
constexpr CommandSpec kAckWaitsCommands[] = {
    {"wait", 3, kBlocking, acl::kConnection, {}, Method<&AckWaits::Wait>,
     "Waits until that many replicas have the writes made so far.", kTips},
    {"waitaof", 4, kBlocking, acl::kConnection, {}, Method<&AckWaits::WaitAof>,
     "Waits until the writes made so far are fsynced here and on replicas.", kTips},
};
// clang-format on

}  // namespace

AckWaits::AckWaits(Reactor& reactor, CommandTable& table, Clients& clients, Blocking& blocking,
                   Snapshots& snapshots, Role& role)
    : blocking_(blocking), snapshots_(snapshots), role_(role), timeout_(reactor) {
  table.Add({"generic", kAckWaitsCommands}, this);
  clients.OnClose([this](Client& client) { waiters_.erase(client.id); });
}

Status AckWaits::Wait(CommandContext& ctx, ArgParser& args) {
  if (!role_.is_master()) {
    return ErrorText{
        "ERR WAIT cannot be used with replica instances. Please also note that since Redis 4.0 if "
        "a replica is configured to be writable (which is not the default) writes to replicas are "
        "just local and are not propagated."};
  }
  const int64_t replicas = args.Integer();
  const int64_t timeout_millis = args.TimeoutInMillis();
  REDOUBT_TRY(args.Finish());
  Begin(ctx, {role_.history().LastChange(), replicas}, timeout_millis);
  return Ok();
}

Status AckWaits::WaitAof(CommandContext& ctx, ArgParser& args) {
  const bool local_disk = args.IntegerIn(0, 1) == 1;
  const int64_t replicas = args.NonNegative();
  const int64_t timeout_millis = args.TimeoutInMillis();
  REDOUBT_TRY(args.Finish());
  if (!role_.is_master()) {
    return ErrorText{
        "ERR WAITAOF cannot be used with replica instances. Please also note that writes to "
        "replicas are just local and are not propagated."};
  }
  if (local_disk && !snapshots_.aof_enabled()) {
    return ErrorText{"ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled."};
  }
  Begin(ctx, {role_.history().LastChange(), replicas, true, local_disk}, timeout_millis);
  return Ok();
}

void AckWaits::Begin(CommandContext& ctx, const Goal& goal, int64_t timeout_millis) {
  Client& client = ctx.client();
  if (!ctx.may_block() || IsMet(goal)) return Answer(client, goal);
  wants_acks_ = true;
  waiters_[client.id] = {&client, client.last_command, goal};
  blocking_.Suspend(client, timeout_millis, [this, goal](Client& waiter) { Answer(waiter, goal); });
}

int64_t AckWaits::CountReplicas(const Goal& goal) const {
  const Source::Links& links = role_.source().links();
  return std::count_if(links.begin(), links.end(), [&](const auto& link) {
    const std::optional<ReplOffset> reached = goal.on_disk ? link->synced() : link->acknowledged();
    return link->online() && reached >= goal.offset;
  });
}

bool AckWaits::IsSyncedLocally(const Goal& goal) const {
  return snapshots_.SyncedOffset() >= goal.offset;
}

bool AckWaits::IsMet(const Goal& goal) const {
  return CountReplicas(goal) >= goal.replicas && (!goal.local_disk || IsSyncedLocally(goal));
}

void AckWaits::Answer(Client& client, const Goal& goal) const {
  if (goal.on_disk) {
    client.reply.Array(2);
    client.reply.Integer(IsSyncedLocally(goal) ? 1 : 0);
  }
  client.reply.Integer(CountReplicas(goal));
}

void AckWaits::AwaitAll(Duration timeout, std::function<void()> done) {
  on_all_acknowledged_ = nullptr;
  if (timeout == Duration{} || CountLagging() == 0) return done();
  log::Notice("Waiting for {} replicas to catch up, for at most {} s", CountLagging(),
              ToSeconds(timeout));
  wants_acks_ = true;
  on_all_acknowledged_ = std::move(done);
  timeout_.After(timeout, [this] { EndAwaitAll(); });
}

int64_t AckWaits::CountLagging() const {
  const ReplOffset offset = role_.history().LastChange();
  const Source::Links& links = role_.source().links();
  return std::count_if(links.begin(), links.end(), [&](const auto& link) {
    return link->online() && !link->traits().legacy && link->acknowledged() < offset;
  });
}

void AckWaits::EndAwaitAll() {
  if (!on_all_acknowledged_) return;
  if (CountLagging() > 0) log::Warning("{} replicas have not caught up", CountLagging());
  std::exchange(on_all_acknowledged_, nullptr)();
}

void AckWaits::EndTurn() {
  // What follows a shutdown's wait must run between turns. The timer is set only once, since
  // setting it in every turn would cancel it in every turn.
  if (on_all_acknowledged_ && CountLagging() == 0) {
    timeout_.After({}, std::exchange(on_all_acknowledged_, nullptr));
  }
  std::erase_if(waiters_, [this](const auto& entry) {
    const auto& [client, command, goal] = entry.second;
    // It may have timed out, and be blocked by now in some other command.
    if (!blocking_.IsBlocked(*client) || client->last_command != command) return true;
    if (goal.local_disk && !snapshots_.aof_enabled()) return blocking_.TimeOut(*client);
    return IsMet(goal) && blocking_.TimeOut(*client);
  });

  // During a handover the stream must end where it is; stock replicas speak up once a second.
  const bool may_append = !role_.paused() || role_.paused_for(Role::Pause::kShutdown);
  if (!std::exchange(wants_acks_, false) || !may_append) return;
  const Source::Links& links = role_.source().links();
  const auto needs_asking = [](const auto& link) { return !link->traits().acks_unasked; };
  if (std::any_of(links.begin(), links.end(), needs_asking)) {
    role_.history().AppendSignal({"REPLCONF", "GETACK", "*"});
  }
}

}  // namespace redoubt
