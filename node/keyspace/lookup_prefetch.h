// Warms the cache for lookups that are about to happen, so that their misses overlap.
#pragma once

#include <array>
#include <span>
#include <string_view>

#include "common/function_ref.h"
#include "common/prefetch.h"
#include "node/structures/hash_table.h"

namespace redoubt {

// About as many misses as a core can have under way; more would evict each other's lines.
inline constexpr size_t kLookupsAtOnce = 32;

struct Lookup {
  const HashTable* table = nullptr;  // Of entries. Null if there is nothing to look up.
  uint64_t hash = 0;
};

// Lookups under way. Each step is taken for all of them before the next is taken for any.
class Prefetcher {
 public:
  // The words of the request that made lookup number `index`.
  using WordsOf = FunctionRef<std::span<const std::string_view>(size_t index)>;

  // `index` is below kLookupsAtOnce, and no two lookups share one.
  void Add(const HashTable& table, uint64_t hash, size_t index) {
    if (table.size() == 0) return;
    probes_[probe_count_] = {table.Home(hash), hash, index};
    PrefetchLine(probes_[probe_count_++].bucket);
  }
  // Loads the entries and the start of their values. In a large collection, it loads the element
  // that the request is likely to name and, for a ZADD, its old and new place in the order.
  void Finish(WordsOf words_of);

 private:
  struct Probe {
    const HashTable::Bucket* bucket;
    uint64_t hash;
    size_t index;
  };
  struct Found {
    const void* item;
    size_t index;
  };

  std::span<const Found> LoadItems();

  std::array<Probe, kLookupsAtOnce> probes_;
  std::array<Found, kLookupsAtOnce> found_;
  size_t probe_count_ = 0;
};

template <std::derived_from<Lookup> T>
void PrefetchLookups(std::span<const T> lookups, Prefetcher::WordsOf words_of) {
  if (lookups.size() < 2) return;
  Prefetcher prefetcher;
  // A loop of its own: among other work, each prefetch would wait out its TLB miss alone.
  for (size_t i = 0; i < lookups.size(); ++i) {
    if (lookups[i].table != nullptr) prefetcher.Add(*lookups[i].table, lookups[i].hash, i);
  }
  prefetcher.Finish(words_of);
}

}  // namespace redoubt
