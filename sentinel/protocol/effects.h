// What a sentinel's state machine takes in and gives out. See sentinel_machine.h.
#pragma once

#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "proto/model/protocol.h"
#include "proto/state.pb.h"

namespace redoubt::sentinel {

// ---- Events, beside v1::Envelope (a message has arrived) ----

struct Tick {};

// The answer to a Save.
struct Saved {
  std::string error;  // Empty on success.
};

// The process has received SIGTERM. The sentinel goes on working until it emits MayExit.
struct Leave {};

// A Send failed. A closed port is a hint that the peer has crashed, so the driver reports it at
// once. Anything else only explains why a peer is silent, and may be reported as seldom as once a
// second.
struct Undelivered {
  v1::Address to;
  std::string group;         // Empty if it went to a sentinel.
  bool refused = false;      // The credentials were wrong. Otherwise the peer is unreachable.
  bool port_closed = false;  // The connection was refused.
};

// The answer to a WatchMaster: the kernel says that this process is dead. It must never be a guess.
struct Died {
  std::string group;
  v1::Stopped master;
};

// An operator's command. Exactly one Reply with the same `id` follows, within three seconds
// or, for a change that only this sentinel stores, as soon as its disk allows.
struct Request {
  uint64_t id = 0;
  v1::Command command;
};

// What a server said in INFO. Its addresses are given the default control port.
struct ServerInfo {
  bool is_redoubt = false;  // A Redoubt node is monitored over its control port only.
  std::string run_id;
  std::optional<v1::Address> following;  // Nothing for a master.
  bool link_up = false;
  uint64_t offset = 0;  // `master_repl_offset`.
  uint32_t priority = 100;
  std::vector<v1::Address> replicas;
};

// The answer to a Probe. A probe that fails needs an answer only if the login was refused.
struct Probed {
  std::string group;
  v1::Address address;
  uint64_t serial = 0;
  std::optional<ServerInfo> info;
  bool refused = false;  // NOAUTH, WRONGPASS or NOPERM.
};

// The answer to a PortCheck whose connection was accepted. A failed check gets no answer.
struct PortOpen {
  std::string group;
  v1::Address address;
};

// ---- Effects, beside Send and LogLine ----

// Replace the state file atomically, fsync it, and answer with Saved. Do that on another thread:
// no later effect or event waits for it. There is one at a time. It may hold passwords.
struct Save {
  v1::SentinelState state;
};

// Log it and publish it to RESP subscribers; the views already show the change. Channels and
// messages are Redis Sentinel's.
struct Publish {
  std::string channel;
  std::string message;
  std::string group;     // Empty if it concerns none.
  bool warning = false;  // Redis runs the notification script for these.
};

// Comes with +switch-master, for the client-reconfig script.
struct MasterSwitched {
  std::string group;
  v1::Address from;
  v1::Address to;
  bool leader = false;
};

struct Reply {
  uint64_t id = 0;
  std::string error;  // Empty on success, or else as for RESP: "ERR ...", "NOGOODSLAVE ...".
};

// Over one RESP connection per (group, address), with the group's credentials, send `commands` and
// then INFO, in order, and answer with Probed. Ignore the replies to the commands. Do not queue it
// for a connection that is down or stuck, beyond the attempt to connect that it causes.
struct Probe {
  std::string group;
  v1::Address address;
  uint64_t serial = 0;
  std::vector<std::vector<std::string>> commands;
};

// Something in the topology has changed, other than offsets and ages.
struct Changed {};

// Connect to that RESP port, and close at once. It sends no command, so it needs no credentials,
// and a busy reactor does not fail it.
struct PortCheck {
  std::string group;
  v1::Address address;
};

// If that process runs on this host, answer with Died when it dies. This replaces the group's last
// such order.
struct WatchMaster {
  std::string group;
  v1::Process master;
};

// The answer to Leave: another sentinel leads, or none can be made to.
struct MayExit {};

using Effect = std::variant<Send, LogLine, Save, Publish, MasterSwitched, Reply, Probe, PortCheck,
                            WatchMaster, Changed, MayExit>;
using Effects = std::vector<Effect>;

}  // namespace redoubt::sentinel
