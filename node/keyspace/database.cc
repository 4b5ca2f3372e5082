#include "node/keyspace/database.h"

#include <array>

#include "common/byte_buffer.h"
#include "node/keyspace/keyspace.h"
#include "node/keyspace/lookup_prefetch.h"

namespace redoubt {

bool Database::IsExpired(const Entry& entry) const {
  return entry.has_expiry() && keyspace_.HasPassed(entry.expiry()) && !keyspace_.Hides(entry.key());
}

size_t Database::VisibleSize() const {
  return table_.size() - (keyspace_.sharded() ? table_.SizeOf(keyspace_.hidden_slots()) : 0);
}

inline void Database::BeforeChange(const Entry& entry) {
  ByteBuffer::EndBorrowing();
  if (EntryObserver* observer = keyspace_.observer()) [[unlikely]]
    observer->BeforeChange(index_, entry);
}

inline void Database::Stored(const Entry& entry, bool key_is_new) {
  if (EntryObserver* observer = keyspace_.observer()) [[unlikely]]
    observer->OnStored(index_, entry, key_is_new);
}

inline Entry* Database::Find(std::string_view key, bool for_write) {
  Entry* entry = table_.Find(key, keyspace_.Hash(key));
  if (entry == nullptr || !IsExpired(*entry)) [[likely]]
    return entry;
  if (for_write || keyspace_.removes_expired()) Expire(*entry);
  return nullptr;
}

inline Entry* Database::FindAndCount(std::string_view key) {
  Entry* entry = Find(key, false);
  if (entry != nullptr) {
    ++keyspace_.stats().hits;
  } else {
    ++keyspace_.stats().misses;
    keyspace_.notifier().Notify(index_, key, Event::kKeyMiss, "keymiss");
  }
  return entry;
}

const Entry* Database::Peek(std::string_view key) { return Find(key, false); }

const Entry* Database::Inspect(std::string_view key) { return FindAndCount(key); }

const Entry* Database::Read(std::string_view key) {
  Entry* entry = FindAndCount(key);
  if (entry != nullptr) keyspace_.Touch(*entry);
  return entry;
}

bool Database::Touch(std::string_view key) {
  Entry* entry = FindAndCount(key);
  if (entry != nullptr) keyspace_.access().Touch(*entry);
  return entry != nullptr;
}

Entry* Database::ForWrite(std::string_view key) {
  Entry* entry = Find(key, true);
  if (entry == nullptr) return nullptr;
  BeforeChange(*entry);
  keyspace_.Touch(*entry);
  return entry;
}

Entry* Database::ReadForChange(std::string_view key) {
  Entry* entry = FindAndCount(key);
  if (entry == nullptr) return nullptr;
  BeforeChange(*entry);
  keyspace_.Touch(*entry);
  return entry;
}

Entry& Database::Change(const Entry& entry) {
  Entry* const stored = table_.Find(entry.key(), keyspace_.HashOfCopy(entry.key()));
  REDOUBT_CHECK(stored == &entry);
  BeforeChange(entry);
  return *stored;
}

void Database::ForEachKey(std::span<const std::string_view> words, size_t step,
                          FunctionRef<void(size_t)> visit) {
  if (words.size() == step) return visit(0);
  std::array<Lookup, kLookupsAtOnce> lookups;
  for (size_t next = 0; next < words.size();) {
    size_t count = 0;
    for (size_t at = next; at < words.size() && count < lookups.size(); at += step)
      lookups[count++] = {&table_.keys().table(), keyspace_.Hash(words[at])};
    PrefetchLookups<Lookup>(std::span(lookups).first(count),
                            [](size_t) { return std::span<const std::string_view>(); });
    for (size_t i = 0; i < count; ++i, next += step) {
      keyspace_.HintHash(words[next], lookups[i].hash);
      visit(next);
    }
  }
  keyspace_.HintHash({}, 0);
}

Entry& Database::Put(Entry* old, EntryPtr entry) {
  Entry& stored = *entry;
  const uint64_t hash = keyspace_.HashOfCopy(stored.key());
  if (old == nullptr) {
    keyspace_.access().Stamp(stored);
    table_.Insert(std::move(entry), hash);
    Stored(stored, /*key_is_new=*/true);
    keyspace_.notifier().Notify(index_, stored.key(), Event::kNewKey, "new");
  } else {
    stored.set_access(old->access());
    LazyFreer& freer = keyspace_.freer();
    freer.Free(table_.Replace(*old, std::move(entry), hash), freer.settings.server_del);
    Stored(stored, /*key_is_new=*/false);
  }
  return stored;
}

Entry& Database::Store(EntryPtr entry) {
  Entry* old = ForWrite(entry->key());
  return Put(old, std::move(entry));
}

void Database::PutString(Entry* old, std::string_view key, std::string_view text,
                         UnixMillis expiry) {
  if (old == nullptr || old->has_expiry() != (expiry != kNoExpiry) ||
      !old->OverwriteInPlace(text)) {
    Put(old, Entry::OfString(key, text, expiry));
  } else if (expiry != kNoExpiry) {
    old->ChangeExpiry(expiry);
  }
}

RawString& Database::MakeRaw(Entry& entry) {
  if (entry.form() == Entry::Form::kRaw) return entry.raw();
  NumberBuffer buffer;
  return Put(&entry, Entry::OfRaw(entry.key(), RawString(entry.text(buffer)), entry.expiry()))
      .raw();
}

Entry& Database::SetExpiry(Entry& entry, UnixMillis expiry) {
  if (entry.has_expiry() != (expiry != kNoExpiry))
    return Put(&entry, entry.MoveTo(entry.key(), expiry));
  if (entry.has_expiry()) entry.ChangeExpiry(expiry);
  return entry;
}

bool Database::Erase(std::string_view key) {
  Entry* entry = Find(key, true);
  if (entry == nullptr) return false;
  BeforeChange(*entry);
  keyspace_.freer().Free(Remove(*entry), keyspace_.freer().settings.server_del);
  return true;
}

EntryPtr Database::Remove(const Entry& entry) {
  return table_.Remove(entry, keyspace_.HashOfCopy(entry.key()));
}

void Database::Expire(const Entry& entry) {
  ++keyspace_.stats().expired;
  Drop(entry, Event::kExpired, "expired", keyspace_.freer().settings.expire);
}

void Database::Evict(const Entry& entry) {
  ++keyspace_.stats().evicted;
  Drop(entry, Event::kEvicted, "evicted", keyspace_.freer().settings.eviction);
}

void Database::Drop(const Entry& entry, Event kind, std::string_view event, bool lazily) {
  ByteBuffer::EndBorrowing();
  EntryPtr dropped = Remove(entry);
  const std::string_view key = dropped->key();
  ChangeNotifier& notifier = keyspace_.notifier();
  notifier.KeyChanged(index_, key);
  notifier.Notify(index_, key, kind, event);
  notifier.journal().Append(index_,
                            std::array<std::string_view, 2>{lazily ? "UNLINK" : "DEL", key});
  if (EntryObserver* observer = keyspace_.observer()) observer->OnDropped(index_, dropped);
  if (dropped != nullptr) keyspace_.freer().Free(std::move(dropped), lazily);
}

void Database::ReplaceTable(KeyTable table, bool lazily) {
  ByteBuffer::EndBorrowing();
  if (keyspace_.sharded()) table.CountSlots();
  std::swap(table, table_);
  keyspace_.notifier().CountChanges(table.size());
  keyspace_.notifier().TableReplaced(index_, table, table_);
  if (EntryObserver* observer = keyspace_.observer()) observer->OnTableReplaced(index_, table);
  keyspace_.freer().Free(std::move(table), lazily);
}

void Database::Merge(KeyTable loaded) {
  keyspace_.notifier().CountChanges(table_.size());
  loaded.TakeAll([this](EntryPtr entry) {
    const uint64_t hash = HashKey(entry->key());
    const Entry* const old = table_.Find(entry->key(), hash);
    const bool key_is_new = old == nullptr;
    if (!key_is_new) {
      BeforeChange(*old);
      table_.Remove(*old, hash);
    }
    Stored(table_.Insert(std::move(entry), hash), key_is_new);
  });
  // WATCH, tracking and blocked clients take every key for changed, as after any load.
  keyspace_.notifier().TableReplaced(index_, table_, table_);
}

void Database::SwapTables(Database& other) {
  if (&other == this) return;
  std::swap(table_, other.table_);
  if (EntryObserver* observer = keyspace_.observer())
    observer->OnTablesSwapped(index_, other.index_);
  keyspace_.notifier().TableReplaced(index_, other.table_, table_);
  keyspace_.notifier().TableReplaced(other.index_, table_, other.table_);
}

}  // namespace redoubt
