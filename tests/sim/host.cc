#include "tests/sim/host.h"

namespace redoubt::sim {

void Gate::Run(Task task) {
  if (open()) return task();
  waiting_.push_back(std::move(task));
}

void Gate::Open() {
  --closed_;
  while (open() && !waiting_.empty()) {
    const Task task = std::move(waiting_.front());
    waiting_.pop_front();
    task();
  }
}

Host::Host(World& world, std::string name, uint32_t port)
    : world_(world),
      index_(world.Add(*this)),
      name_(std::move(name)),
      port_(port),
      clock_offset_(world.UpTo(Seconds(1000))) {
  world.Name(name_, this);
  MoveToNewIp();
}

void Host::MoveToNewIp() {
  world_.Name(ip_, nullptr);
  ip_ = fmt::format("10.{}.{}.{}", index_ / 256, moves_++, index_ % 256);
  world_.Name(ip_, this);
}

MonoTime Host::Clock() const {
  return MonoTime(clock_offset_ + std::chrono::duration_cast<Duration>(world_.now() * rate_));
}

void Host::Kill() {
  world_.Trace(name_, "is gone");
  running_ = false;
  ++life_;
  gate_ = {};
  armed_for_ = MonoTime::max();
  world_.After(world_.Around(world_.weather().exit), [this] {
    for (Host* other : world_.hosts()) other->OnHangUp(*this);
  });
}

void Host::PowerOff() {
  powered_off_ = true;
  Kill();
  if (origin == StateOrigin::kSameBoot) origin = StateOrigin::kSameFile;
}

void Host::Freeze(Duration duration) {
  world_.Trace(name_, "freezes for {} ms", ToMillis(duration));
  if (running_) Block(duration, [] {});
}

void Host::Block(Duration duration, Task then) {
  gate_.Close();
  world_.After(duration, [this, life = life_, then = std::move(then)]() mutable {
    if (life != life_) return;
    then();
    gate_.Open();
  });
}

void Host::After(Duration delay, Task task) {
  if (!running_) return;
  world_.After(delay, [this, life = life_, task = std::move(task)]() mutable {
    if (life == life_) gate_.Run(std::move(task));
  });
}

void Host::Deliver(const std::shared_ptr<const v1::Envelope>& envelope) {
  if (!running_) return;
  if (gate_.open()) return Receive(*envelope);
  gate_.Run([this, envelope] { Receive(*envelope); });
}

void Host::ArmTimer() {
  const MonoTime wake_at = WakeAt();
  if (wake_at >= armed_for_) return;
  armed_for_ = wake_at;
  const auto delay = std::chrono::duration_cast<Duration>((wake_at - Clock()) / rate_);
  After(delay + Micros(1), [this, wake_at] {
    if (armed_for_ != wake_at) return;
    armed_for_ = MonoTime::max();
    if (WakeAt() <= Clock()) return Tick();
    ArmTimer();
  });
}

}  // namespace redoubt::sim
