#include "node/engine/dispatch/expiry_check.h"

#include <algorithm>

#include "node/keyspace/keyspace.h"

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
    return std::ranges::any_of(keyspace.databases(),
                               [](Database& db) { return db.table().expiring_count() > 0; });
  }
  Database& db = keyspace.database(request.client.db);
  bool found = false;
  ForEachKey(command, request.args, [&](size_t position, uint16_t) {
    const Entry* entry = db.table().keys().Find(request.args[position]);
    found |= entry != nullptr && db.IsExpired(*entry);
  });
  return found;
}

}  // namespace redoubt
