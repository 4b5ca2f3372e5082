#include "tests/sim/scale.h"

#include "tests/sim/cluster.h"

namespace redoubt::sim {
namespace {

constexpr Seconds kIdleFor{2};

double InSeconds(Duration duration) { return std::chrono::duration<double>(duration).count(); }

class ScaleRun {
 public:
  ScaleRun(uint64_t seed, int groups, const StormOptions& options)
      : cluster_({.seed = seed,
                  .groups = groups,
                  .nodes = 2,
                  .sharded = options.sharded,
                  .trace = options.trace}),
        world_(cluster_.world()),
        traffic_(world_.hosts().size()) {
    for (SimSentinel& sentinel : cluster_.sentinels()) sentinel.charged = true;
    cluster_.on_send = [this](Host& from, const v1::Envelope& envelope) {
      for (const Host* host : {&from, world_.Resolve(envelope.to().host())}) {
        ++traffic_[host->index()].messages;
        traffic_[host->index()].bytes += envelope.ByteSizeLong();
      }
    };
  }

  bool Form(bool sharded) {
    cluster_.Start();
    if (!Await([&] { return cluster_.IsHealthy(); })) return false;
    if (sharded) {
      cluster_.sentinels().front().Ask(CreateCluster(cluster_.groups()));
      if (!Await([&] { return cluster_.ShardsAreSettled(); })) return false;
    }
    fmt::print("{} groups formed in {:.1f} s; the record has {} KB\n", cluster_.groups(),
               InSeconds(world_.now()),
               cluster_.sentinels().front().disk.stored().ByteSizeLong() / 1000);
    return true;
  }

  void Idle() {
    world_.RunFor(Seconds(1));  // The last nodes are still learning of the last commits.
    Measure("idle", [&] { world_.RunFor(kIdleFor); });
  }

  bool Fail(int failing) {
    std::vector<Duration> outages;
    std::vector<int> waiting;
    for (int i = 0; i < failing; ++i) waiting.push_back(i * cluster_.groups() / failing);
    for (const int group : waiting) cluster_.Master(group)->Kill();
    const Duration killed_at = world_.now();
    const size_t promotions = cluster_.promotions();
    const auto all_serve = [&] {
      outages.insert(outages.end(),
                     std::erase_if(waiting, [&](int group) { return IsServed(group); }),
                     world_.now() - killed_at);
      return waiting.empty();
    };
    Measure("failing over", [&] { world_.RunUntil(all_serve, Seconds(10)); });
    if (!waiting.empty()) return false;
    fmt::print("{} masters died; every sentinel named a serving successor after {} to {} ms\n",
               failing, ToMillis(outages.front()), ToMillis(outages.back()));
    return Await([&] { return cluster_.IsHealthy(); }) && cluster_.violation().empty() &&
           cluster_.promotions() == promotions + failing;
  }

 private:
  struct Traffic {
    uint64_t messages = 0;
    uint64_t bytes = 0;
  };

  bool Await(FunctionRef<bool()> done) { return world_.RunUntil(done, Seconds(60), Millis(200)); }

  bool IsServed(int group) {
    const SimNode* master = cluster_.Master(group);
    return master != nullptr &&
           std::ranges::all_of(cluster_.sentinels(), [&](const SimSentinel& sentinel) {
             const GroupView view = sentinel.machine().group(GroupName(group)).value();
             return world_.Resolve(view.master.address.host()) == master;
           });
  }

  void Measure(std::string_view phase, FunctionRef<void()> run) {
    std::ranges::fill(traffic_, Traffic{});
    for (SimSentinel& sentinel : cluster_.sentinels()) sentinel.cpu = {};
    const Duration began_at = world_.now();
    run();
    const double seconds = InSeconds(world_.now() - began_at);
    const SimSentinel* leader = cluster_.Leader();
    for (const SimSentinel& sentinel : cluster_.sentinels()) {
      const Traffic& traffic = traffic_[sentinel.index()];
      fmt::print("{:>12} {:>8}: {:5.1f}% of a core, {:6.0f} messages/s, {:6.0f} KB/s\n", phase,
                 &sentinel == leader ? "leader" : "follower",
                 100 * InSeconds(sentinel.cpu) / seconds, traffic.messages / seconds,
                 traffic.bytes / seconds / 1000);
    }
  }

  Cluster cluster_;
  World& world_;
  std::vector<Traffic> traffic_;  // In and out, by host.
};

}  // namespace

bool MeasureScale(uint64_t seed, int groups, int failing, const StormOptions& options) {
  ScaleRun run(seed, groups, options);
  if (!run.Form(options.sharded)) return false;
  run.Idle();
  return run.Fail(failing);
}

}  // namespace redoubt::sim
