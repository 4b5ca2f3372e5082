#include "tests/sim/world.h"

#include <memory>

#include "tests/sim/host.h"

namespace redoubt::sim {

void World::After(Duration delay, Task task) {
  if (free_slots_.empty()) {
    free_slots_.push_back(tasks_.size());
    tasks_.emplace_back();
  }
  const size_t slot = free_slots_.back();
  free_slots_.pop_back();
  tasks_[slot] = std::move(task);
  events_.push({now_ + std::max(delay, Duration::zero()), ++last_order_, slot});
}

void World::RunFor(Duration duration) {
  const Duration end = now_ + duration;
  while (!events_.empty() && events_.top().time <= end) {
    const Event event = events_.top();
    events_.pop();
    now_ = event.time;
    const Task task = std::move(tasks_[event.slot]);
    free_slots_.push_back(event.slot);
    task();
  }
  now_ = end;
}

bool World::RunUntil(FunctionRef<bool()> done, Duration timeout, Duration poll) {
  for (const Duration end = now_ + timeout; !done(); RunFor(poll)) {
    if (now_ >= end) return false;
  }
  return true;
}

size_t World::Add(Host& host) {
  hosts_.push_back(&host);
  return hosts_.size() - 1;
}

Host* World::Resolve(const std::string& name, const Host* from) const {
  const auto found = names_.find(name);
  Host* host = found != names_.end() ? found->second : nullptr;
  const bool fooled = host != nullptr && host->impostor != nullptr && from != nullptr &&
                      IsCut(*from, *host, Plane::kControl);
  return fooled ? host->impostor : host;
}

void World::Cut(const Host& from, const Host& to, Plane plane, int change) {
  auto& cuts = cuts_[{from.index(), to.index()}];
  if (plane != Plane::kData) cuts[0] = std::max(0, cuts[0] + change);
  if (plane != Plane::kControl) cuts[1] = std::max(0, cuts[1] + change);
}

bool World::IsCut(const Host& from, const Host& to, Plane plane) const {
  const auto found = cuts_.find({from.index(), to.index()});
  return &from != &to && found != cuts_.end() && found->second[plane == Plane::kData] > 0;
}

bool World::Refuses(const Host& from, const Host& to) const {
  if (to.control_port_dead || IsCut(from, to, Plane::kControl)) return to.rejects;
  return !to.running() && !to.powered_off() && !IsCut(to, from, Plane::kControl);
}

void World::Transmit(Host& from, Send send) {
  if (on_send) on_send(from, send.envelope);
  Host* to = Resolve(send.envelope.to().host(), &from);
  if (to != nullptr) from.OnDial(*to, send);
  if (to == nullptr || to->control_port_dead || IsCut(from, *to, Plane::kControl) ||
      Chance(weather_.loss))
    return;
  if (!send.to_sentinel && to->running() && !from.MayCall(*to, send.envelope)) return;
  if (send.envelope.from().host().empty()) send.envelope.mutable_from()->set_host(from.ip());

  const auto envelope = std::make_shared<const v1::Envelope>(std::move(send.envelope));
  do {
    const Duration delay =
        Chance(weather_.stragglers) ? UpTo(Seconds(2)) : Around(weather_.latency);
    After(delay, [to, envelope] { to->Deliver(envelope); });
  } while (Chance(weather_.repeats));
}

void World::Print(std::string_view who, std::string_view text) const {
  fmt::print("{:9.3f} {:>6} {}\n", static_cast<double>(now_.count()) / 1e6, who, text);
}

}  // namespace redoubt::sim
