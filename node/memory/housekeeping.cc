#include "node/memory/housekeeping.h"

#include <algorithm>

#include "node/engine/config/config.h"
#include "node/engine/info_registry.h"
#include "node/monitoring/latency_monitor.h"
#include "node/structures/slab_heap.h"

namespace redoubt {
namespace {

constexpr Micros kSlice{500};
// While work is left over, slices come this far apart, so that clients keep two thirds of the time.
constexpr Micros kPauseWhenBehind{1000};
constexpr size_t kBucketsPerClockRead = 64;

void BindSettings(Config& config, Keyspace& keyspace) {
  EncodingLimits& limits = keyspace.limits();
  config.Mirror("hash-max-listpack-entries", limits.hash_max_listpack_entries);
  config.Mirror("hash-max-listpack-value", limits.hash_max_listpack_value);
  config.Mirror("set-max-intset-entries", limits.set_max_intset_entries);
  config.Mirror("set-max-listpack-entries", limits.set_max_listpack_entries);
  config.Mirror("set-max-listpack-value", limits.set_max_listpack_value);
  config.Mirror("zset-max-listpack-entries", limits.zset_max_listpack_entries);
  config.Mirror("zset-max-listpack-value", limits.zset_max_listpack_value);
  config.Mirror("list-max-listpack-size", limits.list_max_listpack_size);
  config.Mirror("list-compress-depth", limits.list_compress_depth);
  config.Mirror("stream-node-max-bytes", limits.stream_node_max_bytes);
  config.Mirror("stream-node-max-entries", limits.stream_node_max_entries);
  config.Mirror("hll-sparse-max-bytes", limits.hll_sparse_max_bytes);
  config.Mirror("proto-max-bulk-len", limits.proto_max_bulk_len);

  LazyFreer::Settings& lazy = keyspace.freer().settings;
  config.Mirror("lazyfree-lazy-eviction", lazy.eviction);
  config.Mirror("lazyfree-lazy-expire", lazy.expire);
  config.Mirror("lazyfree-lazy-server-del", lazy.server_del);
  config.Mirror("lazyfree-lazy-user-del", lazy.user_del);
  config.Mirror("lazyfree-lazy-user-flush", lazy.user_flush);
}

// True if more are left. A few stay, so that data that comes and goes causes no page faults.
bool ReleaseSlabs() {
  constexpr uint64_t kAlwaysKept = 1 << 20;
  const uint64_t kept = std::max(kAlwaysKept, slab::ReadTotals().allocated / 128);
  const MonoTime deadline = MonoClock::now() + kSlice;
  while (slab::ReleaseIdleSlab(kept)) {
    if (MonoClock::now() >= deadline) return true;
  }
  return false;
}

}  // namespace

Housekeeping::Housekeeping(Reactor& reactor, Keyspace& keyspace, Config& config, InfoRegistry& info,
                           LatencyMonitor& latency)
    : reactor_(reactor),
      keyspace_(keyspace),
      latency_(latency),
      hz_(config.Integer("hz")),
      effort_(config.Integer("active-expire-effort")),
      active_rehashing_(config.Flag("activerehashing")),
      expirer_(keyspace),
      defrag_(reactor, keyspace, config, info, latency),
      timer_(reactor) {
  BindSettings(config, keyspace);
  info.Add("stats", [this](InfoWriter& out) {
    const Keyspace::Stats& stats = keyspace_.stats();
    out.Field("expired_subkeys", stats.expired_fields);
    out.Field("expired_keys", stats.expired);
    out.Field("expired_stale_perc", expirer_.stale_fraction() * 100);
    out.Field("expired_time_cap_reached_count", slices_cut_short_);
    out.Field("expire_cycle_cpu_milliseconds", ToMillis(expiry_time_));
    out.Field("evicted_keys", stats.evicted);
    out.Field("keyspace_hits", stats.hits);
    out.Field("keyspace_misses", stats.misses);
  });
  info.OnResetStats([this] {
    keyspace_.stats() = {};
    slices_cut_short_ = 0;
    expiry_time_ = {};
  });
  timer_.After({}, [this] { RunSlice(); });
}

void Housekeeping::RunSlice() {
  bool behind = false;
  if (!reactor_.chores_paused()) {
    behind |= Expire();
    behind |= Rehash();
    behind |= ReleaseSlabs();
  }
  timer_.After(behind ? kPauseWhenBehind : Micros(1'000'000 / hz_), [this] { RunSlice(); });
}

bool Housekeeping::Expire() {
  const MonoTime start = MonoClock::now();
  const bool behind = active_expire_ && expirer_.RunSlice(kSlice, effort_);
  const Duration taken = MonoClock::now() - start;
  expiry_time_ += taken;
  latency_.Record("expire-cycle", taken);
  slices_cut_short_ += behind ? 1 : 0;
  return behind;
}

bool Housekeeping::Rehash() {
  // While a child shares our pages, moving buckets would copy them.
  if (!active_rehashing_ || keyspace_.access().frozen) return false;
  const MonoTime deadline = MonoClock::now() + kSlice;
  for (Database& db : keyspace_.databases()) {
    while (db.Rehash(kBucketsPerClockRead)) {
      if (MonoClock::now() >= deadline) return true;
    }
  }
  return false;
}

}  // namespace redoubt
