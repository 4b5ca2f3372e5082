#include "node/memory/memory_limit.h"

#include <algorithm>
#include <cmath>

#include "common/log.h"
#include "node/engine/clients/clients.h"
#include "node/engine/config/config.h"
#include "node/engine/info_registry.h"
#include "node/memory/memory_use.h"
#include "node/monitoring/client_description.h"
#include "node/monitoring/latency_monitor.h"

namespace redoubt {
namespace {

constexpr ErrorText kOutOfMemory{"OOM command not allowed when used memory > 'maxmemory'."};
constexpr int kKeysPerClockRead = 16;
// Below this, even the client that set the limit would be evicted.
constexpr uint64_t kSmallestClientLimit = 128 << 10;
// Pending frees may always take memory this far over the limit before writes have to wait.
constexpr uint64_t kLeastSlack = 256 << 10;

// A slice is half a millisecond at the default tenacity of 10, growing to hours at 100.
Duration SliceFor(int64_t tenacity) {
  const double micros =
      tenacity <= 10 ? 50.0 * static_cast<double>(tenacity) : 500 * std::pow(1.2, tenacity - 10);
  return Micros(static_cast<int64_t>(micros));
}

}  // namespace

MemoryLimit::MemoryLimit(Reactor& reactor, Keyspace& keyspace, Config& config, InfoRegistry& info,
                         Clients& clients, Dispatcher& dispatcher, MemoryUse& use,
                         LatencyMonitor& latency, std::function<bool()> managed)
    : keyspace_(keyspace),
      clients_(clients),
      dispatcher_(dispatcher),
      use_(use),
      latency_(latency),
      managed_(std::move(managed)),
      max_bytes_(config.Integer("maxmemory")),
      max_client_bytes_(config.Integer("maxmemory-clients")),
      samples_(config.Integer("maxmemory-samples")),
      tenacity_(config.Integer("maxmemory-eviction-tenacity")),
      replica_ignores_(config.Flag("replica-ignore-maxmemory")),
      eviction_(keyspace),
      growth_([this](size_t bytes) {
        return max_bytes_ == 0 || use_.used() + bytes <= max_bytes_ + use_.excused();
      }),
      timer_(reactor),
      next_slice_(reactor),
      clients_timer_(reactor, WhileBusy::kRun) {
  config.Mirror("lfu-log-factor", keyspace.access().log_factor);
  config.Mirror("lfu-decay-time", keyspace.access().decay_minutes);
  config.Follow("maxmemory-policy", [this, &name = config.Text("maxmemory-policy")] {
    eviction_.SetPolicy(EvictionPolicy::Named(name));
  });
  config.Follow("maxmemory", [this] {
    dispatcher_.SetGuard(Stage::kEviction, max_bytes_ > 0 ? &eviction_guard_ : nullptr);
    dispatcher_.SetGuard(Stage::kMemory, max_bytes_ > 0 ? this : nullptr);
  });
  info.Add("stats", [this](InfoWriter& out) {
    const Duration current = exceeded_since_ ? MonoClock::now() - *exceeded_since_ : Duration();
    out.Field("evicted_clients", evicted_clients_);
    out.Field("total_eviction_exceeded_time", ToMillis(time_exceeded_ + current));
    out.Field("current_eviction_exceeded_time", ToMillis(current));
  });
  info.OnResetStats([this] {
    evicted_clients_ = 0;
    time_exceeded_ = {};
  });
  // Evict on a timer too: a replica's writes come from its master and pass no guard, and a limit
  // that was just lowered must take effect without a command.
  timer_.Every(Millis(100), [this] { CarryOn(); });
  clients_timer_.Every(Millis(100), [this] { EvictClients(); });
}

Status MemoryLimit::EvictionGuard::Admit(Request& request) {
  if (request.origin == Request::Origin::kClient) limit_.MakeRoom();
  return Ok();
}

Status MemoryLimit::Admit(Request& request) {
  // Whatever a transaction queues takes memory too.
  const bool queued = request.origin == Request::Origin::kClient &&
                      request.client.transaction != nullptr && (request.flags & kNotQueued) == 0;
  if (!queued && (request.flags & kDenyOom) == 0) return Ok();
  if (awaits_freer_ && request.origin == Request::Origin::kClient)
    request.postponed = has_postponed_ = true;
  return full_ ? kOutOfMemory : Ok();
}

bool MemoryLimit::Exceeded(uint64_t allowance) const {
  const uint64_t limit = max_bytes_ + allowance;
  if (max_bytes_ == 0 || use_.used() <= limit) return false;
  return use_.used() > limit + use_.excused() &&
         (!keyspace_.held(Hold::kReplica) || ReplicaKeepsLimit());
}

// A replica in a group never applies the limit: it may be promoted, and must then have all that it
// acknowledged.
bool MemoryLimit::ReplicaKeepsLimit() const { return !replica_ignores_ && !managed_(); }

bool MemoryLimit::MayEvict() const {
  for (const Hold hold : {Hold::kClientPause, Hold::kSwitchover, Hold::kLoading, Hold::kShutdown}) {
    if (keyspace_.held(hold)) return false;
  }
  return keyspace_.removes_expired() || ReplicaKeepsLimit();
}

void MemoryLimit::MakeRoom() {
  full_ = awaits_freer_ = false;
  if (Exceeded()) use_.Confirm();
  if (!Exceeded()) {
    if (exceeded_since_)
      time_exceeded_ += MonoClock::now() - *std::exchange(exceeded_since_, std::nullopt);
    return;
  }
  if (MayEvict()) Evict();
}

void MemoryLimit::Evict() {
  const MonoTime start = MonoClock::now();
  if (!exceeded_since_) exceeded_since_ = start;
  keyspace_.SetTime(keyspace_.clock().WallMillis());
  // Assume that the freeing thread will free twice the estimate, since an estimate that is too low
  // would evict keys needlessly.
  const auto needs_keys = [this] { return Exceeded(2 * use_.doomed()); };
  bool out_of_time = false;
  for (int evicted = 1; !full_ && !out_of_time && needs_keys(); ++evicted) {
    full_ = !latency_.Time("eviction-del", [this] { return eviction_.EvictOne(samples_); });
    out_of_time =
        evicted % kKeysPerClockRead == 0 && MonoClock::now() - start > SliceFor(tenacity_);
  }
  const bool freeing = keyspace_.freer().pending_objects() > 0;
  const uint64_t slack = std::max<uint64_t>(max_bytes_ / 64, kLeastSlack);
  awaits_freer_ = freeing && !full_ && !out_of_time && Exceeded(slack);
  if (!full_ && Exceeded() && !next_slice_.pending())
    next_slice_.After(Millis(out_of_time ? 0 : 1), [this] { CarryOn(); });
  latency_.RecordSince("eviction-cycle", start);
  dispatcher_.StartClock();
}

void MemoryLimit::CarryOn() {
  MakeRoom();
  if (!awaits_freer_ && std::exchange(has_postponed_, false)) clients_.ResumePostponed();
}

void MemoryLimit::EvictClients() {
  const uint64_t configured =
      max_client_bytes_ > 0 ? max_client_bytes_ : max_bytes_ / 100 * -max_client_bytes_;
  if (configured == 0) return;
  const uint64_t limit = std::max(configured, kSmallestClientLimit);
  // Idle clients hold no buffer, so they do not count.
  uint64_t total = 0;
  std::vector<std::pair<uint64_t, Client*>> by_size;
  for (Client* client : clients_.awake()) {
    if (client->kind != Client::Kind::kNormal || client->connection == nullptr ||
        client->connection->closed())
      continue;
    // Give unused buffer space back first, so that no client is closed because of it.
    if (!client->executing) client->connection->TrimBuffers(kSmallestClientLimit / 8);
    total += MemoryOf(*client);
    if (!client->no_evict) by_size.emplace_back(MemoryOf(*client), client);
  }
  if (total <= limit) return;
  std::sort(by_size.rbegin(), by_size.rend());
  for (const auto& [bytes, client] : by_size) {
    log::Notice("Closing client {} at {}, which holds {} bytes: clients are over maxmemory-clients",
                client->id, PeerAddressOf(*client), bytes);
    client->Dismiss("clients were over maxmemory-clients");
    ++evicted_clients_;
    if ((total -= bytes) <= limit) return;
  }
}

}  // namespace redoubt
