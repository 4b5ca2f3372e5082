// One numbered database as commands see it: a key whose time has passed is not there.
//
// These calls announce only what they do on their own account (expiry, misses, new keys). A
// command announces its changes through CommandContext.
//
// An Entry, its Collection or a view into it lasts until its key is next stored or erased, or gains
// or loses an expiry time.
// Thread: the reactor's.
#pragma once

#include <span>
#include <string_view>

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
  // Leaves out those that the keyspace hides.
  size_t VisibleSize() const;
  bool IsExpired(const Entry& entry) const;

  // Null if the key is missing. Read counts a hit or a miss, and a use of the key. Inspect counts
  // no use (TYPE, TTL, EXISTS), ForWrite no hit or miss, and Peek neither.
  Entry* Read(std::string_view key);
  Entry* Inspect(std::string_view key);
  Entry* ForWrite(std::string_view key);
  Entry* Peek(std::string_view key);

  // The same, or WRONGTYPE.
  Result<Entry*> ReadString(std::string_view key) { return AsString(Read(key)); }
  Result<Entry*> StringForWrite(std::string_view key) { return AsString(ForWrite(key)); }
  template <Collection T>
  Result<T*> Read(std::string_view key) {
    return As<T>(Read(key));
  }
  template <Collection T>
  Result<T*> ForWrite(std::string_view key) {
    return As<T>(ForWrite(key));
  }
  template <Collection T>
  static Result<T*> As(Entry* entry) {
    if (entry == nullptr) return static_cast<T*>(nullptr);
    if (!entry->holds<T>()) return kWrongType;
    return &entry->value<T>();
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
  EntryPtr Extract(Entry& entry);
  // Removes a key that no command asked to remove, and announces and replicates that.
  void Expire(Entry& entry);
  void Evict(Entry& entry);

  // Announces the change, and returns what was here.
  KeyTable ReplaceTable(KeyTable table);
  void SwapTables(Database& other);
  void Reserve(size_t keys) { table_.Reserve(keys, 0); }
  bool Rehash(size_t buckets) { return table_.Rehash(buckets); }

 private:
  static Result<Entry*> AsString(Entry* entry) {
    if (entry != nullptr && !entry->is_string()) return kWrongType;
    return entry;
  }
  Entry* Find(std::string_view key, bool for_write);
  void Drop(Entry& entry, Event kind, std::string_view event, bool lazily);

  Keyspace& keyspace_;
  int index_;
  KeyTable table_;
};

}  // namespace redoubt
