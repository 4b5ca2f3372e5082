// Commands on keys of any type, and on whole databases.
#include "common/glob.h"
#include "node/commands/context.h"
#include "node/commands/database_index.h"
#include "node/commands/families.h"
#include "node/commands/scan.h"

namespace redoubt {
namespace {

constexpr ErrorText kSameObject{"ERR source and destination objects are the same"};

Status DeleteKeys(CommandContext& ctx, Args keys, bool lazily) {
  int64_t deleted = 0;
  ctx.db().ForEachKey(keys, 1, [&](size_t i) {
    Entry* entry = ctx.db().ForWrite(keys[i]);
    if (entry == nullptr) return;
    ctx.keyspace().freer().Free(ctx.db().Extract(*entry), lazily);
    ctx.Changed(keys[i], Event::kGeneric, "del");
    ++deleted;
  });
  ctx.reply().Integer(deleted);
  return Ok();
}

Status Del(CommandContext& ctx, ArgParser& args) {
  return DeleteKeys(ctx, args.Rest(), ctx.keyspace().freer().settings.user_del);
}

Status Unlink(CommandContext& ctx, ArgParser& args) { return DeleteKeys(ctx, args.Rest(), true); }

Status Exists(CommandContext& ctx, ArgParser& args) {
  const Args keys = args.Rest();
  int64_t found = 0;
  ctx.db().ForEachKey(keys, 1, [&](size_t i) { found += ctx.db().Inspect(keys[i]) != nullptr; });
  ctx.reply().Integer(found);
  return Ok();
}

Status Touch(CommandContext& ctx, ArgParser& args) {
  int64_t found = 0;
  for (const std::string_view key : args.Rest()) found += ctx.db().Touch(key);
  ctx.reply().Integer(found);
  return Ok();
}

Status Type(CommandContext& ctx, ArgParser& args) {
  const Entry* entry = ctx.db().Inspect(args.String());
  ctx.reply().Simple(entry != nullptr ? TypeName(entry->type()) : "none");
  return Ok();
}

// Deletes the old key first, so that subscribers get a "new" event as they do from Redis.
void StoreAsNew(Database& db, EntryPtr entry, bool keep_access) {
  const uint32_t access = entry->access();
  db.Erase(entry->key());
  Entry& stored = db.Add(std::move(entry));
  if (keep_access) stored.set_access(access);
}

template <bool kOnlyIfFree>
Status Rename(CommandContext& ctx, ArgParser& args) {
  const std::string_view from = args.String();
  const std::string_view to = args.String();
  Entry* entry = ctx.db().ForWrite(from);
  if (entry == nullptr) return errors::kNoSuchKey;
  const bool moves = from != to && (!kOnlyIfFree || ctx.db().ForWrite(to) == nullptr);
  if (moves) {
    const EntryPtr old = ctx.db().Extract(*entry);
    StoreAsNew(ctx.db(), old->MoveTo(to, old->expiry()), /*keep_access=*/true);
    ctx.Changed(from, Event::kGeneric, "rename_from");
    ctx.Changed(to, Event::kGeneric, "rename_to");
  }
  kOnlyIfFree ? ctx.reply().Integer(moves ? 1 : 0) : ctx.reply().Ok();
  return Ok();
}

Status Move(CommandContext& ctx, ArgParser& args) {
  if (ctx.keyspace().sharded()) return errors::NotInCluster("MOVE");
  const std::string_view key = args.String();
  REDOUBT_TRY_ASSIGN(Database * target, ReadDatabase(ctx, args));
  if (target == &ctx.db()) return kSameObject;
  Entry* entry = ctx.db().ForWrite(key);
  const bool moves = entry != nullptr && target->ForWrite(key) == nullptr;
  if (moves) {
    StoreAsNew(*target, ctx.db().Extract(*entry), /*keep_access=*/true);
    ctx.Changed(key, Event::kGeneric, "move_from");
    ctx.Changed(*target, key, Event::kGeneric, "move_to");
  }
  ctx.reply().Integer(moves ? 1 : 0);
  return Ok();
}

Status Copy(CommandContext& ctx, ArgParser& args) {
  const std::string_view from = args.String();
  const std::string_view to = args.String();
  Database* target = &ctx.db();
  bool replace = false;
  while (!args.AtEnd()) {
    if (args.Keyword("replace")) {
      replace = true;
    } else if (args.Keyword("db")) {
      REDOUBT_TRY_ASSIGN(target, ReadDatabase(ctx, args));
    } else {
      return errors::kSyntax;
    }
  }
  if (target == &ctx.db() && from == to) return kSameObject;
  const Entry* entry = ctx.db().Read(from);
  const bool copies = entry != nullptr && (target->ForWrite(to) == nullptr || replace);
  if (copies) {
    StoreAsNew(*target, entry->CopyTo(to, entry->expiry()), /*keep_access=*/false);
    ctx.Changed(*target, to, Event::kGeneric, "copy_to");
  }
  ctx.reply().Integer(copies ? 1 : 0);
  return Ok();
}

Status Keys(CommandContext& ctx, ArgParser& args) {
  const std::string_view pattern = args.String();
  const size_t mark = ctx.reply().Mark();
  size_t count = 0;
  std::vector<std::string> expired;
  for (const Entry* entry : ctx.db().table().keys()) {
    if (!GlobMatch(pattern, entry->key()) || ctx.keyspace().Hides(entry->key())) continue;
    if (ctx.db().IsExpired(*entry)) {
      if (ctx.keyspace().expiry_is_final()) expired.emplace_back(entry->key());
      continue;
    }
    ctx.reply().Bulk(entry->key());
    ++count;
  }
  ctx.reply().ArrayAt(mark, count);
  for (const std::string& key : expired) ctx.db().Peek(key);
  return Ok();
}

Status ScanKeys(CommandContext& ctx, ArgParser& args) {
  Scan scan(ctx);
  REDOUBT_TRY(scan.ReadCursor(args));
  REDOUBT_TRY(scan.ReadOptions(args, Scan::Of::kKeys));
  std::vector<std::string> expired;
  scan.Reply([&](uint64_t cursor) {
    return ctx.db().table().keys().Scan(cursor, [&](const Entry* entry) {
      const bool gone = ctx.db().IsExpired(*entry);
      if (gone) expired.emplace_back(entry->key());
      const bool wanted = !gone && !ctx.keyspace().Hides(entry->key()) &&
                          (!scan.type() || EqualsIgnoreCase(*scan.type(), TypeName(entry->type())));
      wanted ? scan.Offer(entry->key()) : scan.Skip();
    });
  });
  // Operators run SCAN to flush out expired keys.
  for (const std::string& key : expired) ctx.db().Peek(key);
  return Ok();
}

// Null if the database shows no key.
const Entry* DrawVisible(CommandContext& ctx) {
  const Dict<Entry>& keys = ctx.db().table().keys();
  for (int draws = 0; draws < 1000; ++draws) {
    const Entry* entry = keys.RandomItem(ThreadRandom());
    if (entry == nullptr || !ctx.keyspace().Hides(entry->key())) return entry;
  }
  if (ctx.db().VisibleSize() == 0) return nullptr;
  auto next = keys.begin();
  while (ctx.keyspace().Hides((*next)->key())) ++next;
  return *next;
}

Status RandomKey(CommandContext& ctx, ArgParser&) {
  // A replica cannot remove expired keys, and may have no others.
  int tries_left = 100;
  Database& db = ctx.db();
  while (const Entry* entry = DrawVisible(ctx)) {
    if (!db.IsExpired(*entry) || (!ctx.keyspace().removes_expired() && --tries_left == 0)) {
      ctx.reply().Bulk(entry->key());
      return Ok();
    }
    if (ctx.keyspace().removes_expired()) db.Expire(*entry);
  }
  ctx.reply().Null();
  return Ok();
}

Status DbSize(CommandContext& ctx, ArgParser&) {
  ctx.reply().Integer(ctx.db().VisibleSize());
  return Ok();
}

template <bool kAll>
Status Flush(CommandContext& ctx, ArgParser& args) {
  const bool lazy_by_default = ctx.keyspace().freer().settings.user_flush;
  const bool lazily = args.Keyword("async") || (!args.Keyword("sync") && lazy_by_default);
  REDOUBT_TRY(args.Finish());
  kAll ? ctx.keyspace().FlushAll(lazily) : ctx.db().Flush(lazily);
  ctx.ChangedQuietly();
  ctx.reply().Ok();
  return Ok();
}

Status SwapDb(CommandContext& ctx, ArgParser& args) {
  if (ctx.keyspace().sharded()) return errors::NotInCluster("SWAPDB");
  const Result<Database*> first = ReadDatabase(ctx, args, {"ERR invalid first DB index"});
  REDOUBT_TRY_ASSIGN(Database * second, ReadDatabase(ctx, args, {"ERR invalid second DB index"}));
  REDOUBT_TRY(first.status());
  (*first)->SwapTables(*second);
  ctx.ChangedQuietly();
  ctx.reply().Ok();
  return Ok();
}

constexpr KeySpec kTaken = KeyAt(1, key::kRW | key::kAccess | key::kDelete);
constexpr std::string_view kSummed = "request_policy:multi_shard response_policy:agg_sum";
constexpr std::string_view kEverywhere = "request_policy:all_shards response_policy:all_succeeded";
constexpr uint32_t kDangerousKeyspace = acl::kKeyspace | acl::kDangerous;

// clang-format off
constexpr CommandSpec kKeyCommands[] = {
    {"copy", -3, kWrite | kDenyOom, acl::kKeyspace,
     {KeyAt(1, key::kRO | key::kAccess), KeyAt(2, key::kOW | key::kUpdate)}, Copy,
     "Copies a value to another key."},
    {"del", -2, kWrite, acl::kKeyspace, {KeysFrom(1, key::kRM | key::kDelete)}, Del,
     "Deletes keys.", kSummed},
    {"exists", -2, kReadOnly | kFast, acl::kKeyspace, {KeysFrom(1, key::kRO)}, Exists,
     "Counts how many of these keys are there.", kSummed},
    {"keys", 2, kReadOnly, kDangerousKeyspace, {}, Keys,
     "Lists all keys that match a pattern.",
     "request_policy:all_shards nondeterministic_output_order"},
    {"move", 3, kWrite | kFast, acl::kKeyspace, {KeyAt(1, key::kRW | key::kAccess | key::kUpdate)},
     Move, "Moves a key to another database."},
    {"randomkey", 1, kReadOnly, acl::kKeyspace, {}, RandomKey,
     "Picks a key by chance.",
     "request_policy:all_shards response_policy:special nondeterministic_output"},
    {"rename", 3, kWrite, acl::kKeyspace, {kTaken, KeyAt(2, key::kOW | key::kUpdate)},
     Rename<false>, "Gives a value another key, replacing what that held."},
    {"renamenx", 3, kWrite | kFast, acl::kKeyspace, {kTaken, KeyAt(2, key::kOW | key::kInsert)},
     Rename<true>, "Gives a value another key, if that is free."},
    {"scan", -2, kReadOnly, acl::kKeyspace, {}, ScanKeys,
     "Walks through the keys, a few at a time.",
     "nondeterministic_output request_policy:special response_policy:special"},
    {"touch", -2, kReadOnly | kFast, acl::kKeyspace, {KeysFrom(1, key::kRO)}, Touch,
     "Marks keys as just used.", kSummed},
    {"type", 2, kReadOnly | kFast, acl::kKeyspace, {KeyAt(1, key::kRO)}, Type,
     "Names the type of a key's value."},
    {"unlink", -2, kWrite | kFast, acl::kKeyspace, {KeysFrom(1, key::kRM | key::kDelete)}, Unlink,
     "Deletes keys, and frees their memory in the background.", kSummed},
};

constexpr CommandSpec kDatabaseCommands[] = {
    {"dbsize", 1, kReadOnly | kFast | kIgnoresExpiry, acl::kKeyspace, {}, DbSize,
     "Counts the database's keys.", "request_policy:all_shards response_policy:agg_sum"},
    {"flushall", -1, kWrite | kFlushes, kDangerousKeyspace, {}, Flush<true>,
     "Empties every database.", kEverywhere},
    {"flushdb", -1, kWrite | kFlushes, kDangerousKeyspace, {}, Flush<false>,
     "Empties the database.", kEverywhere},
    {"swapdb", 3, kWrite | kFast, kDangerousKeyspace, {}, SwapDb,
     "Exchanges the contents of two databases."},
};
// clang-format on

}  // namespace

CommandFamily KeyCommands() { return {"generic", kKeyCommands}; }

CommandFamily DatabaseCommands() { return {"server", kDatabaseCommands}; }

}  // namespace redoubt
