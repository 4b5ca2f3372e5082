#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>

#include "common/function_ref.h"
#include "common/random.h"
#include "node/structures/dict.h"
#include "node/structures/sized_string.h"

namespace redoubt {

// Strings mapped to strings: the large form of hashes and, with empty values, of sets.
//
// Invariant: it owns its items. An item lives until its key is erased or given another value,
// or Defragment moves it.
// Thread: one at a time.
class StringTable {
 public:
  // The start of one allocation: the key and the value, as sized strings.
  class Item {
   public:
    std::string_view key() const { return ReadSized(reinterpret_cast<const char*>(this)); }
    std::string_view value() const { return ReadSized(key().end()); }

   private:
    friend class StringTable;
    static Item* Make(std::string_view key, std::string_view value);
  };

  StringTable() = default;
  StringTable(const StringTable&) = delete;
  StringTable& operator=(const StringTable&) = delete;
  ~StringTable();
  std::unique_ptr<StringTable> Clone() const;

  size_t size() const { return items_.size(); }
  // For lookups, iteration, scans and single random items.
  const Dict<Item>& items() const { return items_; }
  // Bytes, this object included, estimated from `samples` items; 0 measures them all.
  size_t MemoryUsage(size_t samples) const;
  // As a Collection does.
  uint64_t Defragment(uint64_t cursor);

  // Add leaves an existing key's value alone and Set replaces it. Both say whether the key is new.
  bool Add(std::string_view key, std::string_view value = {});
  bool Set(std::string_view key, std::string_view value);
  bool Erase(std::string_view key);
  void Reserve(size_t items) { items_.Reserve(items); }

  // Visits `count` different items, every choice equally likely. `count` is at most size().
  void SampleDistinct(size_t count, Random& random, FunctionRef<void(const Item&)> visit) const;

 private:
  Dict<Item> items_;
};

}  // namespace redoubt
