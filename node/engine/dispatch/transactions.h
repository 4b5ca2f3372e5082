// MULTI, EXEC, DISCARD, WATCH and UNWATCH. The dispatcher does the queueing.
//
// Thread: the reactor's.
#pragma once

#include <set>
#include <unordered_map>
#include <vector>

#include "common/string_map.h"
#include "node/commands/context.h"

namespace redoubt {

class Clients;
class CommandTable;
class Dispatcher;

class Transactions : private ChangeListener {
 public:
  Transactions(Keyspace& keyspace, CommandTable& table, Clients& clients, Dispatcher& dispatcher);

  // Whether a key that the client watches has changed.
  bool IsSpoiled(const Client& client) const;
  bool IsWatching(const Client& client) const { return watchers_.contains(&client); }
  // Makes the client's next EXEC fail, as if it watched a key that has changed.
  void Spoil(const Client& client) { watchers_[&client].spoiled = true; }
  // For keys that may from now on change where this node does not see it.
  void SpoilAll(FunctionRef<bool(std::string_view key)> wanted);
  // Drops the client's queued commands and its watches.
  void End(Client& client);

  Status Exec(CommandContext& ctx, ArgParser& args);
  Status Discard(CommandContext& ctx, ArgParser& args);
  Status Watch(CommandContext& ctx, ArgParser& args);
  Status Unwatch(CommandContext& ctx, ArgParser& args);

 private:
  struct Watcher;
  using WatchedKeys = StringMap<std::set<Watcher*>>;
  struct Watcher {
    struct Key {
      int db;
      WatchedKeys::iterator place;
      bool existed;
    };
    std::vector<Key> keys;
    bool spoiled = false;
  };

  void OnKeyChanged(int db, std::string_view key) override;
  void OnTableReplaced(int db, const KeyTable& before, const KeyTable& after) override;
  bool WatchesHold(const Client& client);
  void StopWatching(const Client& client);

  Keyspace& keyspace_;
  Dispatcher& dispatcher_;
  std::vector<WatchedKeys> watched_;  // By database.
  std::unordered_map<const Client*, Watcher> watchers_;
};

}  // namespace redoubt
