#include "tests/sim/chaos.h"

#include "proto/model/shard_map.h"
#include "tests/sim/faults.h"
#include "tests/sim/lasting_partition.h"

namespace redoubt {
namespace {

std::optional<SafetyRule> switched_off;

}  // namespace

bool Enforced(SafetyRule rule) { return rule != switched_off; }

namespace sim {

void SwitchOff(std::optional<SafetyRule> rule) { switched_off = rule; }

namespace {

constexpr Seconds kRecoveryTime{20};

ClusterOptions RandomOptions(uint64_t seed, const StormOptions& storm) {
  Random random(~seed);
  return {.seed = seed,
          .groups = storm.sharded ? OneOf(random, {2, 2, 3, 4}) : 1,
          .nodes = storm.sharded ? OneOf(random, {2, 2, 3}) : OneOf(random, {2, 2, 3, 3, 3, 4}),
          .sentinels = OneOf(random, {1, 3, 3, 3, 3, 3, 3, 5}),
          .sync = random.Below(3) != 0,
          .down_after = Millis(OneOf(random, {300, 500, 500})),
          .lease = Millis(OneOf(random, {0, 0, 0, 10, 150, 500})),
          .configs = OneOf(random, {Configs::kStock, Configs::kRedoubt}),
          .persistence =
              OneOf(random, {Persistence::kNone, Persistence::kSnapshots, Persistence::kAlways}),
          .sharded = storm.sharded,
          .trace = storm.trace};
}

// Most bugs need a fault at just the wrong moment, so the protocol's own steps set faults off.
class Chaos {
 public:
  Chaos(uint64_t seed, const StormOptions& storm)
      : reckless_(storm.reckless),
        options_(RandomOptions(seed, storm)),
        cluster_(options_),
        world_(cluster_.world()),
        faults_(cluster_, options_, reckless_) {
    for (Host* host : world_.hosts()) {
      // Any two clocks are within 10% of each other.
      host->SetClockRate(Pick({0.955, 1.0, 1.045}));
    }
    const size_t backlog = Pick({1, 1000, 1000});
    const bool ranked = world_.Chance(0.3);
    for (SimNode& node : cluster_.nodes()) {
      node.config.backlog = backlog;
      if (ranked) node.config.priority = Pick({0, 50, 100, 100});
    }
    for (SimNode& node : cluster_.nodes()) {
      if (!node.config.replicaof) node.config.priority = 100;
    }
    const double witnessed = Pick({0.0, 0.5, 1.0});
    const bool zoned = world_.Chance(0.2);
    for (SimNode& node : cluster_.nodes()) {
      if (world_.Chance(witnessed))
        sim::AnyOf(world_.random(), cluster_.sentinels()).ShareHostWith(node);
      if (zoned) node.config.zone = Pick({"north", "south"});
    }
    // Some servers lack the quick failover, until a restart upgrades them.
    const double outdated = Pick({0.0, 0.0, 0.0, 0.0, 0.3});
    for (SimNode& node : cluster_.nodes()) {
      if (world_.Chance(outdated)) node.config.agent.features = {};
    }
    for (SimSentinel& sentinel : cluster_.sentinels()) {
      if (world_.Chance(outdated)) sentinel.config.features = {};
    }
    if (reckless_) {
      for (int group = 0; group < options_.groups; ++group) cluster_.oracle(group).Excuse();
      cluster_.slot_oracle().Excuse();
    }
  }

  Verdict Run() {
    cluster_.Start();
    // With stock configs, a replica that nobody has seen before the first failover is never found.
    const bool from_the_start =
        !options_.sharded && options_.configs == Configs::kRedoubt && world_.Chance(0.2);
    if (!from_the_start && !Recovers()) return Judge("progress: the group did not form");
    if (options_.sharded) {
      cluster_.sentinels().front().Ask(CreateCluster(2));
      if (!Settles()) return Judge("progress: the cluster did not form");
    }

    Storm();
    if (!cluster_.violation().empty()) return Judge({});
    Calm();
    if (partition_) {
      if (!ServesThoughPartitioned()) return Judge("progress: none under a lasting partition");
      partition_->Heal();
    }
    cluster_.Start();
    if (reckless_) {
      world_.RunFor(Seconds(4));
      return Judge({});
    }
    // A freeze or a straggler may outlast the storm, and set off one more failover.
    for (int attempt = 0; attempt < 4; ++attempt) {
      if (!Recovers()) return Judge("progress: the group did not recover");
      if (!Settles()) return Judge("progress: slots still move, or keys were left behind");
      if (AcceptsWrites()) return Judge({});
    }
    return Judge("progress: the master takes no writes");
  }

 private:
  template <typename T>
  T Pick(std::initializer_list<T> choices) {
    return OneOf(world_.random(), choices);
  }
  template <typename Hosts>
  auto& AnyOf(Hosts& hosts) {
    return sim::AnyOf(world_.random(), hosts);
  }
  int AnyGroup() {
    return options_.groups == 1 ? 0 : static_cast<int>(world_.random().Below(options_.groups));
  }

  void Storm() {
    if (!faults_.mild() && !faults_.hasty()) {
      world_.weather() = {.loss = Pick({0.0, 0.0, 0.02, 0.2}),
                          .repeats = Pick({0.0, 0.05}),
                          .stragglers = Pick({0.0, 0.0, 0.03}),
                          .latency = Pick({Micros(400), Micros(400), Micros(400), Micros(400),
                                           Micros(20'000), Micros(20'000), Micros(70'000)}),
                          .data_latency = Pick({Micros(400), Micros(10'000), Micros(80'000)}),
                          .fsync = Pick({Millis(1), Millis(4), Millis(4), Millis(40), Millis(40),
                                         Millis(300), Millis(1000)}),
                          .exit = Pick({Millis(1), Millis(1), Millis(300)}),
                          .large_value = Pick({Millis(0), Millis(0), Millis(100), Millis(700)})};
    }
    for (SimNode& node : cluster_.nodes()) node.config.agent.features = kOwnFeatures;
    for (SimSentinel& sentinel : cluster_.sentinels()) sentinel.config.features = kOwnFeatures;
    // Slow disks slow everything down, so it takes a longer storm to see as much.
    const Duration length =
        Pick({Millis(1500), Millis(2500), Millis(4000)}) + 4 * world_.weather().fsync;
    storm_ends_at_ = world_.now() + length;
    faults_.Begin(storm_ends_at_);
    if (!reckless_ && !options_.sharded && !faults_.mild() && world_.Chance(0.25)) {
      world_.After(world_.UpTo(length), [this] { partition_.emplace(cluster_).Cut(); });
    }
    provocation_ = Pick({0.0, 0.2, 0.6});
    cluster_.on_send = [this](Host& from, const v1::Envelope& envelope) {
      faults_.OnSend(envelope);
      Provoke(from, envelope);
    };
    Load();
    if (options_.sharded) MoveSlots();
    StrikeRegularly(Pick({Millis(300), Millis(1000), Millis(2000)}));
    world_.RunUntil([&] { return !cluster_.violation().empty(); }, length, Millis(50));
  }

  void Calm() {
    world_.Trace("chaos", "the storm is over");
    world_.weather() = {};
    world_.Heal();
    if (partition_) partition_->Cut();
  }

  // The master must also stay the same for a while, and be the one that most sentinels name.
  bool ServesThoughPartitioned() {
    for (const Duration end = world_.now() + kRecoveryTime; world_.now() < end;) {
      const size_t promotions = cluster_.promotions();
      for (int i = 0; i < 10; ++i, world_.RunFor(Millis(100))) partition_->StartSurvivors();
      if (!partition_->OwesProgress()) return true;
      const SimNode* master = cluster_.Master();
      if (master == nullptr || master->data_port_dead || cluster_.promotions() != promotions)
        continue;
      const auto names_it = [&](const SimSentinel& sentinel) {
        const auto view = sentinel.running() ? sentinel.machine().group(kGroup) : std::nullopt;
        return view && world_.Resolve(view->master.address.host()) == master;
      };
      if (2 * std::ranges::count_if(cluster_.sentinels(), names_it) > options_.sentinels &&
          AcceptsWrites()) {
        ++lasting_partitions_;
        return true;
      }
    }
    return false;
  }

  bool Storming() const { return world_.now() < storm_ends_at_; }

  // Clients sit next to every node that thinks it is master, where no partition can save it.
  void Load() {
    for (int group = 0; group < options_.groups; ++group) {
      for (SimNode* node : cluster_.members(group)) {
        if (node->serving()) Use(*node, 0.6);
      }
    }
    ReadWhereASentinelPoints();
    if (Storming())
      world_.After(world_.UpTo(Millis(faults_.hasty() ? 25 : 60)), [this] { Load(); });
  }

  void ReadWhereASentinelPoints() {
    const SimSentinel& guide = AnyOf(cluster_.sentinels());
    const auto view = guide.running() ? guide.machine().group(kGroup) : std::nullopt;
    Host* host = view ? world_.Resolve(view->master.address.host(), &guide) : nullptr;
    if (auto* node = dynamic_cast<SimNode*>(host)) {
      node->After({}, [node] { node->plane()->ReadUnawares(); });
    }
  }

  // In a cluster, they ask for slots whether or not the node should have them.
  void Use(SimNode& node, double writes) {
    if (!options_.sharded) {
      node.Submit(world_.Chance(writes) ? cluster_.oracle().NewWrite() : 0);
      return;
    }
    for (uint32_t slot = 0; slot < kSlotCount; slot += kSlotStride) {
      if (!world_.Chance(0.5)) continue;
      node.Submit(world_.Chance(writes) ? cluster_.slot_oracle().NewWrite(slot) : 0, slot);
    }
  }

  void MoveSlots() {
    if (!Storming()) return;
    world_.After(world_.UpTo(Millis(200)), [this] { MoveSlots(); });
    const v1::Cluster& recorded = cluster_.Recorded();
    if (!recorded.has_map()) return;
    const std::string group = GroupName(AnyGroup());
    v1::Command command;
    if (!recorded.plan().empty()) {
      if (!world_.Chance(0.05)) return;
      command.mutable_cancel_reshard();
    } else if (FindShard(recorded.map(), group) == nullptr) {
      command = cluster_.Reshard({group}, {});
    } else if (recorded.map().shards_size() > 1 && world_.Chance(0.3)) {
      command = cluster_.Reshard({}, {group});
    } else if (world_.Chance(0.5)) {
      command = cluster_.Reshard({}, {});
    } else {
      const uint32_t slot = world_.random().Below(kSlotCount / kSlotStride) * kSlotStride;
      command = cluster_.Move(slot, slot, group);
    }
    AnyOf(cluster_.sentinels()).Ask(command);
  }

  void StrikeRegularly(Duration interval) {
    world_.After(world_.UpTo(interval), [this, interval] {
      SimNode* master = cluster_.Master(AnyGroup());
      Strike(master != nullptr && world_.Chance(0.5) ? *master : AnyOf(cluster_.nodes()));
      if (Storming()) StrikeRegularly(interval);
    });
  }

  void Provoke(Host& from, const v1::Envelope& envelope) {
    SimNode* victim = nullptr;
    for (int group = 0; group < options_.groups; ++group) {
      const size_t promotions = cluster_.oracle(group).promotions();
      if (std::exchange(promotions_[group], promotions) != promotions)
        victim = cluster_.Master(group);
    }
    const bool paused =
        envelope.status().shard().progress().stage() != v1::ShardStatus::STAGE_COPYING;
    if (victim != nullptr) {
      for (const Millis delay : {Millis(0), Millis(2)}) {
        world_.After(delay, [this, victim] { Use(*victim, 0); });
      }
    } else if (envelope.has_change_set() || envelope.has_drained() || envelope.has_fenced() ||
               paused) {
      victim = static_cast<SimNode*>(&from);
    } else if (envelope.has_lease_request() && !static_cast<SimNode&>(from).serving()) {
      victim = static_cast<SimNode*>(&from);  // A winner that is waiting for the old lease.
    }
    if (victim == nullptr || world_.now() < provoked_until_ || !world_.Chance(provocation_)) return;
    provoked_until_ = world_.now() + Millis(100);
    world_.After(world_.UpTo(Pick({Millis(1), Millis(20)})), [this, victim] { Strike(*victim); });
  }

  void Strike(SimNode& victim) {
    if (!Storming() || victim.spare()) return;
    ++strikes_;
    faults_.Strike(victim);
  }

  bool Recovers() {
    return world_.RunUntil(
        [&] {
          // One that was told to stop during the storm may only now have done so.
          cluster_.Start();
          ActAsOperator();
          return cluster_.IsHealthy() && cluster_.EnsembleIsWhole();
        },
        kRecoveryTime, Millis(50));
  }

  bool Settles() {
    if (!options_.sharded) return true;
    return world_.RunUntil([&] { return Recovers() && cluster_.ShardsAreSettled(); }, kRecoveryTime,
                           Millis(50));
  }

  // Some groups rightly wait for an operator, and say so: one whose data is only on a node that may
  // not lead, and one that needs to hear from a process whose directory is gone. The oracle still
  // checks the promises, since every node is up and within reach by now.
  void ActAsOperator() {
    SimSentinel& sentinel = cluster_.sentinels().front();
    if (!sentinel.running()) return;
    for (const GroupView& view : sentinel.machine().topology().groups) {
      const auto says = [&](const char* text) {
        return view.waiting_for.find(text) != std::string::npos;
      };
      if (says("replica-priority")) {
        for (SimNode& node : cluster_.nodes()) node.config.priority = 100;
      }
      const bool lost_impostor = cluster_.members().back()->spare() && says("to come back");
      const bool lacks_proof = faults_.replaced_a_directory() && says("proof that the old master");
      if (!lost_impostor && !lacks_proof) {
        waiting_since_.erase(view.name);
      } else if (world_.now() - waiting_since_.try_emplace(view.name, world_.now()).first->second >
                 Seconds(4)) {
        waiting_since_.erase(view.name);
        v1::Command command;
        command.set_group(view.name);
        command.mutable_failover()->set_force(true);
        sentinel.Ask(command);
        ++forced_;
      }
    }
  }

  // In a cluster to every slot, which also shows the oracle all that they hold.
  bool AcceptsWrites() {
    std::vector<std::shared_ptr<Command>> writes;
    if (!options_.sharded)
      writes.push_back(cluster_.Master()->Submit(cluster_.oracle().NewWrite()));
    for (uint32_t slot = 0; options_.sharded && slot < kSlotCount; slot += kSlotStride) {
      writes.push_back(cluster_.Owner(slot)->Submit(cluster_.slot_oracle().NewWrite(slot), slot));
    }
    const auto acknowledged = [](const auto& each) {
      return each->outcome == Outcome::kAcknowledged;
    };
    return world_.RunUntil([&] { return std::ranges::all_of(writes, acknowledged); }, Seconds(1));
  }

  Verdict Judge(std::string stuck) {
    const auto count = [&](std::string_view channel) -> size_t {
      return std::ranges::count_if(
          cluster_.sentinels().front().events,
          [&](const std::string& each) { return each.starts_with(channel); });
    };
    const std::string violation = cluster_.violation();
    return {violation.empty() ? stuck : violation,
            strikes_,
            cluster_.promotions(),
            cluster_.kept(),
            count("+move-done"),
            count("-move-undone"),
            lasting_partitions_,
            forced_};
  }

  const bool reckless_;
  const ClusterOptions options_;
  Cluster cluster_;
  World& world_;
  Faults faults_;
  std::optional<LastingPartition> partition_;
  std::map<std::string, Duration> waiting_since_;  // By group.
  Duration storm_ends_at_{};
  double provocation_ = 0;
  Duration provoked_until_{};
  std::vector<size_t> promotions_ = std::vector<size_t>(options_.groups);
  size_t strikes_ = 0;
  size_t lasting_partitions_ = 0;
  size_t forced_ = 0;
};

}  // namespace

Verdict RunSeed(uint64_t seed, const StormOptions& options) { return Chaos(seed, options).Run(); }

}  // namespace sim
}  // namespace redoubt
