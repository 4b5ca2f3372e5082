#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <string_view>

#include "common/function_ref.h"
#include "common/random.h"
#include "node/structures/dict.h"

namespace redoubt {

// Strings mapped to strings: the large form of hashes and, with empty values, of sets.
//
// Invariant: it owns its items. An item lives until its key is erased or given another value.
// Thread: one at a time.
class StringTable {
 public:
  // The start of one allocation: key size | key | value size | value.
  // A size is one byte, or kLongSize and eight more.
  class Item {
   public:
    std::string_view key() const { return ReadSized(reinterpret_cast<const char*>(this)); }
    std::string_view value() const { return ReadSized(key().end()); }

   private:
    friend class StringTable;
    static constexpr uint8_t kLongSize = 0xff;

    static Item* Make(std::string_view key, std::string_view value);
    static char* WriteSized(char* out, std::string_view text);
    static std::string_view ReadSized(const char* at) {
      size_t size = static_cast<uint8_t>(*at++);
      if (size != kLongSize) return {at, size};
      std::memcpy(&size, at, sizeof size);
      return {at + sizeof size, size};
    }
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
