// ROLE, INFO replication and replication's share of INFO stats. A node without a role, and a master
// whose lease has lapsed, show as a replica whose link is down, since clients and probes know only
// two roles.
//
// Thread: the reactor's.
#pragma once

#include "node/commands/context.h"
#include "node/engine/info_registry.h"
#include "node/replication/admission.h"
#include "node/replication/role_commands.h"

namespace redoubt {

class ReplicationStatus {
 public:
  ReplicationStatus(Config& config, CommandTable& table, InfoRegistry& info, Role& role,
                    const Admission& admission, const GroupMember& group,
                    const RoleCommands& role_commands);

  Status RoleCommand(CommandContext& ctx, ArgParser& args);

 private:
  HostPort MasterAddress() const;
  std::string_view LinkState() const;
  // Null unless a snapshot is arriving.
  const SyncAttempt* Transfer() const;
  void WriteReplication(InfoWriter& out) const;
  void WriteMasterLink(InfoWriter& out, MonoTime now) const;
  void WriteReplicas(InfoWriter& out, MonoTime now) const;
  void WriteStream(InfoWriter& out) const;
  void WriteGroup(InfoWriter& out) const;
  void WriteStats(InfoWriter& out) const;

  Role& role_;
  const Admission& admission_;
  const GroupMember& group_;
  const RoleCommands& role_commands_;
  const int64_t& priority_;
  const bool& read_only_;
  const bool& announced_;
};

}  // namespace redoubt
