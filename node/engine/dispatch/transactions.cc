#include "node/engine/dispatch/transactions.h"

#include <algorithm>

#include "node/engine/clients/clients.h"
#include "node/engine/dispatch/dispatcher.h"

namespace redoubt {
namespace {

Status Multi(CommandContext& ctx, ArgParser&) {
  if (ctx.client().transaction != nullptr) return ErrorText{"ERR MULTI calls can not be nested"};
  ctx.client().transaction = std::make_unique<Transaction>();
  ctx.reply().Ok();
  return Ok();
}

// Nobody reads the replies to a master's stream or an AOF, so there EXEC as a whole has to fail.
Status FailureAt(RespWriter& reply, size_t mark, const Command& command) {
  const std::string_view written = reply.buffer().view().substr(mark);
  if (!written.starts_with('-')) return Ok();
  return Error("{} (of its '{}')", written.substr(1, written.size() - 3), command.spec.name);
}

constexpr uint32_t kControl = kNoScript | kLoading | kStale | kFast | kAllowBusy;

// clang-format off
constexpr CommandSpec kCommands[] = {
    {"discard", 1, kControl | kNotQueued, acl::kTransaction, {}, Method<&Transactions::Discard>,
     "Drops the queued commands."},
    {"exec", 1, kNoScript | kLoading | kStale | kSkipSlowlog | kNotQueued | kRunsTransaction,
     acl::kTransaction, {}, Method<&Transactions::Exec>, "Runs the queued commands as one."},
    {"multi", 1, kControl | kNotQueued, acl::kTransaction, {}, Multi,
     "Starts queueing commands."},
    {"unwatch", 1, kControl, acl::kTransaction, {}, Method<&Transactions::Unwatch>,
     "Stops watching keys."},
    {"watch", -2, kControl | kNotQueued, acl::kTransaction, {KeysFrom(1, key::kRO)},
     Method<&Transactions::Watch>, "Makes the next transaction fail if these keys change."},
};
// clang-format on

}  // namespace

Transactions::Transactions(Keyspace& keyspace, CommandTable& table, Clients& clients,
                           Dispatcher& dispatcher)
    : keyspace_(keyspace), dispatcher_(dispatcher), watched_(keyspace.databases().size()) {
  table.Add({"transactions", kCommands}, this);
  clients.OnReset([this](Client& client) { End(client); });
}

Status Transactions::Exec(CommandContext& ctx, ArgParser&) {
  Client& client = ctx.client();
  if (client.transaction == nullptr) return ErrorText{"ERR EXEC without MULTI"};
  const std::unique_ptr<Transaction> transaction = std::move(client.transaction);
  const bool unchanged = WatchesHold(client);
  StopWatching(client);
  if (transaction->aborted)
    return ErrorText{"EXECABORT Transaction discarded because of previous errors."};
  if (!unchanged) {
    client.reveals_data = true;
    ctx.reply().NullArray();
    return Ok();
  }
  ctx.reply().Array(transaction->commands.size());
  Status replayed;
  for (const auto& [command, queued] : transaction->commands) {
    const size_t mark = client.reply.Mark();
    // The user's permissions may have changed since the command was queued.
    Request request{client, *command, queued.args(), command->spec.flags,
                    Request::Origin::kTransaction};
    if (const Status allowed = dispatcher_.AdmitAt(Guard::Stage::kAcl, request); allowed.ok()) {
      dispatcher_.Call(client, *command, queued.args());
    } else {
      dispatcher_.ReplyError(client, allowed.message());
    }
    if (client.replays() && replayed.ok()) replayed = FailureAt(client.reply, mark, *command);
  }
  return replayed;
}

Status Transactions::Discard(CommandContext& ctx, ArgParser&) {
  if (ctx.client().transaction == nullptr) return ErrorText{"ERR DISCARD without MULTI"};
  End(ctx.client());
  ctx.reply().Ok();
  return Ok();
}

Status Transactions::Watch(CommandContext& ctx, ArgParser& args) {
  if (ctx.client().transaction != nullptr)
    return ErrorText{"ERR WATCH inside MULTI is not allowed"};
  Watcher& watcher = watchers_[&ctx.client()];
  const int db = ctx.db().index();
  for (const std::string_view key : args.Rest()) {
    // First, so that removing a key that had expired already does not count as a change.
    const bool exists = ctx.db().Peek(key) != nullptr;
    const auto place = watched_[db].try_emplace(std::string(key)).first;
    if (place->second.insert(&watcher).second) watcher.keys.push_back({db, place, exists});
  }
  keyspace_.notifier().SetListening(*this, true);
  ctx.reply().Ok();
  return Ok();
}

Status Transactions::Unwatch(CommandContext& ctx, ArgParser&) {
  StopWatching(ctx.client());
  ctx.reply().Ok();
  return Ok();
}

bool Transactions::IsSpoiled(const Client& client) const {
  const auto watcher = watchers_.find(&client);
  return watcher != watchers_.end() && watcher->second.spoiled;
}

void Transactions::SpoilAll(FunctionRef<bool(std::string_view key)> wanted) {
  for (auto& [client, watcher] : watchers_) {
    for (const Watcher::Key& key : watcher.keys) watcher.spoiled |= wanted(key.place->first);
  }
}

bool Transactions::WatchesHold(const Client& client) {
  const auto watcher = watchers_.find(&client);
  if (watcher == watchers_.end()) return true;
  // A key may have expired without anybody having removed it yet.
  const auto expired = [this](const Watcher::Key& key) {
    return key.existed && keyspace_.database(key.db).Peek(key.place->first) == nullptr;
  };
  return !watcher->second.spoiled &&
         std::none_of(watcher->second.keys.begin(), watcher->second.keys.end(), expired);
}

void Transactions::StopWatching(const Client& client) {
  const auto watcher = watchers_.find(&client);
  if (watcher == watchers_.end()) return;
  for (const Watcher::Key& key : watcher->second.keys) {
    key.place->second.erase(&watcher->second);
    if (key.place->second.empty()) watched_[key.db].erase(key.place);
  }
  watchers_.erase(watcher);
  if (watchers_.empty()) keyspace_.notifier().SetListening(*this, false);
}

void Transactions::End(Client& client) {
  client.transaction.reset();
  StopWatching(client);
}

void Transactions::OnKeyChanged(int db, std::string_view key) {
  const auto place = watched_[db].find(key);
  if (place == watched_[db].end()) return;
  for (Watcher* watcher : place->second) watcher->spoiled = true;
}

void Transactions::OnTableReplaced(int db, const KeyTable& before, const KeyTable& after) {
  for (const auto& [key, watchers] : watched_[db]) {
    if (before.keys().Find(key) != nullptr || after.keys().Find(key) != nullptr)
      OnKeyChanged(db, key);
  }
}

}  // namespace redoubt
