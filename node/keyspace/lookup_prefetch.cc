#include "node/keyspace/lookup_prefetch.h"

#include <utility>

#include "common/numbers.h"
#include "common/text.h"
#include "node/keyspace/entry.h"
#include "node/keyspace/hash_value.h"
#include "node/keyspace/set_value.h"
#include "node/keyspace/sorted_set_value.h"
#include "node/structures/skiplist.h"

namespace redoubt {
namespace {

// A smaller collection is likely to be in the cache if it is used often enough to matter, and then
// to prefetch is only to do the work twice.
constexpr size_t kColdElements = 50'000;

// Null unless the collection has a table.
const HashTable* ElementTableOf(const Entry& entry) {
  if (entry.holds<SortedSetValue>()) return entry.value<SortedSetValue>().table();
  const StringTable* table = nullptr;
  if (entry.holds<SetValue>()) table = entry.value<SetValue>().table();
  if (entry.holds<HashValue>()) table = entry.value<HashValue>().table();
  return table != nullptr ? &table->items().table() : nullptr;
}

// The field follows the key, except in the commands that end with `FIELDS 1 field [value]`.
std::string_view LikelyField(std::span<const std::string_view> words) {
  for (size_t from_end = 3; from_end <= 4 && from_end + 2 <= words.size(); ++from_end) {
    const auto tail = words.last(from_end);
    if (EqualsIgnoreCase(tail[0], "fields")) return tail[2];
  }
  return words[2];
}

}  // namespace

std::span<const Prefetcher::Found> Prefetcher::LoadItems() {
  size_t found = 0;
  // Each round takes the lookups that are left one bucket further along their chains.
  for (size_t probing = std::exchange(probe_count_, 0); probing > 0;) {
    for (const Probe& probe : std::span(probes_).first(std::exchange(probing, 0))) {
      if (const void* item = HashTable::LikelyItem(*probe.bucket, probe.hash)) {
        // A small item may well straddle two lines.
        PrefetchLine(item);
        PrefetchLine(static_cast<const char*>(item) + 39);
        found_[found++] = {item, probe.index};
      } else if (const HashTable::Bucket* next = probe.bucket->next()) {
        PrefetchLine(next);
        probes_[probing++] = {next, probe.hash, probe.index};
      }
    }
  }
  return std::span(found_).first(found);
}

void Prefetcher::Finish(WordsOf words_of) {
  std::array<const Skiplist*, kLookupsAtOnce> reordered;  // By index, for the elements' lookups.
  std::array<Skiplist::Place, 2 * kLookupsAtOnce> places;
  size_t place_count = 0;
  for (const auto& [item, index] : LoadItems()) {
    const Entry& entry = *static_cast<const Entry*>(item);
    entry.PrefetchContents();
    if (entry.is_string()) [[likely]]
      continue;
    const HashTable* const table = ElementTableOf(entry);
    if (table == nullptr || table->size() < kColdElements) continue;
    const std::span<const std::string_view> words = words_of(index);
    if (words.size() < 3) continue;
    // A member of either kind of set comes last.
    Add(*table, HashKey(entry.holds<HashValue>() ? LikelyField(words) : words.back()), index);
    reordered[index] = nullptr;
    if (!entry.holds<SortedSetValue>() || !EqualsIgnoreCase(words[0], "zadd")) continue;
    if (const std::optional<double> score = ParseDouble(words[words.size() - 2])) {
      reordered[index] = entry.value<SortedSetValue>().skiplist();
      places[place_count++] = {reordered[index], *score};
    }
  }
  if (probe_count_ == 0) [[likely]]
    return;
  for (const auto& [item, index] : LoadItems()) {
    if (reordered[index] != nullptr)
      places[place_count++] = {reordered[index], static_cast<const Skiplist::Node*>(item)->score()};
  }
  Skiplist::PrefetchPlaces(std::span(places).first(place_count));
}

}  // namespace redoubt
