#pragma once

#include "node/keyspace/entry.h"
#include "node/structures/deadline_heap.h"

namespace redoubt {

class ExpiringHash;

// The hashes of one KeyTable that have deadlines, ordered by the bound of each one's earliest.
//
// Invariant: between commands it holds exactly the hashes that have a deadline.
class FieldIndex {
 public:
  size_t size() const { return heap_.size(); }
  bool empty() const { return heap_.empty(); }
  size_t MemoryUsage() const { return heap_.MemoryUsage(); }

  // Call this for an entry that has just been stored or moved, or whose hash has a new bound.
  void Update(Entry& entry) {
    if (entry.form() == Entry::Form::kHash) [[unlikely]]
      UpdateHash(entry);
  }
  void Remove(Entry& entry) {
    if (entry.form() == Entry::Form::kHash) [[unlikely]]
      RemoveHash(entry);
  }
  void Clear();

  // The first entry, if its bound is before `now`; or null.
  const Entry* FirstDue(UnixMillis now) const;
  // Raises the first entry's bound to its true earliest deadline, unless that is before `now`.
  // Returns whether it did.
  bool CorrectFirst(UnixMillis now);
  // The first entry is not due again before `time`, unless it is updated.
  void PostponeFirst(UnixMillis time) { heap_.ReplaceWithLater(0, {time, heap_[0].hash}); }

 private:
  struct Slot {
    UnixMillis deadline() const { return due; }
    void SetPosition(uint32_t position) const;
    UnixMillis due;
    ExpiringHash* hash;
  };

  void UpdateHash(Entry& entry);
  void RemoveHash(Entry& entry);

  DeadlineHeap<Slot> heap_;
};

}  // namespace redoubt
