#include "tests/sim/chaos.h"

#include "proto/shard_map.h"
#include "tests/sim/cluster.h"

namespace redoubt {
namespace {

std::optional<SafetyRule> switched_off;

}  // namespace

bool Enforced(SafetyRule rule) { return rule != switched_off; }

namespace sim {

void SwitchOff(std::optional<SafetyRule> rule) { switched_off = rule; }

namespace {

constexpr Seconds kRecoveryTime{20};

template <typename T>
T OneOf(Random& random, std::initializer_list<T> choices) {
  return choices.begin()[random.Below(choices.size())];
}

ClusterOptions RandomOptions(uint64_t seed, const StormOptions& storm) {
  Random random(~seed);
  return {.seed = seed,
          .groups = storm.sharded ? OneOf(random, {2, 2, 3, 4}) : 1,
          .nodes = storm.sharded ? OneOf(random, {2, 2, 3}) : OneOf(random, {2, 2, 3, 3, 3, 4}),
          .sentinels = OneOf(random, {1, 3, 3, 3, 3, 3, 3, 5}),
          .sync = random.Below(3) != 0,
          .down_after = Millis(OneOf(random, {300, 500, 500})),
          .configs = OneOf(random, {Configs::kStock, Configs::kRedoubt}),
          .persistence =
              OneOf(random, {Persistence::kNone, Persistence::kSnapshots, Persistence::kAlways}),
          .sharded = storm.sharded,
          .trace = storm.trace};
}

// Each seed uses only some kinds of fault, which reaches corners that an even mix seldom does. And
// since most bugs need a fault at just the wrong moment, the protocol's own steps set faults off.
class Chaos {
 public:
  Chaos(uint64_t seed, const StormOptions& storm)
      : reckless_(storm.reckless),
        options_(RandomOptions(seed, storm)),
        cluster_(options_),
        world_(cluster_.world()) {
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
    while (faults_.empty()) {
      for (const Fault fault : kFaults) {
        if (world_.Chance(0.35)) faults_.push_back(fault);
      }
    }
    if (reckless_) {
      for (int group = 0; group < options_.groups; ++group) cluster_.oracle(group).Excuse();
      cluster_.slot_oracle().Excuse();
      faults_.insert(faults_.end(), faults_.size(), &Chaos::Meddle);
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
  using Fault = void (Chaos::*)(SimNode& victim);

  template <typename T>
  T Pick(std::initializer_list<T> choices) {
    return OneOf(world_.random(), choices);
  }
  template <typename Hosts>
  auto& AnyOf(Hosts& hosts) {
    return hosts[world_.random().Below(hosts.size())];
  }
  int AnyGroup() {
    return options_.groups == 1 ? 0 : static_cast<int>(world_.random().Below(options_.groups));
  }
  std::string GroupOf(const SimNode& node) const {
    return GroupName(static_cast<int>(node.index()) / options_.nodes);
  }
  Duration AWhile() { return world_.UpTo(Pick({Millis(30), Millis(600), Millis(2000)})); }
  // `undo` runs after a while, or when the storm ends.
  void Later(Task undo) {
    const Duration delay = std::min(AWhile(), storm_ends_at_ - world_.now());
    world_.After(delay, std::move(undo));
  }

  void Storm() {
    world_.weather() = {.loss = Pick({0.0, 0.0, 0.02, 0.2}),
                        .repeats = Pick({0.0, 0.05}),
                        .stragglers = Pick({0.0, 0.0, 0.03}),
                        .latency = Pick({Micros(400), Micros(400), Micros(20'000)}),
                        .data_latency = Pick({Micros(400), Micros(10'000), Micros(80'000)}),
                        .fsync = Pick({Millis(1), Millis(4), Millis(40)})};
    const Duration length = Pick({Millis(1500), Millis(2500), Millis(4000)});
    storm_ends_at_ = world_.now() + length;
    provocation_ = Pick({0.0, 0.2, 0.6});
    cluster_.on_send = [this](Host& from, const v1::Envelope& envelope) {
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
    cluster_.Start();
  }

  bool Storming() const { return world_.now() < storm_ends_at_; }

  // Clients sit next to every node that thinks it is master, where no partition can save it.
  void Load() {
    for (SimNode& node : cluster_.nodes()) {
      if (node.serving()) Use(node, 0.6);
    }
    if (Storming()) world_.After(world_.UpTo(Millis(60)), [this] { Load(); });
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
    }
    if (victim == nullptr || world_.now() < provoked_until_ || !world_.Chance(provocation_)) return;
    provoked_until_ = world_.now() + Millis(100);
    world_.After(world_.UpTo(Pick({Millis(1), Millis(20)})), [this, victim] { Strike(*victim); });
  }

  void Strike(SimNode& victim) {
    if (!Storming()) return;
    ++strikes_;
    if (world_.Chance(0.3)) AnyOf(cluster_.nodes()).Snapshot();
    (this->*AnyOf(faults_))(victim);
  }

  void Restart(Host& host) {
    Later([&host] { host.Start(); });
  }
  void CutFor(const Host& from, const Host& to, Plane plane, Duration delay) {
    world_.Cut(from, to, plane);
    world_.After(delay, [this, &from, &to, plane] { world_.Cut(from, to, plane, -1); });
  }
  SimSentinel& SomeSentinel() {
    SimSentinel* leader = cluster_.Leader();
    return leader != nullptr && world_.Chance(0.6) ? *leader : AnyOf(cluster_.sentinels());
  }

  void KillNode(SimNode& victim) {
    victim.Kill();
    Restart(victim);
  }
  void WipeNode(SimNode& victim) {
    victim.Wipe();
    Restart(victim);
  }
  void TerminateNode(SimNode& victim) {
    victim.Terminate();
    Restart(victim);
  }
  void FreezeNode(SimNode& victim) { victim.Freeze(AWhile()); }
  void OccupyReactor(SimNode& victim) {
    world_.Trace(victim.name(), "is busy");
    if (victim.running()) victim.plane()->BeBusy(AWhile());
  }
  void BreakLinks(SimNode& victim) {
    world_.Trace(victim.name(), "loses its links");
    victim.After({}, [&victim] { victim.plane()->BreakLinks(); });
  }
  void FillDisk(SimNode& victim) {
    world_.Trace(victim.name(), "fills its disk");
    victim.config.disk_failed = true;
    Later([&victim] { victim.config.disk_failed = false; });
  }
  void IsolateNode(SimNode& victim) {
    cluster_.Isolate(victim);
    Later([this, &victim] { cluster_.Isolate(victim, -1); });
  }
  void HideFromSentinels(SimNode& victim) {
    const Duration delay = AWhile();
    world_.Trace(victim.name(), "loses the sentinels for {} ms", ToMillis(delay));
    for (const SimSentinel& sentinel : cluster_.sentinels()) {
      CutFor(victim, sentinel, Plane::kControl, delay);
      CutFor(sentinel, victim, Plane::kControl, delay);
    }
  }
  void CutOneWay(SimNode& victim) {
    const Host* from = &victim;
    const Host* to = AnyOf(world_.hosts());
    if (world_.Chance(0.5)) std::swap(from, to);
    const Plane plane = Pick({Plane::kControl, Plane::kData, Plane::kBoth});
    world_.Trace(from->name(), "cannot reach {}, plane {}", to->name(), static_cast<int>(plane));
    CutFor(*from, *to, plane, AWhile());
  }
  void Split(SimNode& /*victim*/) {
    const uint64_t sides = world_.random().Next();
    const double thoroughness = Pick({0.7, 1.0});
    const Duration delay = AWhile();
    world_.Trace("chaos", "splits the hosts {:09b} for {} ms", sides % 512, ToMillis(delay));
    for (const Host* from : world_.hosts()) {
      for (const Host* to : world_.hosts()) {
        const bool apart = ((sides >> from->index()) ^ (sides >> to->index())) & 1;
        if (apart && world_.Chance(thoroughness)) CutFor(*from, *to, Plane::kBoth, delay);
      }
    }
  }
  void KillSentinel(SimNode& /*victim*/) {
    SimSentinel& sentinel = SomeSentinel();
    // Losing the state of a majority takes an operator to mend.
    const bool may_wipe = options_.sentinels > 1 && cluster_.EnsembleIsWhole();
    may_wipe&& world_.Chance(0.3) ? sentinel.Wipe() : sentinel.Kill();
    Restart(sentinel);
  }
  void FreezeSentinel(SimNode& /*victim*/) { SomeSentinel().Freeze(AWhile()); }
  void SwitchOver(SimNode& victim) {
    v1::Command command;
    command.set_group(GroupOf(victim));
    command.mutable_failover()->set_target(victim.serving() ? "" : FormatId(victim.id()));
    AnyOf(cluster_.sentinels()).Ask(command);
  }
  void ChangeSettings(SimNode& victim) {
    v1::Command command;
    command.set_group(GroupOf(victim));
    command.mutable_set()->mutable_settings()->set_sync(world_.Chance(0.7));
    command.mutable_set()->mutable_settings()->set_down_after_ms(Pick({200, 500, 900}));
    AnyOf(cluster_.sentinels()).Ask(command);
  }

  void Meddle(SimNode& victim) {
    std::array<v1::Command, 7> commands;
    commands[0].mutable_failover()->set_force(true);
    commands[1].mutable_forget()->set_who(FormatId(victim.id()));
    commands[2].mutable_reset();
    commands[3].mutable_refound();
    commands[4].mutable_remove();
    *commands[5].mutable_monitor()->mutable_address() = victim.address();
    commands[6].mutable_set()->mutable_settings()->set_unclean_failover(true);
    v1::Command& command = AnyOf(commands);
    command.set_group(GroupOf(victim));
    AnyOf(cluster_.sentinels()).Ask(command);
  }

  static constexpr Fault kFaults[] = {
      &Chaos::KillNode,     &Chaos::KillNode,          &Chaos::WipeNode,   &Chaos::TerminateNode,
      &Chaos::FreezeNode,   &Chaos::OccupyReactor,     &Chaos::BreakLinks, &Chaos::FillDisk,
      &Chaos::IsolateNode,  &Chaos::HideFromSentinels, &Chaos::CutOneWay,  &Chaos::Split,
      &Chaos::KillSentinel, &Chaos::FreezeSentinel,    &Chaos::SwitchOver, &Chaos::ChangeSettings,
  };

  bool Recovers() {
    return world_.RunUntil(
        [&] {
          // One that was told to stop during the storm may only now have done so.
          cluster_.Start();
          LiftPriorityZero();
          return cluster_.IsHealthy() && cluster_.EnsembleIsWhole();
        },
        kRecoveryTime, Millis(50));
  }

  bool Settles() {
    if (!options_.sharded) return true;
    return world_.RunUntil([&] { return Recovers() && cluster_.ShardsAreSettled(); }, kRecoveryTime,
                           Millis(50));
  }

  // A group whose data is only on a node that may not lead waits for an operator, and says so.
  void LiftPriorityZero() {
    for (const GroupView& view : cluster_.sentinels().front().machine().topology().groups) {
      if (view.waiting_for.find("replica-priority") == std::string::npos) continue;
      for (SimNode& node : cluster_.nodes()) node.config.priority = 100;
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
            count("-move-undone")};
  }

  const bool reckless_;
  const ClusterOptions options_;
  Cluster cluster_;
  World& world_;
  std::vector<Fault> faults_;
  Duration storm_ends_at_{};
  double provocation_ = 0;
  Duration provoked_until_{};
  std::vector<size_t> promotions_ = std::vector<size_t>(options_.groups);
  size_t strikes_ = 0;
};

}  // namespace

Verdict RunSeed(uint64_t seed, const StormOptions& options) { return Chaos(seed, options).Run(); }

}  // namespace sim
}  // namespace redoubt
