#include "node/engine/dispatch/expiry_check.h"

#include <algorithm>

#include "node/keyspace/field_expiry.h"

namespace redoubt {

bool MayFindExpiredKey(Keyspace& keyspace, const Request& request) {
  const Command& command = request.command;
  if ((request.flags & kReadOnly) == 0 || (command.spec.flags & kIgnoresExpiry) != 0) return false;
  const bool names_its_keys =
      command.spec.keys[0].find != KeySpec::Find::kNone &&
      (command.spec.keys[0].flags & key::kNotKey) == 0 &&
      (command.categories & acl::kScripting) == 0 &&
      std::ranges::count(command.spec.keys, KeySpec::Find::kUnknown, &KeySpec::find) == 0;
  if (!names_its_keys) {
    return std::ranges::any_of(keyspace.databases(), [](Database& db) {
      return db.table().expiring_count() > 0 || !db.field_index().empty();
    });
  }
  Database& db = keyspace.database(request.client.db);
  bool found = false;
  ForEachKey(command, request.args, [&](size_t position, uint16_t) {
    const Entry* entry = db.table().keys().Find(request.args[position]);
    if (entry == nullptr) return;
    found |= db.IsExpired(*entry) || (entry->holds<HashValue>() &&
                                      MayHaveExpiredFields(keyspace, entry->value<HashValue>()));
  });
  return found;
}

}  // namespace redoubt
