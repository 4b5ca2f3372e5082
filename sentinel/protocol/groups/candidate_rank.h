// The order in which a failover prefers the nodes that may be promoted.
#pragma once

#include <compare>
#include <cstdint>

namespace redoubt::sentinel {

// How much data a node has. A later epoch counts for more than any offset, because a deposed master
// may have a high offset that is made of writes which its successor never had.
struct DataAmount {
  uint64_t epoch = 0;
  uint64_t offset = 0;

  auto operator<=>(const DataAmount&) const = default;
};

// The greatest rank wins. The fields are compared from top to bottom, so each one only breaks the
// ties that those above it leave.
//
// In an ordinary failover every candidate is in sync, and so has every acknowledged write. The
// choice is then free to follow the operator's wishes, and data matters only near the end. When no
// in-sync node has kept its data, the wrong choice loses writes, so data comes before those wishes.
struct CandidateRank {
  // It is the failover's target, and the target may win with less data than another node. That is
  // not so when the failover has waited for every member in order to find the latest data.
  bool is_overriding_target = false;
  // Its data, if no in-sync node has answered. Otherwise this is zero for every candidate.
  DataAmount decisive_data;
  // It is the failover's target, which always wins among nodes with the same data.
  bool is_target = false;
  // This is false only for the old master of a switchover, whose purpose is to replace that node.
  bool is_not_stepping_down = false;
  // Its `replica-priority`, negated because Redis prefers the lowest.
  int64_t negated_priority = 0;
  // The node with the most data need not catch up first, and so serves soonest.
  DataAmount data;
  // Its id with the bits inverted, so that the lowest id wins and no two candidates tie.
  uint64_t inverted_id = 0;

  auto operator<=>(const CandidateRank&) const = default;
};

}  // namespace redoubt::sentinel
