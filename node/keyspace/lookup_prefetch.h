// Warms the cache for lookups that are about to happen, so that their misses overlap.
#pragma once

#include <array>
#include <span>
#include <utility>

#include "common/prefetch.h"
#include "node/keyspace/entry.h"
#include "node/structures/hash_table.h"

namespace redoubt {

// About as many misses as a core can have under way; more would evict each other's lines.
inline constexpr size_t kLookupsAtOnce = 32;

struct Lookup {
  const HashTable* table = nullptr;  // Of entries. Null if there is nothing to look up.
  uint64_t hash = 0;
};

// No more than kLookupsAtOnce.
template <std::derived_from<Lookup> T>
void PrefetchLookups(std::span<const T> lookups) {
  if (lookups.size() < 2) return;
  struct Probe {
    const HashTable::Bucket* bucket;
    uint64_t hash;
  };
  std::array<Probe, kLookupsAtOnce> probes;
  size_t probing = 0;
  // A loop of its own: among other work, each prefetch would wait out its TLB miss alone.
  for (const Lookup& lookup : lookups) {
    if (lookup.table == nullptr || lookup.table->size() == 0) continue;
    probes[probing] = {lookup.table->Home(lookup.hash), lookup.hash};
    PrefetchLine(probes[probing++].bucket);
  }
  std::array<const Entry*, kLookupsAtOnce> entries;
  size_t found = 0;
  // Each round takes the lookups that are left one bucket further along their chains.
  while (probing > 0) {
    for (const Probe probe : std::span(probes).first(std::exchange(probing, 0))) {
      if (const void* entry = HashTable::LikelyItem(*probe.bucket, probe.hash)) {
        // A small entry may well straddle two lines.
        PrefetchLine(entry);
        PrefetchLine(static_cast<const char*>(entry) + 39);
        entries[found++] = static_cast<const Entry*>(entry);
      } else if (const HashTable::Bucket* next = probe.bucket->next()) {
        PrefetchLine(next);
        probes[probing++] = {next, probe.hash};
      }
    }
  }
  for (const Entry* entry : std::span(entries).first(found)) entry->PrefetchContents();
}

}  // namespace redoubt
