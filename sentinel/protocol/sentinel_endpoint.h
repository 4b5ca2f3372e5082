// What all parts of a sentinel share: the endpoint, and the state that it keeps on disk.
#pragma once

#include "proto/endpoint.h"
#include "sentinel/protocol/effects.h"

namespace redoubt::sentinel {

class SentinelEndpoint : public Endpoint<Effect> {
 public:
  SentinelEndpoint(MonoTime now, v1::Address address, uint64_t seed, v1::SentinelState stored)
      : Endpoint(now, std::move(address), true, seed), state_(std::move(stored)) {
    state_.set_format(kProtocolFormat);
    if (state_.id() == 0) state_.set_id(NewId());
    set_id(state_.id());
    set_ensemble(state_.stored().ensemble());
  }

  v1::SentinelState& state() { return state_; }
  const v1::SentinelState& state() const { return state_; }
  // Whatever is emitted after this happens only once the state is on disk.
  void Persist() { Emit(Save{state_}); }

  void Announce(std::string channel, std::string message, std::string group = {},
                bool warning = false) {
    Emit(Publish{std::move(channel), std::move(message), std::move(group), warning});
    MarkChanged();
  }
  void MarkChanged() { changed_ = true; }
  bool TakeChanged() { return std::exchange(changed_, false); }

 private:
  v1::SentinelState state_;
  bool changed_ = false;
};

}  // namespace redoubt::sentinel
