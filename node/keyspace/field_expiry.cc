#include "node/keyspace/field_expiry.h"

#include <array>
#include <string>
#include <vector>

namespace redoubt {
namespace {

// The keys of another shard's slots expire only when their owner says so.
constexpr UnixMillis kRecheckHiddenMillis = 1000;
constexpr UnixMillis kRecheckBusyMillis = 10;

// A snapshot may be reading a large hash in place, and a change would have to wait for it.
bool IsBusy(const Keyspace& keyspace, const Database& db, const Entry& entry) {
  EntryObserver* const observer = keyspace.observer();
  return observer != nullptr && observer->ShouldPostponeChange(db.index(), entry.key());
}

std::vector<std::string_view> StartHDel(const Entry& entry) { return {"HDEL", entry.key()}; }

// `hdel` names the fields that have just been removed. Returns false if the key went with them.
bool AnnounceExpiredFields(Keyspace& keyspace, Database& db, Entry& entry, Args hdel) {
  ChangeNotifier& notifier = keyspace.notifier();
  const size_t fields = hdel.size() - 2;
  keyspace.stats().expired_fields += fields;
  notifier.CountChanges(fields - 1);
  notifier.journal().Append(db.index(), hdel);
  db.field_index().Update(entry);
  EntryPtr emptied = entry.value<HashValue>().size() == 0 ? db.Extract(entry) : nullptr;
  notifier.KeyChanged(db.index(), entry.key());
  notifier.Notify(db.index(), entry.key(), Event::kHash, "hexpired");
  if (emptied != nullptr) notifier.Notify(db.index(), entry.key(), Event::kGeneric, "del");
  return emptied == nullptr;
}

}  // namespace

bool ExpireNamedFields(Keyspace& keyspace, Database& db, const Entry& entry, Args names,
                       size_t step) {
  Entry* changed = nullptr;
  std::vector<std::string_view> hdel;
  for (size_t i = 0; i < names.size(); i += step) {
    const std::optional<HashField> field = entry.value<HashValue>().Find(names[i]);
    if (!field || !IsFieldExpired(keyspace, field->deadline)) continue;
    if (changed == nullptr) {
      changed = &db.Change(entry);
      hdel = StartHDel(entry);
    }
    changed->value<HashValue>().Remove(names[i]);
    hdel.push_back(names[i]);
  }
  return changed == nullptr || AnnounceExpiredFields(keyspace, db, *changed, hdel);
}

bool ExpireFields(Keyspace& keyspace, Database& db, const Entry& entry, size_t limit) {
  const ExpiringHash* const hash = entry.value<HashValue>().expiring();
  while (hash != nullptr && limit > 0 && IsFieldExpired(keyspace, hash->FindEarliest())) {
    Entry& changed = db.Change(entry);
    std::vector<std::string> names;
    changed.value<HashValue>().expiring()->RemoveBefore(
        keyspace.now(), std::min(limit, kFieldsExpiredAtOnce),
        [&](std::string_view name) { names.emplace_back(name); });
    std::vector<std::string_view> hdel = StartHDel(entry);
    hdel.insert(hdel.end(), names.begin(), names.end());
    if (!AnnounceExpiredFields(keyspace, db, changed, hdel)) return false;
    limit -= names.size();
  }
  return true;
}

bool ReadRemovesFields(const Keyspace& keyspace, const Database& db, const Entry& entry) {
  return keyspace.removes_expired() && (keyspace.expiry_is_final() || !IsBusy(keyspace, db, entry));
}

bool ExpireNextFields(Keyspace& keyspace, Database& db) {
  FieldIndex& index = db.field_index();
  const Entry* const entry = index.FirstDue(keyspace.now());
  if (entry == nullptr) return false;
  if (keyspace.Hides(entry->key())) {
    index.PostponeFirst(keyspace.now() + kRecheckHiddenMillis);
  } else if (db.IsExpired(*entry)) {
    db.Expire(*entry);
  } else if (!index.CorrectFirst(keyspace.now())) {
    if (IsBusy(keyspace, db, *entry)) {
      index.PostponeFirst(keyspace.now() + kRecheckBusyMillis);
    } else {
      ExpireFields(keyspace, db, *entry, kFieldsExpiredAtOnce);
    }
  }
  return true;
}

void ForEachDeadlineCommand(std::string_view key, const HashValue& hash,
                            FunctionRef<void(Args)> write) {
  if (!hash.has_deadlines()) return;
  hash.ForEachWithDeadline([&](std::string_view field, std::string_view, UnixMillis deadline) {
    if (deadline == kNoExpiry) return;
    NumberBuffer digits;
    write(std::array<std::string_view, 6>{"HPEXPIREAT", key, FormatInteger(deadline, digits),
                                          "FIELDS", "1", field});
  });
}

}  // namespace redoubt
