// Records have Redis Sentinel's fields in its order, because some clients read them by position.
#include <algorithm>

#include "common/numbers.h"
#include "sentinel/server/health.h"
#include "sentinel/server/resp/commands.h"

namespace redoubt::sentinel {
namespace {

class Record {
 public:
  void Add(std::string_view name, std::string_view value) { fields_.emplace_back(name, value); }
  void Add(std::string_view name, uint64_t value) { Add(name, std::to_string(value)); }
  void Add(std::string_view name, Duration value) { Add(name, std::to_string(ToMillis(value))); }

  void WriteTo(RespWriter reply) const {
    reply.Map(fields_.size());
    for (const auto& [name, value] : fields_) {
      reply.Bulk(name);
      reply.Bulk(value);
    }
  }

 private:
  std::vector<std::pair<std::string_view, std::string>> fields_;
};

std::string Flags(std::initializer_list<std::pair<std::string_view, bool>> flags) {
  std::string text;
  for (const auto& [flag, set] : flags) {
    if (set) text += fmt::format("{}{}", text.empty() ? "" : ",", flag);
  }
  return text;
}

class TopologyCommands {
 public:
  TopologyCommands(const SentinelMachine& machine, const AnnouncedHosts& hosts)
      : machine_(machine), hosts_(hosts) {}

  Status MasterAddress(Client& client, Args args) const {
    const std::optional<GroupView> group = machine_.group(args[0]);
    if (!group) {
      client.reply().NullArray();
      return Ok();
    }
    const v1::Address& address = group->master.address;
    client.reply().BulkArray({hosts_.Of(address.host()), std::to_string(address.port())});
    return Ok();
  }

  Status Masters(Client& client, Args /*args*/) const {
    const Topology topology = machine_.topology();
    client.reply().Array(topology.groups.size());
    for (const GroupView& group : topology.groups) {
      MasterRecord(topology, group).WriteTo(client.reply());
    }
    return Ok();
  }

  Status Master(Client& client, Args args) const {
    REDOUBT_TRY_ASSIGN(const GroupView group, Group(args[0]));
    MasterRecord(machine_.topology(), group).WriteTo(client.reply());
    return Ok();
  }

  Status Replicas(Client& client, Args args) const {
    REDOUBT_TRY_ASSIGN(const GroupView group, Group(args[0]));
    client.reply().Array(group.replicas.size());
    for (const NodeView& replica : group.replicas)
      ReplicaRecord(group, replica).WriteTo(client.reply());
    return Ok();
  }

  Status Sentinels(Client& client, Args args) const {
    REDOUBT_TRY_ASSIGN(const GroupView group, Group(args[0]));
    const Topology topology = machine_.topology();
    client.reply().Array(topology.sentinels.size() - 1);
    for (const SentinelView& other : std::span(topology.sentinels).subspan(1)) {
      SentinelRecord(topology, group, other).WriteTo(client.reply());
    }
    return Ok();
  }

  Status Quorum(Client& client, Args args) const {
    REDOUBT_TRY_ASSIGN(const GroupView group, Group(args[0]));
    REDOUBT_TRY_ASSIGN(const std::string verdict, CheckQuorum(machine_.topology(), group));
    client.reply().Simple(verdict);
    return Ok();
  }

  // A Redis Sentinel that still knows our address gets our opinion, but never a vote.
  Status IsMasterDown(Client& client, Args args) const {
    const bool down = std::ranges::any_of(machine_.topology().groups, [&](const GroupView& group) {
      const v1::Address& address = group.master.address;
      return group.master.down && hosts_.Of(address.host()) == args[0] &&
             ParseUnsigned(args[1]) == address.port();
    });
    RespWriter reply = client.reply();
    reply.Array(3);
    reply.Integer(down ? 1 : 0);
    reply.Bulk("*");
    reply.Integer(0);
    return Ok();
  }

  Status MyId(Client& client, Args /*args*/) const {
    client.reply().Bulk(FormatLongId(machine_.topology().id));
    return Ok();
  }

  Status Role(Client& client, Args /*args*/) const {
    const Topology topology = machine_.topology();
    RespWriter reply = client.reply();
    reply.Array(2);
    reply.Bulk("sentinel");
    reply.Array(topology.groups.size());
    for (const GroupView& group : topology.groups) reply.Bulk(group.name);
    return Ok();
  }

 private:
  struct Instance {
    std::string name;
    const v1::Address& address;
    std::string run_id;
    std::string flags;
    Duration silence;
    bool down;
    bool objectively_down = false;
  };

  Result<GroupView> Group(std::string_view name) const {
    std::optional<GroupView> group = machine_.group(name);
    if (!group) return kNoSuchGroup;
    return *std::move(group);
  }

  Record BeginRecord(const GroupView& group, const Instance& instance) const {
    const Duration down_after = Millis(group.settings.down_after_ms());
    const Duration down_for = std::max(instance.silence, down_after) - down_after;
    Record record;
    record.Add("name", instance.name);
    record.Add("ip", hosts_.Of(instance.address.host()));
    record.Add("port", instance.address.port());
    record.Add("runid", instance.run_id);
    record.Add("flags", instance.flags);
    record.Add("link-pending-commands", "0");
    record.Add("link-refcount", "1");
    record.Add("last-ping-sent", instance.down ? instance.silence : Duration());
    record.Add("last-ok-ping-reply", instance.silence);
    record.Add("last-ping-reply", instance.silence);
    if (instance.down) record.Add("s-down-time", down_for);
    if (instance.objectively_down) record.Add("o-down-time", down_for);
    record.Add("down-after-milliseconds", down_after);
    return record;
  }

  static void AddReportedRole(Record& record, const NodeView& node) {
    record.Add("info-refresh", node.since_reply);
    record.Add("role-reported", node.reports_master ? "master" : "slave");
    record.Add("role-reported-time", node.since_reply);
  }

  Record MasterRecord(const Topology& topology, const GroupView& group) const {
    const NodeView& node = group.master;
    const std::string flags = Flags({{"s_down", node.down},
                                     {"o_down", group.objectively_down},
                                     {"master", true},
                                     {"disconnected", node.disconnected},
                                     {"failover_in_progress", group.failing_over}});
    Record record = BeginRecord(group, {group.name, node.address, node.run_id, flags,
                                        node.since_reply, node.down, group.objectively_down});
    AddReportedRole(record, node);
    record.Add("config-epoch", group.epoch);
    record.Add("num-slaves", group.replicas.size());
    record.Add("num-other-sentinels", topology.sentinels.size() - 1);
    record.Add("quorum", group.settings.quorum());
    record.Add("failover-timeout", group.settings.failover_timeout_ms());
    record.Add("parallel-syncs", group.settings.parallel_syncs());
    record.Add("durability", group.settings.sync() ? "sync" : "async");
    record.Add("busy-timeout", group.settings.busy_timeout_ms());
    record.Add("unclean-failover", group.settings.unclean_failover() ? "yes" : "no");
    record.Add("lease-milliseconds", group.lease);
    record.Add("expected-nodes", group.settings.expected_nodes());
    return record;
  }

  Record ReplicaRecord(const GroupView& group, const NodeView& node) const {
    const std::string name =
        FormatAddress(MakeAddress(hosts_.Of(node.address.host()), node.address.port()));
    const std::string flags =
        Flags({{"s_down", node.down}, {"slave", true}, {"disconnected", node.disconnected}});
    Record record =
        BeginRecord(group, {name, node.address, node.run_id, flags, node.since_reply, node.down});
    AddReportedRole(record, node);
    record.Add("master-link-down-time", node.link_down_for);
    record.Add("master-link-status", node.link_up ? "ok" : "err");
    record.Add("master-host", hosts_.Of(group.master.address.host()));
    record.Add("master-port", group.master.address.port());
    record.Add("slave-priority", node.priority);
    record.Add("slave-repl-offset", node.offset);
    record.Add("replica-announced", "1");
    record.Add("in-sync", node.in_sync ? "1" : "0");
    return record;
  }

  Record SentinelRecord(const Topology& topology, const GroupView& group,
                        const SentinelView& other) const {
    const std::string id = FormatLongId(other.id);
    const std::string flags =
        Flags({{"s_down", other.down}, {"sentinel", true}, {"disconnected", other.down}});
    Record record =
        BeginRecord(group, {id, other.address, id, flags, other.since_hello, other.down});
    record.Add("last-hello-message", other.since_hello);
    record.Add("voted-leader", topology.leader == 0 ? "?" : FormatLongId(topology.leader));
    record.Add("voted-leader-epoch", topology.term);
    return record;
  }

  const SentinelMachine& machine_;
  const AnnouncedHosts& hosts_;
};

}  // namespace

void AddTopologyCommands(FrontEnd& front, const SentinelMachine& machine,
                         const AnnouncedHosts& hosts) {
  using Self = TopologyCommands;
  const auto to = [&](auto method) { return std::bind_front(method, Self(machine, hosts)); };
  front.commands().Add({
      {"role", 1, "@admin @fast @dangerous", ": Name the groups that this sentinel watches.",
       to(&Self::Role)},
      {"sentinel|get-master-addr-by-name", 3, kAdmin, "<group>: Give the master's host and port.",
       to(&Self::MasterAddress)},
      {"sentinel|masters", 2, kAdmin, ": Describe the master of every group.", to(&Self::Masters)},
      {"sentinel|master", 3, kAdmin, "<group>: Describe its master.", to(&Self::Master)},
      {"sentinel|replicas", 3, kAdmin, "<group>: Describe its replicas.", to(&Self::Replicas)},
      {"sentinel|slaves", 3, kAdmin, "<group>: The same as REPLICAS.", to(&Self::Replicas)},
      {"sentinel|sentinels", 3, kAdmin, "<group>: Describe the other sentinels.",
       to(&Self::Sentinels)},
      {"sentinel|ckquorum", 3, kAdmin, "<group>: Check that enough sentinels could fail it over.",
       to(&Self::Quorum)},
      {"sentinel|is-master-down-by-addr", 6, kAdmin,
       "<ip> <port> <epoch> <runid>: Say whether that master is down.", to(&Self::IsMasterDown)},
      {"sentinel|myid", 2, kAdmin, ": Give this sentinel's id.", to(&Self::MyId)},
  });
  // Valkey's names.
  front.commands().AddAlias("sentinel|primary", "sentinel|master");
  front.commands().AddAlias("sentinel|primaries", "sentinel|masters");
  front.commands().AddAlias("sentinel|get-primary-addr-by-name",
                            "sentinel|get-master-addr-by-name");
  front.commands().AddAlias("sentinel|is-primary-down-by-addr", "sentinel|is-master-down-by-addr");
}

}  // namespace redoubt::sentinel
