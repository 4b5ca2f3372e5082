// What a sentinel keeps about each server of a group. GroupMonitor fills these in.
#pragma once

#include <optional>
#include <vector>

#include "sentinel/protocol/groups/data_port.h"

namespace redoubt::sentinel {

// One of our nodes: a member, or one that might become a member.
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
  MonoTime answered_at = kLongAgo;  // A ping; or else when the watch on it began.
  MonoTime home_at = kLongAgo;      // A ping to its address in the record.
  // The group's version in the last ping that this incarnation answered. If that is the current
  // version, the process is not a predecessor whose messages came late.
  std::optional<uint64_t> pinged_version;
  std::vector<v1::Address> answers_at;  // Where it has answered pings of that version.
  // Another process with its id, heard while it was answering at home.
  v1::Address twin;
  MonoTime twin_since = kLongAgo;
  MonoTime twin_at = kLongAgo;
  bool sought_us = false;

  // Since its last answer to anybody, and to this sentinel itself. Both move forward by any time in
  // which this sentinel did not run.
  MonoTime silent_since = kLongAgo;
  MonoTime out_of_reach_since = kLongAgo;
  v1::Address relay;  // The voter that last passed on an answer.
  DataPort data_port;
  bool down = false;  // Silent to everybody who relays for this sentinel too, or busy for too long.
  bool unreached = false;  // It has missed this sentinel's last ping.
  bool unusable = false;   // Its RESP port takes no connections.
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
  MonoTime listed_at = kLongAgo;  // By the master, as one of its replicas.
  MonoTime silent_since = kLongAgo;
  DataPort data_port;
  bool down = false;

  bool is_stock() const { return info && !info->is_redoubt; }
};

}  // namespace redoubt::sentinel
