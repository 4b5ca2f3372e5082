#include "node/admin/debug/data_subcommands.h"

#include "common/config_file.h"
#include "common/log.h"
#include "node/admin/debug/digest.h"
#include "node/commands/context.h"
#include "node/engine/clients/client.h"
#include "node/engine/debug_registry.h"
#include "node/formats/dump_payload.h"
#include "node/keyspace/hash_value.h"
#include "node/keyspace/list_value.h"
#include "node/keyspace/set_value.h"
#include "node/keyspace/sorted_set_value.h"

namespace redoubt {
namespace {

// POPULATE cannot be interrupted, so a typing mistake must not be able to take hours.
constexpr int64_t kMaxPopulatedKeys = 1'000'000'000;
constexpr int64_t kMaxPackedThreshold = (int64_t{1} << 32) - (1 << 20);
constexpr size_t kDumpFraming = 11;  // Type, version and checksum.

// This also finds a key that has expired but is not yet removed, because tests look for such keys.
const Entry* FindStored(CommandContext& ctx, std::string_view key) {
  ctx.client().reveals_data = true;
  return ctx.db().table().keys().Find(key);
}

Result<const Entry*> RequireStored(CommandContext& ctx, std::string_view key) {
  const Entry* entry = FindStored(ctx, key);
  if (entry == nullptr) return errors::kNoSuchKey;
  return entry;
}

template <typename T>
const T* ValueAs(const Entry& entry) {
  return entry.holds<T>() ? &entry.value<T>() : nullptr;
}

const Listpack* ListpackOf(const Entry& entry) {
  if (const auto* list = ValueAs<ListValue>(entry)) return list->listpack();
  if (const auto* set = ValueAs<SetValue>(entry)) return set->listpack();
  if (const auto* hash = ValueAs<HashValue>(entry))
    return hash->expiring() ? hash->expiring()->triples() : hash->listpack();
  if (const auto* sorted = ValueAs<SortedSetValue>(entry)) return sorted->listpack();
  return nullptr;
}

const Quicklist* QuicklistOf(const Entry& entry) {
  const auto* list = ValueAs<ListValue>(entry);
  return list != nullptr ? list->quicklist() : nullptr;
}

const HashTable* HashTableOf(const Entry& entry) {
  if (const auto* sorted = ValueAs<SortedSetValue>(entry)) return sorted->table();
  const StringTable* table = nullptr;
  if (const auto* set = ValueAs<SetValue>(entry)) table = set->table();
  if (const auto* hash = ValueAs<HashValue>(entry)) table = hash->table();
  return table != nullptr ? &table->items().table() : nullptr;
}

std::string Describe(const HashTable& table, size_t elements) {
  return fmt::format(
      "Hash table 0 stats (main hash table):\n table size: {}\n number of elements: {}\n"
      " buckets: {}\n rehashing: {}\n",
      table.bucket_count() * HashTable::kSlots, elements, table.bucket_count(),
      table.resizing() ? "yes" : "no");
}

std::string Describe(const Quicklist& list, const EncodingLimits& limits) {
  size_t bytes = 0;
  list.ForEachNode([&](const Quicklist::NodeView& node) { bytes += node.uncompressed_bytes; });
  return fmt::format(
      " ql_nodes:{} ql_avg_node:{:.2f} ql_listpack_max:{} ql_compressed:{:d} "
      "ql_uncompressed_size:{}",
      list.node_count(), static_cast<double>(list.size()) / static_cast<double>(list.node_count()),
      limits.list_max_listpack_size, list.options().compress_depth != 0, bytes);
}

Status DigestAll(CommandContext& ctx, ArgParser&) {
  ctx.client().reveals_data = true;
  ctx.reply().Simple(DigestOf(ctx.keyspace()).ToHex());
  return Ok();
}

Status DigestValues(CommandContext& ctx, ArgParser& args) {
  ctx.reply().Array(args.remaining());
  for (const std::string_view key : args.Rest()) {
    const Entry* entry = FindStored(ctx, key);
    ctx.reply().Simple((entry != nullptr ? DigestOf(*entry) : Digest()).ToHex());
  }
  return Ok();
}

Status Populate(CommandContext& ctx, ArgParser& args) {
  const int64_t count = args.NonNegative();
  const std::string_view prefix = args.AtEnd() ? "key" : args.String();
  const int64_t size = args.AtEnd() ? 0 : args.NonNegative();
  REDOUBT_TRY(args.Finish());
  if (count > kMaxPopulatedKeys) return Error("ERR at most {} keys at once", kMaxPopulatedKeys);
  if (size > ctx.limits().proto_max_bulk_len) return errors::kStringTooLong;
  ctx.db().Reserve(count);
  for (int64_t i = 0; i < count; ++i) {
    const std::string key = fmt::format("{}:{}", prefix, i);
    if (ctx.db().Peek(key) != nullptr) continue;
    std::string value = fmt::format("value:{}", i);
    if (size != 0) value.resize(size);
    ctx.db().Add(Entry::OfString(key, value));
    ctx.keyspace().notifier().KeyChanged(ctx.db().index(), key);
  }
  ctx.reply().Ok();
  return Ok();
}

Status Object(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const Entry* entry, RequireStored(ctx, args.String()));
  const Quicklist* quicklist = QuicklistOf(*entry);
  ctx.reply().Simple(fmt::format(
      "Value at:{} refcount:1 encoding:{} serializedlength:{} lru:{} lru_seconds_idle:{}{}",
      static_cast<const void*>(entry), entry->encoding(),
      DumpValue(*entry, true).size() - kDumpFraming, entry->access(),
      ctx.keyspace().access().IdleSeconds(*entry),
      quicklist != nullptr ? Describe(*quicklist, ctx.limits()) : ""));
  return Ok();
}

Status PrintListpack(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const Entry* entry, RequireStored(ctx, args.String()));
  const Listpack* pack = ListpackOf(*entry);
  if (pack == nullptr) return Error("ERR Not a listpack encoded object.");
  log::Notice("Listpack of {} bytes and {} entries", pack->byte_size(), pack->size());
  for (Listpack::Position at = pack->begin(); at != pack->end(); at = pack->Next(at)) {
    const Element element = pack->Get(at);
    log::Notice("  at {}: {}", at,
                element.is_integer() ? element.ToString() : Quote(element.string().substr(0, 40)));
  }
  ctx.reply().Simple("Listpack structure printed on stdout");
  return Ok();
}

Status PrintQuicklist(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const Entry* entry, RequireStored(ctx, args.String()));
  const Quicklist* list = QuicklistOf(*entry);
  if (list == nullptr) return Error("ERR Not a quicklist encoded object.");
  log::Notice("Quicklist of {} elements in {} nodes", list->size(), list->node_count());
  list->ForEachNode([](const Quicklist::NodeView& node) {
    log::Notice("  {} node: {} elements, {} bytes, stored in {}",
                node.plain ? "plain" : (node.compressed ? "compressed" : "packed"), node.elements,
                node.uncompressed_bytes, node.bytes.size());
  });
  ctx.reply().Simple("Quicklist structure printed on stdout");
  return Ok();
}

Status SetPackedThreshold(CommandContext& ctx, ArgParser& args) {
  const std::optional<int64_t> bytes = ParseMemorySize(args.String());
  if (!bytes || *bytes > kMaxPackedThreshold) {
    return Error("ERR argument must be a memory value bigger than 1 and smaller than 4gb");
  }
  ctx.keyspace().limits().quicklist_packed_threshold =
      *bytes != 0 ? *bytes : EncodingLimits().quicklist_packed_threshold;
  ctx.reply().Ok();
  return Ok();
}

Status DatabaseTables(CommandContext& ctx, ArgParser& args) {
  const int64_t index = args.Integer();
  REDOUBT_TRY(args.Check());
  if (index < 0 || index >= std::ssize(ctx.keyspace().databases())) {
    return Error("ERR Out of range database");
  }
  const KeyTable& table = ctx.keyspace().database(static_cast<int>(index)).table();
  ctx.reply().Verbatim(fmt::format("[Dictionary HT]\n{}[Expires HT]\n{}",
                                   Describe(table.keys().table(), table.size()),
                                   Describe(table.keys().table(), table.expiring_count())));
  return Ok();
}

Status ValueTable(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const Entry* entry, RequireStored(ctx, args.String()));
  const HashTable* table = HashTableOf(*entry);
  if (table == nullptr) {
    return Error(
        "ERR The value stored at the specified key is not represented using an hash table");
  }
  ctx.reply().Verbatim(Describe(*table, table->size()));
  return Ok();
}

}  // namespace

void AddDataSubcommands(DebugRegistry& debug) {
  debug.Add("digest", "", "Gives a fingerprint of all the data.", DigestAll);
  debug.Add("digest-value", "[<key>...]", "Gives a fingerprint of each value.", DigestValues);
  debug.Add("htstats", "<db> [FULL]", "Describes a database's hash tables.", DatabaseTables);
  debug.Add("htstats-key", "<key> [FULL]", "Describes a value's hash table.", ValueTable);
  debug.Add("listpack", "<key>", "Logs the layout of a listpack.", PrintListpack);
  debug.Add("object", "<key>", "Describes how a value is stored.", Object);
  debug.Add("populate", "<count> [<prefix>] [<size>]",
            "Adds numbered string keys, which are not replicated.", Populate);
  debug.Add("quicklist", "<key> [<0|1>]", "Logs the nodes of a quicklist.", PrintQuicklist);
  debug.Add("quicklist-packed-threshold", "<size>",
            "Sets the size from which a list element gets its own node; 0 restores the default.",
            SetPackedThreshold);
}

}  // namespace redoubt
