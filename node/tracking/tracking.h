// Client-side caching: tells clients when keys that they may have cached change.
//
// Invariant: a key leaves the table only with a message to those who read it, even when it leaves
// to keep the table within `tracking-table-max-keys`. With no client tracking, nothing here runs.
// Thread: the reactor's.
#pragma once

#include <set>
#include <string>
#include <unordered_map>

#include "common/net/reactor.h"
#include "common/resp/tracking_options.h"
#include "common/string_map.h"
#include "node/engine/dispatch/dispatcher.h"
#include "node/tracking/tracked_keys.h"

namespace redoubt {

class Clients;
class InfoRegistry;

class Tracking : private CommandObserver, private ChangeListener {
 public:
  using Options = TrackingOptions;

  Tracking(Reactor& reactor, Keyspace& keyspace, Config& config, InfoRegistry& info,
           Clients& clients, Dispatcher& dispatcher);

  // Null while the client does not track.
  const Options* OptionsOf(const Client& client) const;
  // Starts, or replaces the options; prefixes may only be added.
  void Start(Client& client, Options options);
  void Stop(const Client& client);
  void ChooseCaching(const Client& client) {
    trackers_.at(client.id).options.caching_chosen = true;
  }
  // Tells every tracking client to drop its whole cache.
  void InvalidateAll();
  // The same for one client, which may have missed messages: its own, or those redirected to it.
  void InvalidateAllOf(Client& client);

  // Runs in each turn before the replies are released, and sends one message for each prefix with
  // changed keys.
  void Broadcast() {
    if (!trackers_.empty()) [[unlikely]]
      BroadcastChanges();
  }

 private:
  struct Tracker {
    Client* client;
    Options options;

    // A change that happens while a client's command runs is that client's own.
    bool IgnoresChange() const { return options.no_loop && client->executing; }
  };
  struct Prefix {
    std::set<Tracker*> trackers;
    // This turn's keys, each with the id of the one client that need not hear of it, or 0.
    StringMap<uint64_t> changed;
  };

  void OnCommand(Client& client, const Command& command, Args args, uint64_t, bool) override;
  void OnKeyChanged(int db, std::string_view key) override;
  void OnTableReplaced(int db, const KeyTable& before, const KeyTable& after) override;
  void SetActive(bool active);
  void Invalidate(const TrackedKeys::Readers& readers, bool changed);
  void Trim();
  void BroadcastChanges();
  // An empty `keys` invalidates all keys.
  void Send(Tracker& tracker, Args keys);

  Keyspace& keyspace_;
  Clients& clients_;
  Dispatcher& dispatcher_;
  const int64_t& max_keys_;
  std::unordered_map<uint64_t, Tracker> trackers_;  // By client id.
  TrackedKeys keys_;
  StringMap<Prefix> prefixes_;
  bool flush_announced_ = false;  // FLUSHALL replaces many tables, but sends one message.
  Timer trimmer_;
};

}  // namespace redoubt
