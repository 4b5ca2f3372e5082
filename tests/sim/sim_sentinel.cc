#include "tests/sim/sim_sentinel.h"

#include <ctime>

#include "tests/sim/sim_node.h"

namespace redoubt::sim {
namespace {

Duration ProcessorTime() {
  timespec time{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
  return Seconds(time.tv_sec) + Duration(time.tv_nsec);
}

}  // namespace

void SimSentinel::Start() {
  if (running()) return;
  MarkStarted();
  world().Trace(name(), "starts");
  config.seed = world().random().Next();
  config.origin = std::exchange(origin, StateOrigin::kSameBoot);
  machine_ = std::make_unique<SentinelMachine>(Clock(), config, disk);
  disk = machine_->state();
  ArmTimer();
}

void SimSentinel::Kill() {
  if (!running()) return;
  Host::Kill();
  machine_.reset();
  watched_.clear();
}

void SimSentinel::Wipe() {
  Kill();
  world().Trace(name(), "loses its directory");
  disk.Clear();
}

void SimSentinel::Terminate() {
  world().Trace(name(), "gets SIGTERM");
  After({}, [this] { Feed(sentinel::Leave{}); });
}

bool SimSentinel::MayCall(const Host& to, const v1::Envelope& envelope) {
  if (to.password.empty() || to.password == machine_->credentials(envelope.group()).password()) {
    return true;
  }
  After(Millis(1), [this, failure = sentinel::Undelivered{envelope.to(), envelope.group(), true}] {
    Feed(failure);
  });
  return false;
}

void SimSentinel::OnDial(const Host& to, const Send& send) {
  sentinel::Undelivered& refusal = refusals_[&to];
  if (!SameAddress(refusal.to, send.envelope.to())) {
    refusal = {.to = send.envelope.to(),
               .group = send.to_sentinel ? "" : send.envelope.group(),
               .port_closed = true};
  }
  if (world().Refuses(*this, to)) HearRefusalFrom(to);
}

void SimSentinel::OnHangUp(const Host& other) {
  if (world().Refuses(*this, other)) HearRefusalFrom(other);
}

void SimSentinel::HearRefusalFrom(const Host& other) {
  const auto found = refusals_.find(&other);
  if (found == refusals_.end()) return;
  After(2 * world().Around(world().weather().latency),
        [this, refusal = found->second] { Feed(refusal); });
}

void SimSentinel::ShareHostWith(SimNode& node) {
  node.on_death = [this](const v1::Stopped& stopped) {
    marked_[stopped.process().incarnation()] = stopped;
    ReportDeaths();
  };
}

void SimSentinel::ReportDeaths() {
  std::erase_if(watched_, [this](const auto& entry) {
    const auto mark = marked_.find(entry.second.incarnation());
    if (mark == marked_.end()) return false;
    After(world().UpTo(Millis(1)),
          [this, died = sentinel::Died{entry.first, mark->second}] { Feed(died); });
    return true;
  });
}

uint64_t SimSentinel::Ask(v1::Command command) {
  After({}, [this, request = sentinel::Request{++last_request_, std::move(command)}] {
    Feed(request);
  });
  return last_request_;
}

template <typename Event>
void SimSentinel::Feed(const Event& event) {
  const Duration before = charged ? ProcessorTime() : Duration();
  sentinel::Effects effects = machine_->On(Clock(), event);
  if (charged) {
    const Duration taken = ProcessorTime() - before;
    cpu += taken;
    Block(taken, [this, all = std::move(effects)]() mutable { CarryOut(std::move(all)); });
  } else {
    CarryOut(std::move(effects));
  }
  ArmTimer();
}

void SimSentinel::CarryOut(sentinel::Effects effects) {
  for (sentinel::Effect& effect : effects) {
    if (auto* send = std::get_if<Send>(&effect)) {
      world().Transmit(*this, std::move(*send));
    } else if (auto* save = std::get_if<sentinel::Save>(&effect)) {
      Save(std::move(save->state));
    } else if (const auto* check = std::get_if<sentinel::PortCheck>(&effect)) {
      if (Dial(check->address) == nullptr || world().Chance(world().weather().loss)) continue;
      After(2 * world().weather().latency,
            [this, open = sentinel::PortOpen{check->group, check->address}] { Feed(open); });
    } else if (const auto* order = std::get_if<sentinel::WatchMaster>(&effect)) {
      watched_[order->group] = order->master;
      if (!marked_.empty()) ReportDeaths();
    } else if (std::holds_alternative<sentinel::MayExit>(effect)) {
      After({}, [this] { Kill(); });
    } else if (auto* probe = std::get_if<sentinel::Probe>(&effect)) {
      SendProbe(std::move(*probe));
    } else if (const auto* event = std::get_if<sentinel::Publish>(&effect)) {
      events.push_back(event->channel + " " + event->message);
      world().Trace(name(), "{}", events.back());
    } else if (const auto* reply = std::get_if<sentinel::Reply>(&effect)) {
      REDOUBT_CHECK(replies.emplace(reply->id, reply->error).second);
      world().Trace(name(), "replies {}", reply->error.empty() ? "OK" : reply->error);
      if (on_reply) on_reply(*reply);
    } else if (const auto* line = std::get_if<LogLine>(&effect)) {
      world().Trace(name(), "{}", line->text);
    }
  }
}

// A crash before the fsync is done loses the write.
void SimSentinel::Save(v1::SentinelState state) {
  After(world().Around(fsync.value_or(world().weather().fsync)), [this, state = std::move(state)] {
    if (!disk_full) disk = state;
    Feed(sentinel::Saved{disk_full ? "No space left on device" : ""});
  });
}

SimNode* SimSentinel::Dial(const v1::Address& address) {
  auto* node = dynamic_cast<SimNode*>(world().Resolve(address.host(), this));
  const bool open = node != nullptr && node->running() && !node->data_port_dead &&
                    !world().IsCut(*this, *node, Plane::kData) &&
                    !world().IsCut(*node, *this, Plane::kData);
  return open ? node : nullptr;
}

void SimSentinel::SendProbe(sentinel::Probe probe) {
  SimNode* node = Dial(probe.address);
  if (node == nullptr) return;
  node->After(world().weather().latency, [this, node, probe = std::move(probe)] {
    sentinel::Probed probed{probe.group, probe.address, probe.serial, node->Serve(probe.commands)};
    if (world().IsCut(*node, *this, Plane::kData)) return;
    After(world().weather().latency, [this, probed = std::move(probed)] { Feed(probed); });
  });
}

}  // namespace redoubt::sim
