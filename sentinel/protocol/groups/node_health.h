// What a sentinel keeps about each server of a group. GroupMonitor fills these in.
#pragma once

#include <optional>
#include <vector>

#include "sentinel/protocol/groups/data_port.h"

namespace redoubt::sentinel {

// What is known of one Redoubt node, which is a member of the group or might become one.
struct NodeHealth {
  uint64_t incarnation = 0;  // 0 until it has been heard.
  uint64_t ensemble = 0;
  v1::Address address;             // The best one known.
  MonoTime address_at = kLongAgo;  // When it last answered there.
  MonoTime met_at = kNever;        // When this incarnation was first heard.
  bool announced = false;
  v1::NodeStatus status;
  MonoTime heard_at = kLongAgo;
  std::optional<MonoTime> link_down_since;
  MonoTime answered_at = kLongAgo;          // When it last answered a ping, or monitoring began.
  MonoTime recorded_address_at = kLongAgo;  // When it last answered at its address in the record.
  // The group's version in the last ping that this incarnation answered. If that is the current
  // version, the process is not a predecessor whose messages came late.
  std::optional<uint64_t> pinged_version;
  std::vector<v1::Address> answers_at;  // Where it has answered pings of that version.
  // The address of another process with its id, heard while it answered at its recorded address.
  v1::Address duplicate;
  MonoTime duplicate_since = kLongAgo;
  MonoTime duplicate_at = kLongAgo;
  // It has sent this sentinel a status without being pinged.
  bool called_us = false;

  // When it last answered through any route, and when it last answered this sentinel directly. Both
  // move forward by any time in which this sentinel did not run.
  MonoTime silent_since = kLongAgo;
  MonoTime out_of_reach_since = kLongAgo;
  v1::Address relay;  // The voter that last passed on an answer.
  DataPort data_port;
  // Set from when its control port refused a connection until it answers this sentinel directly.
  std::optional<MonoTime> port_closed_since;
  // It answers neither directly nor through a relay, or has been busy for too long.
  bool down = false;
  bool unreached = false;       // It has missed this sentinel's last ping.
  bool data_port_dead = false;  // Its RESP port takes no connections.
};

// An address where there may be a server of the group.
struct CandidateAddress {
  v1::Address address;
  MonoTime expires_at = kLongAgo;
  uint64_t node = 0;  // Who answered on its control port.
  MonoTime node_at = kLongAgo;
  std::optional<ServerInfo> info;
  uint64_t probe_serial = 0;  // Of the probe that brought `info`.
  std::optional<MonoTime> link_down_since;
  MonoTime answered_at = kLongAgo;
  MonoTime listed_at = kLongAgo;  // When the master last listed it as a replica.
  MonoTime silent_since = kLongAgo;
  DataPort data_port;
  bool down = false;

  bool is_stock() const { return info && !info->is_redoubt; }
};

}  // namespace redoubt::sentinel
