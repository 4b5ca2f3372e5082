#include "node/cluster/slot_search.h"

#include "node/engine/clients/clients.h"
#include "node/engine/dispatch/blocking.h"

namespace redoubt {
namespace {

// Scanning this many buckets takes about half a millisecond.
constexpr int kBucketsPerSearchSlice = 2048;

}  // namespace

void SlotSearch::Start(CommandContext& ctx, uint16_t slot, size_t count) {
  Search search{slot, count, ctx.client().last_command};
  do {
    if (RunSlice(search, ctx.reply())) return;
  } while (!ctx.may_block());
  searches_.insert_or_assign(ctx.client().id, std::move(search));
  blocking_.Suspend(ctx.client(), 0, [](Client& client) { client.reply.NullArray(); });
  timer_.After({}, [this] { Continue(); });
}

bool SlotSearch::RunSlice(Search& search, RespWriter& reply) const {
  const Dict<Entry>& keys = keyspace_.database(0).table().keys();
  for (int buckets = 0; search.found.size() < search.count; ++buckets) {
    if (buckets == kBucketsPerSearchSlice) return false;
    search.cursor = keys.Scan(search.cursor, [&](const Entry* entry) {
      if (SlotOf(entry->key()) == search.slot && search.found.size() < search.count)
        search.found.emplace(entry->key());
    });
    if (search.cursor == 0) break;
  }
  reply.Array(search.found.size());
  for (const std::string& key : search.found) reply.Bulk(key);
  return true;
}

void SlotSearch::Continue() {
  if (searches_.empty()) return;
  timer_.After({}, [this] { Continue(); });
  // Do not search while a script is running, since no client may see its changes yet.
  if (keyspace_.notifier().journal().in_unit()) return;
  auto next = searches_.upper_bound(served_last_);
  if (next == searches_.end()) next = searches_.begin();
  served_last_ = next->first;
  Client* client = clients_.Find(next->first);
  if (client != nullptr && blocking_.IsBlocked(*client) &&
      client->last_command == next->second.command) {
    if (!RunSlice(next->second, client->reply)) return;
    blocking_.Finish(*client);
  }
  searches_.erase(next);
}

}  // namespace redoubt
