// Counts the keys by their type and size, for INFO's section "keysizes". Keeping the counts up to
// date would slow every write, so they are taken by a scan when somebody asks.
//
// Thread: the reactor's.
#pragma once

#include <array>
#include <cstdint>
#include <map>

#include "node/keyspace/keyspace.h"

namespace redoubt {

class InfoWriter;

class KeySizeCensus {
 public:
  // Scans for about half a millisecond, and returns true if that ended the scan. Keys that change
  // between two calls may be counted as they were or as they are.
  bool RunSlice(const Keyspace& keyspace);
  void Write(InfoWriter& out) const;

 private:
  // By the number of bits in the size.
  using Histogram = std::array<uint64_t, 65>;
  // By ValueType, without streams.
  using Histograms = std::array<Histogram, 5>;

  size_t db_ = 0;
  uint64_t cursor_ = 0;
  std::map<size_t, Histograms> counts_;  // By database.
};

}  // namespace redoubt
