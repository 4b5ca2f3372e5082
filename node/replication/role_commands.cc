#include "node/replication/role_commands.h"

#include <algorithm>

#include "common/log.h"
#include "node/commands/command_table.h"
#include "proto/model/parsing.h"

namespace redoubt {
namespace {

constexpr uint32_t kFlags = kAdmin | kNoScript | kStale;
// Over a month; much more would overflow the clock.
constexpr int64_t kMaxTimeoutMillis = UINT32_MAX;

// clang-format off
constexpr CommandSpec kRoleCommands[] = {
    {"failover", -1, kFlags, 0, {}, Method<&RoleCommands::Failover>,
     "Hands the master's role to one of its replicas."},
    {"replicaof", 3, kFlags | kNoAsyncLoading | kChangesMaster, 0, {},
     Method<&RoleCommands::ReplicaOf>,
     "Makes the server a replica of another, or a master."},
    {"slaveof", 3, kFlags | kNoAsyncLoading | kChangesMaster, 0, {},
     Method<&RoleCommands::ReplicaOf>,
     "The former name of REPLICAOF."},
};
// clang-format on

bool SameAddress(const HostPort& a, const HostPort& b) {
  return a.port == b.port && EqualsIgnoreCase(a.host, b.host);
}

}  // namespace

RoleCommands::RoleCommands(Reactor& reactor, CommandTable& table, Role& role,
                           const GroupMember& group)
    : role_(role), group_(group), timeout_(reactor) {
  table.Add({"server", kRoleCommands}, this);
}

Status RoleCommands::RefuseIfManaged(std::string_view command) const {
  if (!group_.managed()) return Ok();
  return Error(
      "ERR {} is not allowed on a node that sentinels manage. To move the master's role, use "
      "SENTINEL FAILOVER or 'redoubtctl failover'; to take the group back, SENTINEL REMOVE.",
      ToUpper(command));
}

Status RoleCommands::ReplicaOf(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY(RefuseIfManaged(ctx.name()));
  if (failover_) return ErrorText{"ERR REPLICAOF not allowed while failing over."};
  if (ctx.client().kind != Client::Kind::kNormal) {
    return ErrorText{"ERR Command is not valid when client is a replica."};
  }
  const std::string_view host = args.String();
  if (EqualsIgnoreCase(host, "no") && args.Keyword("one")) {
    role_.BecomeMaster();
    ctx.reply().Ok();
    return Ok();
  }
  const auto port = static_cast<uint32_t>(args.IntegerIn(0, 65535, {"ERR Invalid master port"}));
  REDOUBT_TRY(args.Finish());
  if (!IsPlainName(host)) return ErrorText{"ERR Invalid master host"};
  const HostPort master{std::string(host), port};
  if (!role_.is_master() && SameAddress(role_.upstream().address, master)) {
    role_.ForgetObstacle();
    ctx.reply().Simple("OK Already connected to specified master");
    return Ok();
  }
  role_.Follow({master});
  ctx.reply().Ok();
  return Ok();
}

Status RoleCommands::Failover(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY(RefuseIfManaged(ctx.name()));
  if (args.remaining() == 1 && args.Keyword("abort")) {
    if (!failover_) return ErrorText{"ERR No failover in progress."};
    Abort("FAILOVER ABORT");
  } else {
    REDOUBT_TRY_ASSIGN(const Plan plan, ReadPlan(args));
    REDOUBT_TRY(CheckPlan(plan));
    log::Notice("FAILOVER: writes wait until a replica has caught up");
    failover_ = plan;
    role_.SetPause(Role::Pause::kFailover, true);
    if (plan.timeout_millis) {
      timeout_.After(Millis(std::min(*plan.timeout_millis, kMaxTimeoutMillis)),
                     [this] { OnTimeout(); });
    }
  }
  ctx.reply().Ok();
  return Ok();
}

Result<RoleCommands::Plan> RoleCommands::ReadPlan(ArgParser& args) {
  Plan plan;
  while (true) {
    if (!plan.timeout_millis && args.Keyword("timeout")) {
      plan.timeout_millis = args.Integer();
      if (*plan.timeout_millis <= 0) {
        args.Fail(ErrorText{"ERR FAILOVER timeout must be greater than 0"});
      }
    } else if (!plan.target && args.Keyword("to")) {
      plan.target = {std::string(args.String()), static_cast<uint32_t>(args.Integer())};
    } else if (!plan.force && args.Keyword("force")) {
      plan.force = true;
    } else {
      REDOUBT_TRY(args.Finish());
      return plan;
    }
  }
}

Status RoleCommands::CheckPlan(const Plan& plan) const {
  const Source::Links& links = role_.source().links();
  if (failover_) return ErrorText{"ERR FAILOVER already in progress."};
  if (!role_.is_master()) return ErrorText{"ERR FAILOVER is not valid when server is a replica."};
  if (links.empty()) return ErrorText{"ERR FAILOVER requires connected replicas."};
  if (plan.force && (!plan.target || !plan.timeout_millis)) {
    return ErrorText{
        "ERR FAILOVER with force option requires both a timeout and target HOST and IP."};
  }
  if (!plan.target) return Ok();
  const auto link = std::find_if(links.begin(), links.end(), [&](const auto& candidate) {
    return SameAddress(candidate->traits().address, *plan.target);
  });
  if (link == links.end()) return ErrorText{"ERR FAILOVER target HOST and PORT is not a replica."};
  return (*link)->online() ? Ok() : ErrorText{"ERR FAILOVER target replica is not online."};
}

const ReplicaLink* RoleCommands::FindCaughtUp() const {
  for (const auto& link : role_.source().links()) {
    if (failover_->target && !SameAddress(link->traits().address, *failover_->target)) continue;
    if (link->online() && link->acknowledged() == role_.history().stream().offset()) {
      return link.get();
    }
  }
  return nullptr;
}

void RoleCommands::EndTurn() {
  if (!failover_) return;
  if (group_.managed()) {
    log::Warning("FAILOVER is called off, as sentinels manage this node now");
    End();
  } else if (role_.is_master()) {
    if (const ReplicaLink* link = FindCaughtUp()) HandOverTo(link->traits().address);
  } else if (role_.link() != nullptr) {
    End();
  } else if (role_.follower() != nullptr && role_.follower()->was_refused()) {
    Abort("the replica did not take over");
  }
}

void RoleCommands::OnTimeout() {
  failover_->force ? HandOverTo(*failover_->target) : Abort("no replica caught up in time");
}

void RoleCommands::HandOverTo(const HostPort& target) {
  timeout_.Cancel();
  role_.Follow({.address = target, .takes_over = true});
}

void RoleCommands::Abort(std::string_view reason) {
  log::Warning("FAILOVER is called off: {}", reason);
  role_.BecomeMaster();
  End();
}

void RoleCommands::End() {
  failover_.reset();
  timeout_.Cancel();
  role_.SetPause(Role::Pause::kFailover, false);
}

std::string_view RoleCommands::failover_state() const {
  if (!failover_) return "no-failover";
  return role_.is_master() ? "waiting-for-sync" : "failover-in-progress";
}

}  // namespace redoubt
