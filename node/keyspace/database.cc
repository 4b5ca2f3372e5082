#include "node/keyspace/database.h"

#include <array>

#include "node/keyspace/keyspace.h"
#include "node/keyspace/lookup_prefetch.h"

namespace redoubt {

bool Database::IsExpired(const Entry& entry) const {
  return entry.has_expiry() && keyspace_.HasPassed(entry.expiry()) && !keyspace_.Hides(entry.key());
}

size_t Database::VisibleSize() const {
  return table_.size() - (keyspace_.sharded() ? table_.SizeOf(keyspace_.hidden_slots()) : 0);
}

inline Entry* Database::Find(std::string_view key, bool for_write) {
  Entry* entry = table_.keys().Find(key, keyspace_.Hash(key));
  if (entry == nullptr || !IsExpired(*entry)) [[likely]]
    return entry;
  if (for_write || keyspace_.removes_expired()) Expire(*entry);
  return nullptr;
}

Entry* Database::Peek(std::string_view key) { return Find(key, false); }

Entry* Database::Inspect(std::string_view key) {
  Entry* entry = Find(key, false);
  if (entry != nullptr) {
    ++keyspace_.stats().hits;
  } else {
    ++keyspace_.stats().misses;
    keyspace_.notifier().Notify(index_, key, Event::kKeyMiss, "keymiss");
  }
  return entry;
}

Entry* Database::Read(std::string_view key) {
  Entry* entry = Inspect(key);
  if (entry != nullptr) keyspace_.Touch(*entry);
  return entry;
}

Entry* Database::ForWrite(std::string_view key) {
  Entry* entry = Find(key, true);
  if (entry != nullptr) keyspace_.Touch(*entry);
  return entry;
}

void Database::ForEachKey(std::span<const std::string_view> words, size_t step,
                          FunctionRef<void(size_t)> visit) {
  if (words.size() == step) return visit(0);
  std::array<Lookup, kLookupsAtOnce> lookups;
  for (size_t next = 0; next < words.size();) {
    size_t count = 0;
    for (size_t at = next; at < words.size() && count < lookups.size(); at += step)
      lookups[count++] = {&table_.keys().table(), keyspace_.Hash(words[at])};
    PrefetchLookups<Lookup>(std::span(lookups).first(count));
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
    keyspace_.notifier().Notify(index_, stored.key(), Event::kNewKey, "new");
  } else {
    stored.set_access(old->access());
    LazyFreer& freer = keyspace_.freer();
    freer.Free(table_.Replace(*old, std::move(entry), hash), freer.settings.server_del);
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
  keyspace_.freer().Free(Extract(*entry), keyspace_.freer().settings.server_del);
  return true;
}

EntryPtr Database::Extract(Entry& entry) {
  return table_.Remove(entry, keyspace_.HashOfCopy(entry.key()));
}

void Database::Expire(Entry& entry) {
  ++keyspace_.stats().expired;
  Drop(entry, Event::kExpired, "expired", keyspace_.freer().settings.expire);
}

void Database::Evict(Entry& entry) {
  ++keyspace_.stats().evicted;
  Drop(entry, Event::kEvicted, "evicted", keyspace_.freer().settings.eviction);
}

void Database::Drop(Entry& entry, Event kind, std::string_view event, bool lazily) {
  EntryPtr dropped = Extract(entry);
  const std::string_view key = dropped->key();
  ChangeNotifier& gate = keyspace_.notifier();
  gate.KeyChanged(index_, key);
  gate.Notify(index_, key, kind, event);
  gate.journal().Append(index_, std::array<std::string_view, 2>{lazily ? "UNLINK" : "DEL", key});
  keyspace_.freer().Free(std::move(dropped), lazily);
}

KeyTable Database::ReplaceTable(KeyTable table) {
  if (keyspace_.sharded()) table.CountSlots();
  std::swap(table, table_);
  keyspace_.notifier().CountChanges(table.size());
  keyspace_.notifier().TableReplaced(index_, table, table_);
  return table;
}

void Database::SwapTables(Database& other) {
  if (&other == this) return;
  std::swap(table_, other.table_);
  keyspace_.notifier().TableReplaced(index_, other.table_, table_);
  keyspace_.notifier().TableReplaced(other.index_, table_, other.table_);
}

}  // namespace redoubt
