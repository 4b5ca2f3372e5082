#include "tests/sim/link.h"

namespace redoubt::sim {
namespace {

constexpr Millis kPartTakes{20};

}  // namespace

void Link::SendWrite(WriteId write) {
  const Duration takes = write % 10 == 0 ? host(kSource).world().weather().large_value : Duration();
  for (int64_t i = 0; i < takes / kPartTakes; ++i) Send(kSource, {Frame::Kind::kPart});
  Send(kSource, {.kind = Frame::Kind::kWrites, .writes = {write}});
}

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
    const bool blocked =
        world.IsCut(self->host(from), *to.host, Plane::kData) || self->host(kSource).data_port_dead;
    if (!to.closed && blocked) return self->Pump(from, Millis(40));
    std::deque<Frame>& outgoing = self->ends_[from].outgoing;
    // Links are quick again as soon as the weather is.
    const auto is_part = [&](const Frame& frame) {
      return frame.kind == Frame::Kind::kPart && world.weather().large_value != Duration::zero();
    };
    auto end = std::find_if(outgoing.begin(), outgoing.end(), is_part);
    if (end != outgoing.end()) {
      ++end;
      ++self->parts_received;
    }
    std::vector<Frame> arriving(std::move_iterator(outgoing.begin()), std::move_iterator(end));
    outgoing.erase(outgoing.begin(), end);
    if (!outgoing.empty()) self->Pump(from, kPartTakes);
    for (Frame& frame : arriving) {
      if (!to.closed) to.receiver(self, std::move(frame));
    }
  });
}

}  // namespace redoubt::sim
