#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>

#include "common/text.h"
#include "common/version.h"
#include "sentinel/server/resp/commands.h"

namespace redoubt::sentinel {
namespace {

class Info {
 public:
  Info(FrontEnd& front, const ServerParts& parts) : front_(front), parts_(parts) {}

  Status operator()(Client& client, Args wanted) const {
    const std::pair<std::string_view, std::string> sections[] = {{"Server", Server()},
                                                                 {"Clients", Clients()},
                                                                 {"Stats", Stats()},
                                                                 {"CPU", Cpu()},
                                                                 {"Sentinel", Sentinel()}};
    const auto asked_for = [&](std::string_view title) {
      return std::ranges::any_of(wanted, std::bind_front(EqualsIgnoreCase, title));
    };
    const bool all =
        wanted.empty() || asked_for("all") || asked_for("default") || asked_for("everything");
    std::string text;
    for (const auto& [title, fields] : sections) {
      if (!all && !asked_for(title)) continue;
      text += fmt::format("{}# {}\r\n{}", text.empty() ? "" : "\r\n", title, fields);
    }
    client.reply().Verbatim(text);
    return Ok();
  }

 private:
  template <typename T>
  static std::string Field(std::string_view name, const T& value) {
    return fmt::format("{}:{}\r\n", name, value);
  }

  std::string Server() const {
    const Duration uptime = MonoClock::now() - started_at_;
    std::string text = Field("redis_version", kRedisVersion);
    text += Field("redoubt_version", RedoubtVersion());
    text += Field("redis_mode", "sentinel");
    text += Field("arch_bits", sizeof(void*) * 8);
    text += Field("multiplexing_api", parts_.reactor.backend_name());
    text += Field("process_id", getpid());
    text += Field("run_id", FormatLongId(parts_.machine.topology().id));
    text += Field("tcp_port", parts_.options.port_in_group());
    text += Field("control_port", parts_.options.control_port);
    text += Field("server_time_usec", WallMicros());
    text += Field("uptime_in_seconds", ToSeconds(uptime));
    text += Field("uptime_in_days", uptime / std::chrono::days(1));
    if (!parts_.options.zone.empty()) text += Field("availability_zone", parts_.options.zone);
    return text + Field("config_file", parts_.options.config_path);
  }

  std::string Clients() const {
    return Field("connected_clients", front_.clients().size()) +
           Field("maxclients", parts_.options.max_clients) +
           Field("pubsub_clients", front_.subscriptions().subscriber_count());
  }

  std::string Stats() const {
    const FrontEnd::Stats& stats = front_.stats();
    const Subscriptions& subscriptions = front_.subscriptions();
    std::string denials;
    front_.denials().ForEachCount(
        [&](std::string_view name, uint64_t count) { denials += Field(name, count); });
    return Field("total_connections_received", stats.connections) +
           Field("total_commands_processed", stats.commands) +
           Field("total_net_input_bytes", parts_.reactor.traffic().bytes_in) +
           Field("total_net_output_bytes", parts_.reactor.traffic().bytes_out) +
           Field("rejected_connections", stats.rejected_connections) +
           Field("pubsub_channels", subscriptions.topics(Subscriptions::kChannel).size()) +
           Field("pubsub_patterns", subscriptions.topics(Subscriptions::kPattern).size()) +
           Field("total_error_replies", stats.errors) + denials;
  }

  static std::string Cpu() {
    const auto seconds = [](timeval time) {
      return fmt::format("{}.{:06}", time.tv_sec, time.tv_usec);
    };
    rusage usage{};
    getrusage(RUSAGE_SELF, &usage);
    return Field("used_cpu_sys", seconds(usage.ru_stime)) +
           Field("used_cpu_user", seconds(usage.ru_utime));
  }

  std::string Sentinel() const {
    const Topology topology = parts_.machine.topology();
    std::string text = Field("sentinel_masters", topology.groups.size());
    text += Field("sentinel_tilt", 0);
    text += Field("sentinel_tilt_since_seconds", -1);
    text += Field("sentinel_running_scripts", parts_.scripts.running());
    text += Field("sentinel_scripts_queue_length", parts_.scripts.jobs().size());
    text += Field("sentinel_simulate_failure_flags", front_.drills());
    text += Field("sentinel_is_leader", topology.leader == topology.id ? 1 : 0);
    text += Field("sentinel_term", topology.term);
    text += Field("sentinel_voters", topology.voters);
    for (size_t i = 0; i < topology.groups.size(); ++i) {
      const GroupView& group = topology.groups[i];
      const v1::Address& address = group.master.address;
      const char* down = group.objectively_down ? "odown" : "sdown";
      text += fmt::format("master{}:name={},status={},address={}:{},slaves={},sentinels={}\r\n", i,
                          group.name, group.master.down || group.objectively_down ? down : "ok",
                          parts_.hosts.Of(address.host()), address.port(), group.replicas.size(),
                          topology.sentinels.size());
    }
    return text;
  }

  FrontEnd& front_;
  ServerParts parts_;
  MonoTime started_at_ = MonoClock::now();
};

Status PendingScripts(const HookRunner& scripts, Client& client, Args /*args*/) {
  const MonoTime now = MonoClock::now();
  RespWriter reply = client.reply();
  reply.Array(scripts.jobs().size());
  for (const HookRunner::Job& job : scripts.jobs()) {
    const bool running = job.pid != 0;
    reply.Map(5);
    reply.Bulk("argv");
    reply.BulkArray(std::vector<std::string_view>(job.argv.begin(), job.argv.end()));
    reply.Bulk("flags");
    reply.Bulk(running ? "running" : "scheduled");
    reply.Bulk("pid");
    reply.BulkInteger(job.pid);
    reply.Bulk(running ? "run-time" : "run-delay");
    reply.BulkInteger(ToMillis(running ? now - job.at : std::max(job.at, now) - now));
    reply.Bulk("retry-num");
    reply.BulkInteger(job.attempts);
  }
  return Ok();
}

// Monitoring agents ask every server, and log an error if it is refused. A sentinel is like a node
// whose `latency-monitor-threshold` is off.
Status LatestStalls(Client& client, Args /*args*/) {
  client.reply().Array(0);
  return Ok();
}

Status Shutdown(Driver& driver, Client& client, Args args) {
  for (const std::string_view word : args) {
    const std::string option = ToLower(word);
    if (option != "nosave" && option != "save" && option != "now" && option != "force") {
      return kSyntax;
    }
  }
  log::Notice("A client asked for a shutdown");
  client.CloseWhenDrained();
  driver.Stop();
  return Ok();
}

}  // namespace

void AddServerCommands(FrontEnd& front, const ServerParts& parts) {
  using std::bind_front;
  front.commands().Add({
      {"info", -1, "@slow @dangerous", ": Describe this sentinel.", Info(front, parts)},
      {"shutdown", -1, kAdmin, ": Stop this sentinel.",
       bind_front(Shutdown, std::ref(parts.driver))},
      {"latency|latest", 2, kAdmin, ": Always empty, as a sentinel records no stalls.",
       LatestStalls},
      {"sentinel|pending-scripts", 2, kAdmin, ": List the scripts that run or wait.",
       bind_front(PendingScripts, std::cref(parts.scripts))},
  });
  AddIntrospectionCommands(front.commands());
  AddDrillCommands(front);
}

}  // namespace redoubt::sentinel
