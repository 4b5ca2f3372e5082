#include "node/replication/replication_status.h"

#include <algorithm>

#include "node/commands/command_table.h"
#include "node/engine/config/config.h"

namespace redoubt {
namespace {

// clang-format off
constexpr CommandSpec kReplicationStatusCommands[] = {
    {"role", 1, kNoScript | kLoading | kStale | kFast, acl::kAdmin | acl::kDangerous, {},
     Method<&ReplicationStatus::RoleCommand>, "Tells whether the server is a master or a replica."},
};
// clang-format on

std::vector<const ReplicaLink*> OpenLinks(const Source& source) {
  std::vector<const ReplicaLink*> open;
  for (const auto& link : source.links()) {
    if (!link->connection().closed()) open.push_back(link.get());
  }
  return open;
}

std::string_view StateName(ReplicaLink::State state) {
  if (state <= ReplicaLink::State::kSaving) return "wait_bgsave";
  return state == ReplicaLink::State::kTransferring ? "send_bulk" : "online";
}

void WriteTransfer(InfoWriter& out, const SyncAttempt& attempt, MonoTime now) {
  const bool receiving = attempt.phase() >= SyncAttempt::Phase::kReceiving;
  const uint64_t total = receiving ? attempt.framing().total_bytes().value_or(0) : 0;
  const uint64_t read = receiving ? attempt.framing().taken_bytes() : 0;
  out.Field("master_sync_total_bytes", total);
  out.Field("master_sync_read_bytes", read);
  out.Field("master_sync_left_bytes", total - std::min(total, read));
  out.Field("master_sync_perc",
            total == 0 ? 0.0 : 100.0 * static_cast<double>(read) / static_cast<double>(total));
  out.Field("master_sync_last_io_seconds_ago", ToSeconds(now - attempt.heard_at()));
}

}  // namespace

ReplicationStatus::ReplicationStatus(Config& config, CommandTable& table, InfoRegistry& info,
                                     Role& role, const Admission& admission,
                                     const GroupMember& group, const RoleCommands& role_commands)
    : role_(role),
      admission_(admission),
      group_(group),
      role_commands_(role_commands),
      priority_(config.Integer("replica-priority")),
      read_only_(config.Flag("replica-read-only")),
      announced_(config.Flag("replica-announced")) {
  table.Add({"server", kReplicationStatusCommands}, this);
  info.Add("replication", [this](InfoWriter& out) { WriteReplication(out); });
  info.Add("stats", [this](InfoWriter& out) { WriteStats(out); });
  info.OnResetStats([this] {
    role_.source().stats() = {};
    role_.failed_commands() = 0;
  });
}

HostPort ReplicationStatus::MasterAddress() const {
  return role_.kind() == Role::Kind::kReplica ? role_.upstream().address : HostPort{"?", 0};
}

const SyncAttempt* ReplicationStatus::Transfer() const {
  const SyncAttempt* attempt = role_.follower() != nullptr ? role_.follower()->attempt() : nullptr;
  return attempt != nullptr && attempt->phase() >= SyncAttempt::Phase::kAwaitingSnapshot ? attempt
                                                                                         : nullptr;
}

std::string_view ReplicationStatus::LinkState() const {
  if (role_.link() != nullptr) return "connected";
  if (role_.follower() == nullptr) return "connect";
  if (role_.follower()->attempt() != nullptr) return Transfer() != nullptr ? "sync" : "handshake";
  return role_.follower()->dialing() ? "connecting" : "connect";
}

Status ReplicationStatus::RoleCommand(CommandContext& ctx, ArgParser& /*args*/) {
  RespWriter& reply = ctx.reply();
  role_.history().Flush();
  const auto offset = static_cast<int64_t>(role_.history().stream().offset());
  if (!role_.claims_master()) {
    reply.Array(5);
    reply.Bulk("slave");
    reply.Bulk(MasterAddress().host);
    reply.Integer(MasterAddress().port);
    reply.Bulk(LinkState());
    reply.Integer(role_.link() != nullptr ? offset : -1);
    return Ok();
  }
  std::vector<const ReplicaLink*> links = OpenLinks(role_.source());
  std::erase_if(links,
                [](const auto* link) { return link->state() < ReplicaLink::State::kLoading; });
  reply.Array(3);
  reply.Bulk("master");
  reply.Integer(offset);
  reply.Array(links.size());
  for (const ReplicaLink* link : links) {
    reply.BulkArray({link->traits().address.host, std::to_string(link->traits().address.port),
                     std::to_string(link->acknowledged().value_or(0))});
  }
  return Ok();
}

void ReplicationStatus::WriteReplication(InfoWriter& out) const {
  const MonoTime now = role_.clock().Now();
  role_.history().Flush();
  out.Field("role", role_.claims_master() ? "master" : "slave");
  if (!role_.claims_master()) WriteMasterLink(out, now);
  WriteReplicas(out, now);
  out.Field("master_failover_state", role_commands_.failover_state());
  WriteStream(out);
  if (group_.managed()) WriteGroup(out);
}

void ReplicationStatus::WriteMasterLink(InfoWriter& out, MonoTime now) const {
  const MasterLink* link = role_.link();
  const ReplOffset offset = role_.history().stream().offset();
  out.Field("master_host", MasterAddress().host);
  out.Field("master_port", MasterAddress().port);
  out.Field("master_link_status", link != nullptr ? "up" : "down");
  out.Field("master_last_io_seconds_ago", link != nullptr ? ToSeconds(now - link->heard_at()) : -1);
  out.Field("master_sync_in_progress", Transfer() != nullptr);
  out.Field("slave_read_repl_offset", offset + (link != nullptr ? link->pending_bytes() : 0));
  out.Field("slave_repl_offset", offset);
  if (Transfer() != nullptr) WriteTransfer(out, *Transfer(), now);
  if (link == nullptr) {
    const std::optional<MonoTime> lost_at = role_.link_lost_at();
    out.Field("master_link_down_since_seconds", lost_at ? ToSeconds(now - *lost_at) : -1);
  }
  out.Field("slave_priority", priority_);
  out.Field("slave_read_only", read_only_ || group_.managed());
  out.Field("replica_announced", announced_);
}

void ReplicationStatus::WriteReplicas(InfoWriter& out, MonoTime now) const {
  const std::vector<const ReplicaLink*> links = OpenLinks(role_.source());
  out.Field("connected_slaves", links.size());
  if (const std::optional<size_t> good = admission_.GoodReplicas()) {
    out.Field("min_slaves_good_slaves", *good);
  }
  for (size_t i = 0; i < links.size(); ++i) {
    const ReplicaLink& link = *links[i];
    out.Field(fmt::format("slave{}", i),
              fmt::format("ip={},port={},state={},offset={},lag={}", link.traits().address.host,
                          link.traits().address.port, StateName(link.state()),
                          link.acknowledged().value_or(0),
                          link.online() ? ToSeconds(now - link.acked_at()) : 0));
  }
}

void ReplicationStatus::WriteStream(InfoWriter& out) const {
  const ReplicationStream& stream = role_.history().stream();
  const bool branched = !stream.parent_id().empty();
  out.Field("master_replid", stream.id());
  out.Field("master_replid2",
            branched ? stream.parent_id() : std::string(ReplicationStream::kIdDigits, '0'));
  out.Field("master_repl_offset", stream.offset());
  out.Field("second_repl_offset", branched ? static_cast<int64_t>(stream.branch_offset()) + 1 : -1);
  out.Field("repl_backlog_active", stream.active());
  out.Field("repl_backlog_size", role_.directives().settings().backlog_bytes);
  out.Field("repl_backlog_first_byte_offset", stream.active() ? stream.backlog().begin() + 1 : 0);
  out.Field("repl_backlog_histlen", stream.backlog().size());
}

// Probes grep this section for "role", so no name here may contain it.
void ReplicationStatus::WriteGroup(InfoWriter& out) const {
  const Assignment& assignment = group_.assignment();
  out.Field("group_epoch", assignment.epoch.value());
  out.Field("group_data_epoch", role_.history().data_epoch());
  out.Field("group_waiting", role_.kind() == Role::Kind::kStopped);
  out.Field("group_in_sync", role_.is_master() || assignment.in_sync);
  if (!role_.is_master()) return;
  out.Field("group_durability", assignment.sync ? "sync" : "async");
  out.Field("group_lease_held", admission_.leased());
  out.Field("group_in_sync_replicas", admission_.in_sync_replicas().value_or(0));
}

void ReplicationStatus::WriteStats(InfoWriter& out) const {
  const Source::Stats& stats = role_.source().stats();
  out.Field("sync_full", stats.full_syncs);
  out.Field("sync_partial_ok", stats.partial_syncs);
  out.Field("sync_partial_err", stats.partial_syncs_refused);
  out.Field("sync_dropped_for_lag", stats.dropped_for_lag);
  out.Field("unexpected_error_replies", role_.failed_commands());
}

}  // namespace redoubt
