// Warms the cache for lookups that are about to happen, so that their misses overlap.
#pragma once

#include <array>
#include <span>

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
  // A loop of its own: among other work, each prefetch would wait out its TLB miss alone.
  for (const Lookup& lookup : lookups) {
    if (lookup.table != nullptr) lookup.table->PrefetchBucket(lookup.hash);
  }
  std::array<const Entry*, kLookupsAtOnce> entries;
  size_t found = 0;
  for (const Lookup& lookup : lookups) {
    const void* entry = lookup.table != nullptr ? lookup.table->LikelyItem(lookup.hash) : nullptr;
    if (entry == nullptr) continue;
    // A small entry may well straddle two lines.
    PrefetchLine(entry);
    PrefetchLine(static_cast<const char*>(entry) + 40);
    entries[found++] = static_cast<const Entry*>(entry);
  }
  for (const Entry* entry : std::span(entries).first(found)) entry->PrefetchContents();
}

}  // namespace redoubt
