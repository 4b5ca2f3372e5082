#include "tests/sim/link.h"

namespace redoubt::sim {

void Link::Send(Side from, Frame frame) {
  End& end = ends_[from];
  if (end.closed) return;
  end.outgoing.push_back(std::move(frame));
  World& world = end.host->world();
  if (end.outgoing.size() == 1) Pump(from, world.Around(world.weather().data_latency));
}

void Link::Close(Side side) {
  End& end = ends_[side];
  // What has not left the machine yet may never do so.
  if (!end.outgoing.empty() && end.host->world().Chance(0.5)) {
    end.outgoing.assign(1, {Frame::Kind::kClose});
  } else {
    Send(side, {Frame::Kind::kClose});
  }
  end.closed = true;
}

void Link::Pump(Side from, Duration delay) {
  World& world = ends_[from].host->world();
  world.After(delay, [self = shared_from_this(), from, &world] {
    End& to = self->ends_[1 - from];
    if (!to.closed && world.IsCut(self->host(from), *to.host, Plane::kData)) {
      return self->Pump(from, Millis(40));
    }
    for (Frame& frame : std::exchange(self->ends_[from].outgoing, {})) {
      if (!to.closed) to.receiver(self, std::move(frame));
    }
  });
}

}  // namespace redoubt::sim
