// REPLICAOF and FAILOVER: how an operator changes the role of a node that no sentinel manages.
//
// Thread: the reactor's.
#pragma once

#include <optional>

#include "node/commands/context.h"
#include "node/replication/group_member.h"
#include "node/replication/role.h"

namespace redoubt {

class CommandTable;

class RoleCommands {
 public:
  RoleCommands(Reactor& reactor, CommandTable& table, Role& role, const GroupMember& group);

  Status ReplicaOf(CommandContext& ctx, ArgParser& args);
  Status Failover(CommandContext& ctx, ArgParser& args);

  // Once a turn.
  void EndTurn();
  // As INFO names it.
  std::string_view failover_state() const;

 private:
  struct Plan {
    std::optional<HostPort> target;
    std::optional<int64_t> timeout_millis;
    bool force = false;
  };

  Status RefuseIfManaged(std::string_view command) const;
  static Result<Plan> ReadPlan(ArgParser& args);
  Status CheckPlan(const Plan& plan) const;
  const ReplicaLink* FindCaughtUp() const;
  void OnTimeout();
  void HandOverTo(const HostPort& target);
  void Abort(std::string_view reason);
  void End();

  Role& role_;
  const GroupMember& group_;
  std::optional<Plan> failover_;
  Timer timeout_;
};

}  // namespace redoubt
