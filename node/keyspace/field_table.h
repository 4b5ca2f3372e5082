#pragma once

#include <cstring>
#include <memory>

#include "node/keyspace/hash_field.h"
#include "node/structures/deadline_heap.h"
#include "node/structures/string_table.h"

namespace redoubt {

// The large form of a hash with deadlines: a StringTable, and a heap of the items that have one. An
// item's note holds its deadline and its position in the heap. Other items need no note, so a large
// hash takes its first deadline without being rebuilt.
//
// Invariant: the heap holds exactly the items that have a deadline.
class FieldTable {
 public:
  using Item = StringTable::Item;

  // It works for an item of any StringTable.
  static UnixMillis DeadlineOf(const Item& item) {
    UnixMillis deadline = kNoExpiry;
    if (item.has_note()) std::memcpy(&deadline, item.note(), sizeof deadline);
    return deadline;
  }

  FieldTable() = default;
  explicit FieldTable(StringTable&& strings) : strings_(std::move(strings)) {}
  std::unique_ptr<FieldTable> Clone() const;

  const StringTable& strings() const { return strings_; }
  size_t MemoryUsage(size_t samples) const;
  uint64_t Defragment(uint64_t cursor);
  size_t deadline_count() const { return heap_.size(); }
  // The item with the earliest deadline, or null.
  const Item* first() const { return heap_.empty() ? nullptr : heap_[0].item; }
  size_t CountBefore(UnixMillis time, size_t limit) const { return heap_.CountBefore(time, limit); }

  // These are as HashValue's.
  bool Set(std::string_view field, std::string_view value, UnixMillis deadline);
  void SetDeadline(std::string_view field, UnixMillis deadline);
  bool Remove(std::string_view field);
  void Reserve(size_t fields) { strings_.Reserve(fields); }

 private:
  struct Slot {
    UnixMillis deadline() const { return DeadlineOf(*item); }
    void SetPosition(uint32_t position) const {
      std::memcpy(item->note() + sizeof(UnixMillis), &position, sizeof position);
    }
    Item* item;
  };
  struct Note {
    UnixMillis deadline = kNoExpiry;
    uint32_t position = 0;
  };

  static Note NoteOf(const Item* item);
  // `old` is the note that the field had, perhaps in an item that has been freed since.
  void Retime(Item& item, Note old, UnixMillis deadline);

  StringTable strings_;
  DeadlineHeap<Slot> heap_;
};

}  // namespace redoubt
