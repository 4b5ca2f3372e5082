// What all parts of a sentinel share: the endpoint, and the state that it keeps on disk.
//
// Saves run beside the state machine, so that a slow disk stops neither heartbeats nor clients.
// Code that changes the state calls Persist, which returns a ticket. It must hold back any message
// that depends on the change until IsSaved(ticket) is true.
#pragma once

#include "proto/model/endpoint.h"
#include "sentinel/protocol/effects.h"

namespace redoubt::sentinel {

class SentinelEndpoint : public Endpoint<Effect> {
 public:
  using Ticket = uint64_t;

  SentinelEndpoint(MonoTime now, v1::Address address, uint64_t seed, v1::SentinelState stored,
                   StateOrigin origin);

  v1::SentinelState& state() { return state_; }
  const v1::SentinelState& state() const { return state_; }
  // Drops the ensemble and takes a new id, so that the votes cast there are never cast again.
  void StartAfresh();

  Ticket Persist() {
    dirty_ = true;
    return saves_begun_ + 1;
  }
  bool IsSaved(Ticket ticket) const;
  // Emits a Save if one is needed and none is under way. It is called after each event.
  void Flush();
  void OnSaved(const Saved& saved);
  // What the latest saves took, or the one under way has taken so far.
  Duration SaveTime() const;
  // The last save failed, or the one under way has hung for seconds.
  bool CannotSave() const;
  // This process has just stood still for that long, which is not the disk's fault.
  void ExcuseStall(Duration stall) {
    if (saving_since_) saving_since_ = std::min(*saving_since_ + stall, now());
  }
  // Why the last save failed, or empty. While it cannot save, a sentinel abstains.
  const std::string& save_error() const { return save_error_; }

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

  bool dirty_ = false;
  Ticket saves_begun_ = 0;
  Ticket saved_ = 0;
  std::optional<MonoTime> saving_since_;
  MonoTime retry_at_ = kLongAgo;
  Duration save_time_{};
  MonoTime slowness_logged_at_ = kLongAgo;
  std::string save_error_;
};

}  // namespace redoubt::sentinel
