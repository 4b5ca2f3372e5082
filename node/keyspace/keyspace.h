// All the data: the databases, and what they share.
//
// Thread: the reactor's.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "node/keyspace/access_clock.h"
#include "node/keyspace/change_notifier.h"
#include "node/keyspace/database.h"
#include "node/keyspace/encoding_limits.h"
#include "node/keyspace/entry_observer.h"
#include "node/keyspace/lazy_freer.h"

namespace redoubt {

// A reason why the node must neither expire nor evict keys for now. While any of them holds, an
// expired key looks missing to reads, but stays in its table.
enum class Hold : uint8_t {
  kReplica = 1 << 0,
  kClientPause = 1 << 1,
  kSwitchover = 1 << 2,
  kLoading = 1 << 3,
  kShutdown = 1 << 4,
  kScript = 1 << 5,
  kLapsed = 1 << 6,  // A group's master that has been without its lease for a while.
};

class Keyspace {
 public:
  struct Stats {
    uint64_t hits = 0;
    uint64_t misses = 0;
    uint64_t expired = 0;
    uint64_t expired_fields = 0;
    uint64_t evicted = 0;
  };

  // Who is running the current command.
  struct Caller {
    // The command comes from the master or the AOF. Both delete expired keys explicitly, so no
    // key expires by this node's clock meanwhile.
    bool replaying = false;
    // CLIENT NO-TOUCH.
    bool no_touch = false;
    // The client has a session, so its next command may run on another node.
    bool roams = false;
  };

  explicit Keyspace(int database_count, const Clock& clock = SystemClock());
  Keyspace(const Keyspace&) = delete;
  Keyspace& operator=(const Keyspace&) = delete;

  std::span<Database> databases() { return databases_; }
  std::span<const Database> databases() const { return databases_; }
  Database& database(int index) { return databases_[index]; }
  size_t KeyCount() const;
  bool HasFieldDeadlines() const;

  // Makes this the keyspace of a cluster node. It holds keys of other shards' slots while it
  // imports them, and after a move until it has deleted them. Such keys are hidden: they are not
  // listed, counted, announced, expired or evicted.
  void Shard();
  bool sharded() const { return hidden_slots_ != nullptr; }
  SlotSet& hidden_slots() const { return *hidden_slots_; }
  bool Hides(std::string_view key) const { return sharded() && hidden_slots()[SlotOf(key)]; }

  ChangeNotifier& notifier() { return notifier_; }
  LazyFreer& freer() { return freer_; }
  AccessClock& access() { return access_; }
  const AccessClock& access() const { return access_; }
  EncodingLimits& limits() { return limits_; }
  Stats& stats() { return stats_; }
  Caller& caller() { return caller_; }
  // A number that other nodes of the group do not have. See Scan.
  uint64_t cursor_origin() const { return cursor_origin_; }
  void set_cursor_origin(uint64_t origin) { cursor_origin_ = origin; }

  // There is one observer at most, and null removes it. Not in the middle of a command, which may
  // hold entries that the observer has not seen.
  void SetObserver(EntryObserver* observer);
  EntryObserver* observer() const { return observer_; }

  // Empties every database, and then tells the one listener.
  void FlushAll(bool lazily);
  void OnFlushedAll(std::function<void()> listener) { on_flushed_all_ = std::move(listener); }

  const Clock& clock() const { return clock_; }
  // It stands still during a command, a transaction or a script.
  UnixMillis now() const { return now_; }
  void SetTime(UnixMillis now) {
    now_ = now;
    access_.SetTime(now);
  }
  bool HasPassed(UnixMillis expiry) const { return expiry < now_ && !caller_.replaying; }

  void SetHold(Hold reason, bool held);
  bool held(Hold reason) const { return (holds_ & static_cast<uint8_t>(reason)) != 0; }
  // Whether expiry and eviction may remove keys.
  bool removes_expired() const { return holds_ == 0; }
  // On the master of a `sync` group, a key that a client was told is gone must be gone on the
  // replicas too, whatever their clocks say. It is not enough to hide it.
  bool expiry_is_final() const { return expiry_is_final_; }
  void set_expiry_is_final(bool is_final) { expiry_is_final_ = is_final; }
  // False on the master of a group in which some member does not know deadlines for hash fields.
  bool allows_field_deadlines() const { return allows_field_deadlines_; }
  void set_allows_field_deadlines(bool allows) { allows_field_deadlines_ = allows; }

  void Touch(Entry& entry) {
    if (!caller_.no_touch) access_.Touch(entry);
  }

  // The prefetcher has hashed the next command's first key already. `key` must stay readable
  // until the next call; an empty one ends the hint.
  void HintHash(std::string_view key, uint64_t hash) {
    hinted_key_ = key;
    hinted_hash_ = hash;
  }
  uint64_t Hash(std::string_view key) const {
    const bool hinted = key.data() == hinted_key_.data() && key.size() == hinted_key_.size();
    return hinted && !key.empty() ? hinted_hash_ : HashKey(key);
  }
  uint64_t HashOfCopy(std::string_view key) const {
    return key == hinted_key_ && !key.empty() ? hinted_hash_ : HashKey(key);
  }

 private:
  const Clock& clock_;
  UnixMillis now_ = 0;
  std::string_view hinted_key_;
  uint64_t hinted_hash_ = 0;
  EntryObserver* observer_ = nullptr;
  Caller caller_;
  uint8_t holds_ = 0;
  bool expiry_is_final_ = false;
  bool allows_field_deadlines_ = true;
  std::unique_ptr<SlotSet> hidden_slots_;
  Stats stats_;
  uint64_t cursor_origin_ = 0;
  AccessClock access_;
  std::vector<Database> databases_;
  ChangeNotifier notifier_;
  EncodingLimits limits_;
  LazyFreer freer_;
  std::function<void()> on_flushed_all_;
};

}  // namespace redoubt
