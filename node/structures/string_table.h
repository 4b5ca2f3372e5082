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
  // The start of one allocation: the key and the value, as sized strings. In front of them there
  // may be kHasNote and a note, which is a few bytes for the table's user; see Put.
  class Item {
   public:
    static constexpr size_t kNoteBytes = 12;

    std::string_view key() const {
      const auto* const at = reinterpret_cast<const char*>(this);
      if (lead() < kHasNote) [[likely]]
        return {at + 1, lead()};
      return ReadSized(has_note() ? note() + kNoteBytes : at);
    }
    std::string_view value() const { return ReadSized(key().end()); }
    bool has_note() const { return lead() == kHasNote; }
    const char* note() const { return reinterpret_cast<const char*>(this) + 1; }
    char* note() { return reinterpret_cast<char*>(this) + 1; }

   private:
    friend class StringTable;
    static constexpr uint8_t kHasNote = kShortSizes;

    uint8_t lead() const { return *reinterpret_cast<const uint8_t*>(this); }
    static Item* Make(std::string_view key, std::string_view value, bool with_note = false);
  };

  StringTable() = default;
  StringTable(StringTable&&) noexcept = default;
  StringTable& operator=(const StringTable&) = delete;
  ~StringTable();
  // The copy has no notes.
  std::unique_ptr<StringTable> Clone() const;

  size_t size() const { return items_.size(); }
  // For lookups, iteration, scans and single random items.
  const Dict<Item>& items() const { return items_; }
  // Bytes, this object included, estimated from `samples` items; 0 measures them all.
  size_t MemoryUsage(size_t samples) const;
  // As a Collection does.
  uint64_t Defragment(uint64_t cursor, FunctionRef<void(Item&)> on_moved);
  uint64_t Defragment(uint64_t cursor) {
    return Defragment(cursor, [](Item&) {});
  }

  // Add leaves an existing key's value alone and Set replaces it. Both say whether the key is new.
  bool Add(std::string_view key, std::string_view value = {});
  bool Set(std::string_view key, std::string_view value);
  bool Erase(std::string_view key) { return Erase(key, HashKey(key)); }
  void Reserve(size_t items) { items_.Reserve(items); }

  // For a caller that has hashed the key. `old` is what Find gave, perhaps null. Put may free it,
  // and a new item's note is not initialized.
  Item* Find(std::string_view key, uint64_t hash) { return items_.Find(key, hash); }
  Item& Put(Item* old, uint64_t hash, std::string_view key, std::string_view value, bool with_note);
  bool Erase(std::string_view key, uint64_t hash);

  // Visits `count` different items, every choice equally likely. `count` is at most size().
  void SampleDistinct(size_t count, Random& random, FunctionRef<void(const Item&)> visit) const;

 private:
  Dict<Item> items_;
};

}  // namespace redoubt
