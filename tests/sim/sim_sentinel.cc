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
  machine_ = std::make_unique<SentinelMachine>(Clock(), config, disk);
  ArmTimer();
}

void SimSentinel::Kill() {
  if (!running()) return;
  Host::Kill();
  machine_.reset();
}

void SimSentinel::Wipe() {
  Kill();
  world().Trace(name(), "loses its directory");
  disk.Clear();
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
    Block(taken, [this, all = std::move(effects)]() mutable { CarryOut(std::move(all), 0); });
  } else {
    CarryOut(std::move(effects), 0);
  }
  ArmTimer();
}

void SimSentinel::CarryOut(sentinel::Effects effects, size_t first) {
  for (size_t i = first; i < effects.size(); ++i) {
    sentinel::Effect& effect = effects[i];
    if (auto* send = std::get_if<Send>(&effect)) {
      world().Transmit(*this, std::move(*send));
    } else if (std::holds_alternative<sentinel::Save>(effect)) {
      // A crash before the fsync is done loses the write and every effect after it.
      return Block(world().Around(world().weather().fsync),
                   [this, i, rest = std::move(effects)]() mutable {
                     disk = std::move(std::get<sentinel::Save>(rest[i]).state);
                     CarryOut(std::move(rest), i + 1);
                   });
    } else if (auto* probe = std::get_if<sentinel::Probe>(&effect)) {
      SendProbe(std::move(*probe));
    } else if (const auto* event = std::get_if<sentinel::Publish>(&effect)) {
      events.push_back(event->channel + " " + event->message);
      world().Trace(name(), "{}", events.back());
    } else if (const auto* reply = std::get_if<sentinel::Reply>(&effect)) {
      REDOUBT_CHECK(replies.emplace(reply->id, reply->error).second);
      world().Trace(name(), "replies {}", reply->error.empty() ? "OK" : reply->error);
    } else if (const auto* line = std::get_if<LogLine>(&effect)) {
      world().Trace(name(), "{}", line->text);
    }
  }
}

void SimSentinel::SendProbe(sentinel::Probe probe) {
  auto* node = dynamic_cast<SimNode*>(world().Resolve(probe.address.host()));
  if (node == nullptr || !node->running() || world().IsCut(*this, *node, Plane::kData)) return;
  node->After(world().weather().latency, [this, node, probe = std::move(probe)] {
    sentinel::Probed probed{probe.group, probe.address, probe.serial, node->Serve(probe.commands)};
    if (world().IsCut(*node, *this, Plane::kData)) return;
    After(world().weather().latency, [this, probed = std::move(probed)] { Feed(probed); });
  });
}

}  // namespace redoubt::sim
