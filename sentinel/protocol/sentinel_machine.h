// A sentinel's side of the failover protocol, as a state machine: (now, event) in, effects out.
//
// Invariant: whatever it tells a node or a client about a group was committed by a majority.
// Thread: one thread owns it. It has no clock, socket or disk.
//
// The driver reads the state file, constructs the machine, calls On for each event and carries out
// the effects in order. It calls On(now, Tick{}) when `wake_at()` comes, which is at once after
// construction, and which any call may move.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/clock.h"
#include "sentinel/protocol/effects.h"
#include "sentinel/protocol/topology.h"

namespace redoubt {

// A group in sentinel.conf. The ensemble takes it up if it does not know the group, and later takes
// up whatever settings were edited between two starts. Otherwise the record has the last word.
struct MonitorConfig {
  std::string name;
  v1::Address address;
  v1::Settings settings;  // Only those that the file gives; the rest have defaults.
  v1::Credentials credentials;
  std::vector<v1::Address> known_replicas;  // `known-replica`: more places to look.
};

struct SentinelConfig {
  // Where others reach this sentinel. The host is `announce-ip`, or else the one specific address
  // that it is bound to, or else empty.
  v1::Address address;
  std::vector<v1::Address> peers;  // `sentinel peers`. It may name this sentinel too.
  std::vector<MonitorConfig> monitors;
  uint64_t seed = 0;  // Securely random: ids and election jitter come from it.
  StateOrigin origin = StateOrigin::kSameFile;  // Of the state file.
  // How often the state is saved even if it has not changed. A quiet ensemble may not save for
  // months, and would otherwise learn of a full or slow disk only when a failover needs it.
  std::optional<Duration> trial_save_interval;
};

class SentinelMachine {
 public:
  // `stored` is empty for a new directory.
  SentinelMachine(MonoTime now, SentinelConfig config, const v1::SentinelState& stored);
  ~SentinelMachine();

  sentinel::Effects On(MonoTime now, sentinel::Tick);
  sentinel::Effects On(MonoTime now, const v1::Envelope& envelope);
  sentinel::Effects On(MonoTime now, const sentinel::Undelivered& failure);
  sentinel::Effects On(MonoTime now, const sentinel::Request& request);
  sentinel::Effects On(MonoTime now, const sentinel::Probed& probed);
  sentinel::Effects On(MonoTime now, const sentinel::Knocked& knocked);
  sentinel::Effects On(MonoTime now, const sentinel::Saved& saved);
  sentinel::Effects On(MonoTime now, sentinel::Leave);

  MonoTime wake_at() const;
  // The driver may write this itself before the first event, so that a new id is kept from the
  // start.
  const v1::SentinelState& state() const;

  // As of the last event, which is never more than 200 ms old.
  Topology topology() const;
  std::optional<GroupView> group(std::string_view name) const;

  // For a group's nodes, over gRPC and RESP: those set at run time, or else the config's.
  v1::Credentials credentials(std::string_view group) const;

 private:
  class Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace redoubt
