#include "node/tracking/tracking.h"

#include <algorithm>

#include "node/engine/clients/clients.h"
#include "node/engine/config/config.h"
#include "node/engine/info_registry.h"

namespace redoubt {
namespace {

constexpr int kKeysTrimmedAtOnce = 1000;

}  // namespace

Tracking::Tracking(Reactor& reactor, Keyspace& keyspace, Config& config, InfoRegistry& info,
                   Clients& clients, Dispatcher& dispatcher)
    : keyspace_(keyspace),
      clients_(clients),
      dispatcher_(dispatcher),
      max_keys_(config.Integer("tracking-table-max-keys")),
      trimmer_(reactor) {
  clients.OnReset([this](Client& client) { Stop(client); });
  config.OnChange("tracking-table-max-keys", [this] {
    Trim();
    return Ok();
  });
  info.Add("clients", [this](InfoWriter& out) { out.Field("tracking_clients", trackers_.size()); });
  info.Add("stats", [this](InfoWriter& out) {
    out.Field("tracking_total_keys", keys_.key_count());
    out.Field("tracking_total_items", keys_.reader_count());
    out.Field("tracking_total_prefixes", prefixes_.size());
  });
}

const Tracking::Options* Tracking::OptionsOf(const Client& client) const {
  const auto found = trackers_.find(client.id);
  return found != trackers_.end() ? &found->second.options : nullptr;
}

void Tracking::Start(Client& client, Options options) {
  Tracker& tracker = trackers_[client.id];
  tracker = {&client, std::move(options)};
  for (const std::string& prefix : tracker.options.prefixes) {
    prefixes_[prefix].trackers.insert(&tracker);
  }
  client.caches = true;
  if (Client* target = clients_.Find(tracker.options.redirect)) target->caches = true;
  SetActive(true);
}

void Tracking::Stop(const Client& client) {
  const auto found = trackers_.find(client.id);
  if (found == trackers_.end()) return;
  for (const std::string& name : found->second.options.prefixes) {
    const auto prefix = prefixes_.find(name);
    prefix->second.trackers.erase(&found->second);
    if (prefix->second.trackers.empty()) prefixes_.erase(prefix);
  }
  trackers_.erase(found);
  if (trackers_.empty()) SetActive(false);
}

void Tracking::SetActive(bool active) {
  dispatcher_.Observe(*this, active ? std::optional<uint64_t>(0) : std::nullopt);
  keyspace_.notifier().SetListening(*this, active);
  if (!active) keys_.Clear();
}

// A script's client carries its caller's id, so the caller tracks what the script reads.
void Tracking::OnCommand(Client& client, const Command& command, Args args, uint64_t, bool) {
  flush_announced_ = false;
  const auto found = trackers_.find(client.id);
  if (found == trackers_.end() || found->second.options.broadcast) return;
  auto& [owner, options] = found->second;
  const bool wanted = options.caching_chosen ? options.opt_in : !options.opt_in;
  if (wanted && (command.categories & acl::kRead) != 0) {
    ForEachKey(command, args, [&](size_t position, uint16_t flags) {
      if ((flags & key::kNotKey) != 0) return;
      keys_.Add(args[position], client.id, [this](uint64_t id) { return !trackers_.contains(id); });
    });
    Trim();
  }
  // The choice made by CLIENT CACHING lasts for one request, which may be a whole transaction or
  // script.
  const bool request_ends = owner->last_command == &command && owner->transaction == nullptr;
  if (request_ends && !command.spec.name.starts_with("client|")) options.caching_chosen = false;
}

void Tracking::OnKeyChanged(int, std::string_view key) {
  if (const auto readers = keys_.Take(key)) Invalidate(*readers, true);
  for (auto& [name, prefix] : prefixes_) {
    if (!key.starts_with(name)) continue;
    const auto writer = std::find_if(prefix.trackers.begin(), prefix.trackers.end(),
                                     [](const Tracker* each) { return each->IgnoresChange(); });
    const uint64_t spared = writer != prefix.trackers.end() ? (*writer)->client->id : 0;
    uint64_t& noted = prefix.changed.try_emplace(std::string(key), spared).first->second;
    if (noted != spared) noted = 0;
  }
}

void Tracking::OnTableReplaced(int, const KeyTable&, const KeyTable&) { InvalidateAll(); }

void Tracking::InvalidateAll() {
  if (std::exchange(flush_announced_, true)) return;
  keys_.Clear();
  for (auto& [id, tracker] : trackers_) Send(tracker, {});
}

void Tracking::InvalidateAllOf(Client& client) {
  if (const auto own = trackers_.find(client.id); own != trackers_.end()) {
    // A client that gets the messages, and is not here yet, is told when it comes.
    const int64_t redirect = own->second.options.redirect;
    if (redirect == 0 || clients_.Find(redirect) != nullptr) Send(own->second, {});
    return;
  }
  if (!client.subscribed && !client.reply.resp3()) return;
  for (auto& [id, tracker] : trackers_) {
    if (tracker.options.redirect != static_cast<int64_t>(client.shown_id())) continue;
    client.caches = true;
    tracker.options.redirect_broken = false;
    Send(tracker, {});
  }
}

void Tracking::Invalidate(const TrackedKeys::Readers& readers, bool changed) {
  const std::string_view key = readers.key();
  for (const uint64_t id : readers.client_ids) {
    const auto found = trackers_.find(id);
    if (found == trackers_.end() || found->second.options.broadcast) continue;
    if (!changed || !found->second.IgnoresChange()) Send(found->second, {&key, 1});
  }
}

void Tracking::Trim() {
  for (int done = 0; max_keys_ > 0 && keys_.key_count() > static_cast<size_t>(max_keys_); ++done) {
    if (done == kKeysTrimmedAtOnce) return trimmer_.After({}, [this] { Trim(); });
    Invalidate(*keys_.TakeAny(), false);
  }
}

void Tracking::BroadcastChanges() {
  flush_announced_ = false;
  std::vector<std::string_view> keys;
  for (auto& [name, prefix] : prefixes_) {
    if (prefix.changed.empty()) continue;
    for (Tracker* tracker : prefix.trackers) {
      keys.clear();
      for (const auto& [key, spared] : prefix.changed) {
        if (spared != tracker->client->id) keys.emplace_back(key);
      }
      if (!keys.empty()) Send(*tracker, keys);
    }
    prefix.changed.clear();
  }
}

void Tracking::Send(Tracker& tracker, Args keys) {
  const int64_t redirect = tracker.options.redirect;
  Client* target = redirect == 0 ? tracker.client : clients_.Find(redirect);
  const bool broken = redirect != 0 && (target == nullptr || target->connection == nullptr ||
                                        target->connection->closing());
  if (broken) {
    tracker.options.redirect_broken = true;
    target = tracker.client;
  }
  ByteBuffer frame;
  RespWriter out(frame, target->reply.protocol());
  if (out.resp3()) {
    out.Array(2);
    out.Bulk(broken ? "tracking-redir-broken" : "invalidate");
  } else if (redirect != 0 && !broken && target->subscribed) {
    out.Array(3);
    out.Bulk("message");
    out.Bulk("__redis__:invalidate");
  } else {
    return;  // RESP2 has no other place for a message.
  }
  broken ? out.Integer(redirect) : (keys.empty() ? out.Null() : out.BulkArray(keys));
  clients_.Push(*target, frame.view().substr(1));
}

}  // namespace redoubt
