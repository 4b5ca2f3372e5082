// One numbered database as commands see it: a key whose time has passed is not there.
//
// This is the one place where data changes. Reads give const values. A mutable Entry or value comes
// only from the calls that first show it to the EntryObserver, so whatever takes a mutable Entry
// knows that the observer has seen it. Do not keep one beyond the command that asked for it.
//
// Listeners and subscribers hear of a change after it is made. Database tells them only of what it
// does by itself (expiry, misses, new keys); a command tells them the rest through CommandContext.
//
// An Entry, its Collection or a view into it lasts until its key is next stored or erased, or gains
// or loses an expiry time. Defragmentation moves them between commands, unless there is an
// observer. A reply may borrow a string that was only read, since every change first calls
// ByteBuffer::EndBorrowing.
// Thread: the reactor's.
#pragma once

#include <span>
#include <string_view>
#include <type_traits>

#include "common/function_ref.h"
#include "common/result.h"
#include "node/keyspace/change_notifier.h"
#include "node/keyspace/key_table.h"

namespace redoubt {

class Keyspace;

inline constexpr ErrorText kWrongType{
    "WRONGTYPE Operation against a key holding the wrong kind of value"};

class Database {
 public:
  Database(Keyspace& keyspace, int index) : keyspace_(keyspace), index_(index) {}

  int index() const { return index_; }
  // Includes keys that have expired and are not yet removed.
  const KeyTable& table() const { return table_; }
  FieldIndex& field_index() { return table_.field_index(); }
  // Leaves out the keys of other shards' slots; see Keyspace::Shard.
  size_t VisibleSize() const;
  bool IsExpired(const Entry& entry) const;

  // Lookups, which give null if the key is missing. They differ in what they count:
  //
  //                           a hit or a miss    a use of the key, for eviction
  //   Read, ReadForChange     yes                yes
  //   Inspect (TYPE, TTL)     yes                no
  //   ForWrite                no                 yes
  //   Peek                    no                 no
  //
  // The typed forms give WRONGTYPE if the key holds something else.
  const Entry* Read(std::string_view key);
  const Entry* Inspect(std::string_view key);
  const Entry* Peek(std::string_view key);
  Result<const Entry*> ReadString(std::string_view key) { return AsString(Read(key)); }
  template <Collection T>
  Result<const T*> Read(std::string_view key) {
    return As<const T>(Read(key));
  }
  // Counts a hit or a miss, and a use even under CLIENT NO-TOUCH. False if the key is missing.
  bool Touch(std::string_view key);

  Entry* ForWrite(std::string_view key);
  Result<Entry*> StringForWrite(std::string_view key) { return AsString(ForWrite(key)); }
  template <Collection T>
  Result<T*> ForWrite(std::string_view key) {
    return As<T>(ForWrite(key));
  }
  // For the commands that Redis counts as reads of a key though they change it, such as XACK.
  Entry* ReadForChange(std::string_view key);
  template <Collection T>
  Result<T*> ReadForChange(std::string_view key) {
    return As<T>(ReadForChange(key));
  }
  // For a caller that learns only after reading an entry that it must change it. This costs a
  // second lookup.
  Entry& Change(const Entry& entry);

  // The value of `entry`, which may be null. For a const entry, T must be const.
  template <typename T>
  static Result<T*> As(auto* entry) {
    using Value = std::remove_const_t<T>;
    if (entry == nullptr) return static_cast<T*>(nullptr);
    if (!entry->template holds<Value>()) return kWrongType;
    return &entry->template value<Value>();
  }

  // Visits the positions of the keys, which are every `step`th of `words`, with their lookups
  // prefetched.
  void ForEachKey(std::span<const std::string_view> words, size_t step,
                  FunctionRef<void(size_t position)> visit);

  // For a key that ForWrite just found missing.
  Entry& Add(EntryPtr entry) { return Put(nullptr, std::move(entry)); }
  // The new value is empty, so the caller must go on to put something in it.
  template <Collection T>
  T& Add(std::string_view key) {
    return Add(Entry::OfValue(key, T())).template value<T>();
  }
  // `old` is what ForWrite just gave for the entry's key, perhaps null.
  Entry& Put(Entry* old, EntryPtr entry);
  // Overwrites whatever the key holds, expiry time included.
  Entry& Store(EntryPtr entry);
  // In place where it can. `old` is as for Put.
  void PutString(Entry* old, std::string_view key, std::string_view text, UnixMillis expiry);
  // A string's bytes, to change. `entry` may be replaced; the result lasts as its key's value does.
  RawString& MakeRaw(Entry& entry);
  // kNoExpiry takes the time away. Returns the entry, which may be a new one.
  Entry& SetExpiry(Entry& entry, UnixMillis expiry);

  // False if the key was missing. Frees as lazyfree-lazy-server-del says.
  bool Erase(std::string_view key);
  // Takes the entry out, for the caller to free or to move.
  EntryPtr Extract(Entry& entry) { return Remove(entry); }
  // Removes a key that no command asked to remove, and announces and replicates that.
  void Expire(const Entry& entry);
  void Evict(const Entry& entry);

  // Frees the table that was here, in the background if `lazily`.
  void ReplaceTable(KeyTable table, bool lazily);
  void Flush(bool lazily) { ReplaceTable({}, lazily); }
  // Stores loaded entries over those that are here. Like any load, it publishes no keyspace event.
  void Merge(KeyTable loaded);
  void SwapTables(Database& other);
  void MarkAllUnsaved() { table_.MarkAllUnsaved(); }
  void Reserve(size_t keys) { table_.Reserve(keys); }
  bool Rehash(size_t buckets) { return table_.Rehash(buckets); }

 private:
  // It moves entries and leaves their contents alone, and waits while there is an observer.
  friend class Defragmenter;

  template <typename E>
  static Result<E*> AsString(E* entry) {
    if (entry != nullptr && !entry->is_string()) return kWrongType;
    return entry;
  }
  Entry* Find(std::string_view key, bool for_write);
  Entry* FindAndCount(std::string_view key);
  void BeforeChange(const Entry& entry);
  void Stored(const Entry& entry, bool key_is_new);
  EntryPtr Remove(const Entry& entry);
  void Drop(const Entry& entry, Event kind, std::string_view event, bool lazily);

  Keyspace& keyspace_;
  int index_;
  KeyTable table_;
};

}  // namespace redoubt
