// Sees the data before it changes, which is what it takes to write a snapshot of one moment while
// commands go on. (A ChangeListener hears only the names of keys, and only afterwards.)
//
// A read gives only const values, and Database hands out a mutable Entry only after BeforeChange.
// So there is no way to change or free a stored entry unseen, with two exceptions that leave key,
// value and expiry time alone: a read updates the entry's idle time or frequency, and the table
// moves its buckets as it resizes.
//
// The calls come in the middle of a command. They may read, but must not look keys up through
// Database, since a lookup can expire a key.
// Thread: the reactor's.
#pragma once

#include <string_view>

#include "node/keyspace/entry.h"

namespace redoubt {

class KeyTable;

class EntryObserver {
 public:
  virtual ~EntryObserver() = default;

  // The entry is about to be changed, replaced or removed. The command may yet fail, or find
  // nothing to do. It may also announce one key several times, and then only the first call shows
  // the entry as it was before the command.
  virtual void BeforeChange(int db, const Entry& entry) = 0;
  // A new entry has been put in the database, and the command may still be filling it. Either its
  // key is new, or it replaces an entry that has passed BeforeChange.
  virtual void OnStored(int db, const Entry& entry, bool key_is_new) = 0;
  // Expiry or eviction has taken the entry out of its table, with no BeforeChange. It is still
  // whole, and is freed after the call unless the observer moves from it.
  virtual void OnDropped(int db, EntryPtr& entry) { BeforeChange(db, *entry); }

  // A flush or a load has given the database another table. No entry of either table is announced.
  // `old` is still whole, and is freed after the call unless the observer moves from it.
  virtual void OnTableReplaced(int db, KeyTable& old) = 0;
  // The two databases have exchanged their tables.
  virtual void OnTablesSwapped(int first_db, int second_db) = 0;

  // Whether BeforeChange would hold the reactor up for this key. A change that can wait should.
  virtual bool ShouldPostponeChange(int /*db*/, std::string_view /*key*/) { return false; }
};

}  // namespace redoubt
