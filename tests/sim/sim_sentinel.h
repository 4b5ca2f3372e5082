// A sentinel: the production state machine and a disk.
#pragma once

#include <map>

#include "sentinel/protocol/sentinel_machine.h"
#include "tests/sim/host.h"

namespace redoubt::sim {

class SimNode;

class SimSentinel : public Host {
 public:
  SimSentinel(World& world, std::string name) : Host(world, std::move(name), 26379) {}

  void Start() override;
  void Kill() override;
  void Wipe() override;
  void Terminate() override;
  bool MayCall(const Host& to, const v1::Envelope& envelope) override;
  void OnDial(const Host& to, const Send& send) override;
  void OnHangUp(const Host& other) override;
  // From now on it shares a kernel with that node, and so can prove its death.
  void ShareHostWith(SimNode& node);
  // Its next connection to that host is refused, whatever runs there.
  void HearRefusalFrom(const Host& other);

  // Returns the id of the request, under which its error, or "", appears in `replies`.
  uint64_t Ask(v1::Command command);
  // Only while it is running.
  const SentinelMachine& machine() const { return *machine_; }

  SentinelConfig config;  // Takes effect at the next start.
  v1::SentinelState disk;
  std::vector<std::string> events;  // "channel message".
  std::map<uint64_t, std::string> replies;
  std::function<void(const sentinel::Reply&)> on_reply;
  bool disk_full = false;
  std::optional<Duration> fsync;  // If it differs from the weather's.
  // Its state machine takes as long in simulated time as it does on this processor.
  bool charged = false;
  Duration cpu{};  // What it was charged.

 private:
  void Receive(const v1::Envelope& envelope) override { Feed(envelope); }
  void Tick() override { Feed(sentinel::Tick{}); }
  MonoTime WakeAt() const override { return machine_->wake_at(); }

  template <typename Event>
  void Feed(const Event& event);
  void CarryOut(sentinel::Effects effects);
  void Save(v1::SentinelState state);
  // The node whose RESP port this sentinel reaches there, or null.
  SimNode* Dial(const v1::Address& address);
  void SendProbe(sentinel::Probe probe);
  void ReportDeaths();

  std::unique_ptr<SentinelMachine> machine_;
  uint64_t last_request_ = 0;
  std::map<const Host*, sentinel::Undelivered> refusals_;  // What each callee's refusal would be.
  std::map<std::string, v1::Process> watched_;             // By group.
  std::map<uint64_t, v1::Stopped> marked_;                 // The kernel's marks, by incarnation.
};

}  // namespace redoubt::sim
