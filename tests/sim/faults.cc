#include "tests/sim/faults.h"

#include "proto/model/endpoint.h"
#include "sentinel/protocol/record.h"

namespace redoubt::sim {

Faults::Faults(Cluster& cluster, const ClusterOptions& options, bool reckless)
    : cluster_(cluster),
      world_(cluster.world()),
      options_(options),
      mild_(options.persistence == Persistence::kAlways && !reckless && world_.Chance(0.15)) {
  static constexpr Fault kAll[] = {
      &Faults::KillNode,
      &Faults::KillNode,
      &Faults::WipeNode,
      &Faults::TerminateNode,
      &Faults::FreezeNode,
      &Faults::ForkSlowly,
      &Faults::OccupyReactor,
      &Faults::BreakLinks,
      &Faults::FillDisk,
      &Faults::RestoreOldImage,
      &Faults::ImpersonateNode,
      &Faults::IsolateNode,
      &Faults::HideFromSentinels,
      &Faults::CutOneWay,
      &Faults::BlockPort,
      &Faults::RejectCallers,
      &Faults::MoveAddress,
      &Faults::RefuseOnce,
      &Faults::Split,
      &Faults::KillSentinel,
      &Faults::KillMostSentinels,
      &Faults::TerminateSentinel,
      &Faults::FreezeSentinel,
      &Faults::FreezeMostSentinels,
      &Faults::SpoilSentinelsDisk,
      &Faults::CloneSentinel,
      &Faults::SwitchOver,
      &Faults::ChangeSettings,
  };
  if (mild_) {
    chosen_ = {&Faults::RestoreOldImage, &Faults::RestoreOldImage, &Faults::PauseNodeBriefly,
               &Faults::OccupyReactor, &Faults::SwitchOver};
  }
  if (hasty_) {
    chosen_ = {&Faults::MoveAddress, &Faults::MoveAddress, &Faults::KillNode, &Faults::KillNode,
               Pick({&Faults::RejectCallers, &Faults::RefuseOnce, &Faults::FreezeNode,
                     &Faults::KillSentinel, &Faults::ChangeSettings})};
  }
  const double share = Pick({0.1, 0.25, 0.4});
  while (chosen_.empty()) {
    for (const Fault fault : kAll) {
      if (world_.Chance(share)) chosen_.push_back(fault);
    }
  }
  if (reckless) chosen_.insert(chosen_.end(), chosen_.size(), &Faults::Meddle);
  for (SimSentinel& sentinel : cluster_.sentinels()) {
    sentinel.on_reply = [this, &sentinel](const sentinel::Reply& reply) {
      const std::pair<const SimSentinel*, uint64_t> request(&sentinel, reply.id);
      if (reply.error.empty() && !asked_for_async_ && Contains(sync_requests_, request)) {
        cluster_.oracle().sync_confirmed = true;
      }
    };
  }
}

void Faults::Strike(SimNode& victim) {
  SimNode& other = AnyOf(world_.random(), cluster_.nodes());
  if (world_.Chance(0.3)) other.Snapshot();
  if (world_.Chance(0.5)) images_[&other] = other.Image();
  (this->*AnyOf(world_.random(), chosen_))(victim);
}

// P1 assumes that no block-level clone stands in for a master that is alone in the set.
void Faults::OnSend(const v1::Envelope& envelope) {
  const v1::Group& group = envelope.fence().group();
  if (block_clone_ != nullptr && block_clone_->running() && group.in_sync_size() == 1 &&
      group.in_sync(0).id() == block_clone_->id()) {
    cluster_.oracle().Excuse();
  }
  // P2 assumes that no image of a running node under `appendfsync always` is all that the sentinels
  // can reach. While the old master lives, the rules of fencing must still keep such a clone out.
  if (intact_clone_ != nullptr && intact_clone_->running() && envelope.has_fence()) {
    const v1::Process* master = FindInSync(group, group.failover().old_master());
    const auto is_master = [&](const SimNode& node) {
      return node.running() && node.Image().state.incarnation() == master->incarnation();
    };
    if (master != nullptr && std::ranges::none_of(cluster_.nodes(), is_master))
      cluster_.oracle().Excuse();
  }
}

Duration Faults::AWhile() { return world_.UpTo(Pick({Millis(30), Millis(600), Millis(2000)})); }

void Faults::Later(Task undo, Duration at_least) {
  world_.After(std::min(at_least + AWhile(), ends_at_ - world_.now()), std::move(undo));
}

void Faults::Restart(Host& host) {
  Later([&host] { host.Start(); });
}

void Faults::CutFor(const Host& from, const Host& to, Plane plane, Duration delay) {
  world_.Cut(from, to, plane);
  world_.After(std::min(delay, ends_at_ - world_.now()),
               [this, &from, &to, plane] { world_.Cut(from, to, plane, -1); });
}

SimSentinel& Faults::AnySentinel() { return AnyOf(world_.random(), cluster_.sentinels()); }

SimSentinel& Faults::SomeSentinel() {
  SimSentinel* leader = cluster_.Leader();
  return leader != nullptr && world_.Chance(0.6) ? *leader : AnySentinel();
}

// Losing the state of a majority takes an operator to mend. So a sentinel loses its state only
// while all the others are voters, and no change to that is on its way to a disk.
bool Faults::MayLoseSentinelState() {
  const auto unsettled = [&](const SimSentinel& each) {
    const v1::SentinelState& disk = each.disk;
    const v1::Record& latest = each.running() ? each.machine().state().stored() : disk.stored();
    return each.impostor != nullptr || each.origin == StateOrigin::kCopy ||
           latest.version() != disk.stored().version() ||
           sentinel::IsEstablished(disk.stored()) != sentinel::IsEstablished(disk.committed());
  };
  return options_.sentinels > 1 && cluster_.EnsembleIsWhole() &&
         std::ranges::none_of(cluster_.sentinels(), unsettled);
}

void Faults::RunImpostor(Host& original, Host& impostor, double company) {
  impersonated_ = true;
  std::vector<const Host*> side{&original};
  for (const Host* host : world_.hosts()) {
    if (host != &original && host != &impostor && world_.Chance(company)) side.push_back(host);
  }
  for (const Host* host : side) world_.Trace(host->name(), "is apart from {}", impostor.name());
  cluster_.Separate(side);
  impostor.Start();
  Later(
      [this, side, &original, &impostor] {
        impostor.Wipe();
        original.impostor = nullptr;
        cluster_.Separate(side, -1);
      },
      Seconds(1));
}

v1::Command Faults::CommandFor(const SimNode& node) const {
  v1::Command command;
  command.set_group(GroupName(cluster_.GroupOf(node)));
  return command;
}

// ---- Nodes ----

void Faults::KillNode(SimNode& victim) {
  world_.Chance(0.3) ? victim.PowerOff() : victim.Kill();
  Restart(victim);
}

void Faults::WipeNode(SimNode& victim) {
  replaced_a_directory_ = true;
  victim.Wipe();
  Restart(victim);
}

void Faults::TerminateNode(SimNode& victim) {
  victim.Terminate();
  Restart(victim);
}

void Faults::FreezeNode(SimNode& victim) { victim.Freeze(AWhile()); }

void Faults::PauseNodeBriefly(SimNode& victim) {
  if (!victim.frozen()) victim.Freeze(world_.UpTo(options_.down_after / 3));
}

void Faults::ForkSlowly(SimNode& victim) { victim.Fork(Micros(1) + AWhile()); }

void Faults::OccupyReactor(SimNode& victim) {
  world_.Trace(victim.name(), "is busy");
  if (victim.running()) victim.plane()->BeBusy(AWhile());
}

void Faults::BreakLinks(SimNode& victim) {
  world_.Trace(victim.name(), "loses its links");
  victim.After({}, [&victim] { victim.plane()->BreakLinks(); });
}

void Faults::FillDisk(SimNode& victim) {
  world_.Trace(victim.name(), "fills its disk");
  victim.config.disk_failed = true;
  Later([&victim] { victim.config.disk_failed = false; });
}

void Faults::RestoreOldImage(SimNode& victim) {
  if (!images_.contains(&victim) || world_.Chance(0.2)) {
    images_[&victim] = victim.Image();
    return;
  }
  SimNode::Disk image = images_[&victim];
  // An image from before the node was bound, or of an id that it has lost since, is a stranger's.
  if (image.state.ensemble() == 0 || image.state.id() != victim.id()) return;
  replaced_a_directory_ = true;
  image.intact = image.intact && mild_;
  victim.Kill();
  if (!mild_) {
    victim.Restore(std::move(image), Pick({StateOrigin::kCopy, StateOrigin::kSameFile}));
    return Restart(victim);
  }
  // Files that are overwritten in place look like the ones that the last process wrote.
  victim.Restore(std::move(image), Pick({StateOrigin::kCopy, StateOrigin::kSameBoot}));
  victim.Start();
  PauseNodeBriefly(AnyOf(world_.random(), cluster_.nodes()));
}

void Faults::ImpersonateNode(SimNode& victim) {
  if (impersonated_ || options_.sharded || victim.spare()) return;
  replaced_a_directory_ = true;
  SimNode& impostor = cluster_.AddImpostor(victim);
  if (world_.Chance(0.7)) {
    const StateOrigin as = Pick({StateOrigin::kCopy, StateOrigin::kSameFile});
    impostor.Restore(victim.Image(), as);
    if (as == StateOrigin::kSameFile) block_clone_ = &impostor;
    if (victim.running() && victim.Image().intact) intact_clone_ = &impostor;
  }
  RunImpostor(victim, impostor, Pick({0.0, 0.3}));
}

// ---- The network ----

void Faults::IsolateNode(SimNode& victim) {
  cluster_.Isolate(victim);
  Later([this, &victim] { cluster_.Isolate(victim, -1); });
}

void Faults::HideFromSentinels(SimNode& victim) {
  const Duration delay = AWhile();
  world_.Trace(victim.name(), "loses the sentinels for {} ms", ToMillis(delay));
  for (const SimSentinel& sentinel : cluster_.sentinels()) {
    CutFor(victim, sentinel, Plane::kControl, delay);
    CutFor(sentinel, victim, Plane::kControl, delay);
  }
}

void Faults::CutOneWay(SimNode& victim) {
  const Host* from = &victim;
  const Host* to = AnyOf(world_.random(), world_.hosts());
  if (world_.Chance(0.5)) std::swap(from, to);
  const Plane plane = Pick({Plane::kControl, Plane::kData, Plane::kBoth});
  world_.Trace(from->name(), "cannot reach {}, plane {}", to->name(), static_cast<int>(plane));
  CutFor(*from, *to, plane, AWhile());
}

void Faults::BlockPort(SimNode& victim) {
  const bool control = world_.Chance(0.5);
  world_.Trace(victim.name(), "loses its {} port", control ? "control" : "RESP");
  bool& dead = control ? victim.control_port_dead : victim.data_port_dead;
  dead = true;
  Later([&dead] { dead = false; }, Pick({Seconds(0), Seconds(2)}));
}

// A firewall answers with resets in the place of a node or a sentinel, which goes on running.
void Faults::RejectCallers(SimNode& victim) {
  Host& host = world_.Chance(0.75) ? static_cast<Host&>(victim) : SomeSentinel();
  const Duration delay = AWhile();
  const double share = Pick({0.6, 1.0});
  world_.Trace(host.name(), "rejects callers for {} ms", ToMillis(delay));
  host.rejects = true;
  for (const SimSentinel& sentinel : cluster_.sentinels()) {
    if (world_.Chance(share)) CutFor(sentinel, host, Plane::kBoth, delay);
  }
  for (SimSentinel& sentinel : cluster_.sentinels()) sentinel.OnHangUp(host);
  world_.After(delay, [&host] { host.rejects = false; });
}

// The node's address goes to a machine on which nothing listens. Only its own clients still reach
// it, and perhaps one other node.
void Faults::MoveAddress(SimNode& victim) {
  std::vector<const Host*> side{&victim};
  const SimNode& other = AnyOf(world_.random(), cluster_.nodes());
  if (&other != &victim && world_.Chance(0.4)) side.push_back(&other);
  for (const Host* host : side) world_.Trace(host->name(), "loses its address");
  victim.rejects = true;
  cluster_.Separate(side);
  for (SimSentinel& sentinel : cluster_.sentinels()) sentinel.OnHangUp(victim);
  Later(
      [this, &victim, side] {
        victim.rejects = false;
        cluster_.Separate(side, -1);
      },
      Pick({Millis(0), Millis(400)}));
}

// A proxy in front of the node restarts.
void Faults::RefuseOnce(SimNode& victim) {
  world_.Trace(victim.name(), "seems to refuse connections for a moment");
  for (SimSentinel& sentinel : cluster_.sentinels()) sentinel.HearRefusalFrom(victim);
}

void Faults::Split(SimNode& /*victim*/) {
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

// ---- Sentinels ----

void Faults::KillSentinel(SimNode& /*victim*/) {
  SimSentinel& sentinel = SomeSentinel();
  const bool loses_state = MayLoseSentinelState() && world_.Chance(0.4);
  sentinel.Kill();
  if (loses_state && world_.Chance(0.5)) {
    sentinel.Wipe();
  } else if (loses_state) {
    world_.Trace(sentinel.name(), "moves to a copy of its directory");
    sentinel.origin = StateOrigin::kCopy;
  }
  Restart(sentinel);
}

void Faults::KillMostSentinels(SimNode& /*victim*/) {
  for (SimSentinel& sentinel : cluster_.sentinels()) {
    if (!world_.Chance(0.8)) continue;
    sentinel.Kill();
    Restart(sentinel);
  }
}

void Faults::TerminateSentinel(SimNode& victim) {
  SimSentinel& sentinel = SomeSentinel();
  sentinel.Terminate();
  Restart(sentinel);
  if (world_.Chance(0.5)) TerminateNode(victim);
}

void Faults::FreezeSentinel(SimNode& /*victim*/) { SomeSentinel().Freeze(AWhile()); }

void Faults::FreezeMostSentinels(SimNode& /*victim*/) {
  const Duration duration = AWhile();
  for (SimSentinel& sentinel : cluster_.sentinels()) {
    if (world_.Chance(0.8)) sentinel.Freeze(duration);
  }
}

void Faults::SpoilSentinelsDisk(SimNode& /*victim*/) {
  SimSentinel& sentinel = SomeSentinel();
  world_.Trace(sentinel.name(), "has trouble with its disk");
  sentinel.disk_full = world_.Chance(0.5);
  sentinel.fsync = Seconds(1);
  Later([&sentinel] {
    sentinel.disk_full = false;
    sentinel.fsync.reset();
  });
}

void Faults::CloneSentinel(SimNode& /*victim*/) {
  if (impersonated_ || !MayLoseSentinelState()) return;
  SimSentinel& original = SomeSentinel();
  SimSentinel& clone = cluster_.AddImpostor(original);
  clone.disk = original.disk;
  clone.origin = StateOrigin::kCopy;
  RunImpostor(original, clone, 0.5);
}

// ---- Operators ----

void Faults::SwitchOver(SimNode& victim) {
  v1::Command command = CommandFor(victim);
  command.mutable_failover()->set_target(victim.serving() ? "" : FormatId(victim.id()));
  AnySentinel().Ask(command);
}

void Faults::ChangeSettings(SimNode& victim) {
  const bool sync = world_.Chance(0.7);
  v1::Command command = CommandFor(victim);
  command.mutable_set()->mutable_settings()->set_sync(sync);
  command.mutable_set()->mutable_settings()->set_down_after_ms(Pick({200, 500, 900}));
  command.mutable_set()->mutable_settings()->set_lease_ms(Pick({0, 0, 20, 900}));
  if (world_.Chance(0.2)) IsolateNode(victim);
  SimSentinel& sentinel = AnySentinel();
  const uint64_t request = sentinel.Ask(command);
  if (!sync) {
    asked_for_async_ = true;
    cluster_.oracle().sync_confirmed = false;
  } else if (sentinel.running() && cluster_.GroupOf(victim) == 0 && cluster_.promotions() != 0) {
    // A sentinel with a new directory may not know yet that the group has other sentinels.
    const v1::SentinelState& state = sentinel.machine().state();
    if (sentinel::IsEstablished(state.stored()) || !state.inherited().empty()) {
      sync_requests_.emplace_back(&sentinel, request);
    }
  }
}

void Faults::Meddle(SimNode& victim) {
  std::array<v1::Command, 7> commands;
  commands[0].mutable_failover()->set_force(true);
  commands[1].mutable_forget()->set_who(FormatId(victim.id()));
  commands[2].mutable_reset();
  commands[3].mutable_refound();
  commands[4].mutable_remove();
  *commands[5].mutable_monitor()->mutable_address() = victim.address();
  commands[6].mutable_set()->mutable_settings()->set_unclean_failover(true);
  v1::Command command = CommandFor(victim);
  command.MergeFrom(AnyOf(world_.random(), commands));
  AnySentinel().Ask(command);
}

}  // namespace redoubt::sim
