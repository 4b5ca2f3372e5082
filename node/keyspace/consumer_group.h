// A stream's consumer group: how far it has read, and who has yet to acknowledge what.
//
// Invariant: an id is pending in the group exactly if it is pending for one of its consumers.
// Thread: one at a time.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <variant>

#include "common/clock.h"
#include "node/structures/stream_id_map.h"

namespace redoubt {

class Consumer;

// An entry that was delivered and not acknowledged. It may outlive the entry itself.
class PendingEntry {
 public:
  const Consumer& owner() const { return *owner_; }

  UnixMillis delivered_at = 0;
  int64_t deliveries = 1;

 private:
  friend class ConsumerGroup;

  Consumer* owner_ = nullptr;
};

class Consumer {
 public:
  static constexpr UnixMillis kNever = -1;
  // A replayed XCLAIM with this min-idle-time only rebuilds a pending entry. The consumer did
  // nothing, so its `seen_at` and `active_at` stay as they are. Other servers read the value as 0.
  static constexpr std::string_view kRebuildingClaim = "-1";

  std::string_view name() const { return name_; }
  // Only the ids. The rest is in the group's own pending entries.
  const StreamIdMap<std::monostate>& pending() const { return pending_; }

  UnixMillis seen_at = 0;         // Its last attempt to read or claim.
  UnixMillis active_at = kNever;  // Its last attempt that got something.

 private:
  friend class ConsumerGroup;

  std::string_view name_;
  StreamIdMap<std::monostate> pending_;
};

class ConsumerGroup {
 public:
  using Consumers = std::map<std::string, Consumer, std::less<>>;
  // For `entries_read`, in commands and RDB files alike.
  static constexpr int64_t kUnknown = -1;

  const Consumers& consumers() const { return consumers_; }
  const StreamIdMap<PendingEntry>& pending() const { return pending_; }

  const Consumer* FindConsumer(std::string_view name) const;
  Consumer* FindConsumer(std::string_view name);
  // Null if the name is taken.
  Consumer* AddConsumer(std::string_view name, UnixMillis now);
  // Its pending entries go with it.
  void RemoveConsumer(Consumer& consumer);

  // Makes `id` pending for `consumer`, whether it was pending for another or not at all. The
  // result lasts until an id is next assigned or acknowledged.
  PendingEntry& Assign(StreamId id, Consumer& consumer);
  // False if `id` was not pending.
  bool Acknowledge(StreamId id);

  // This group must be new.
  void CopyFrom(const ConsumerGroup& other);
  size_t MemoryUsage() const;

  StreamId last_delivered;
  // How many entries had been added to the stream up to `last_delivered`, or kUnknown.
  int64_t entries_read = kUnknown;
  // No pending entry was last delivered before this. It is a bound that spares searches, and is not
  // saved.
  UnixMillis no_delivery_before = INT64_MIN;

 private:
  Consumers consumers_;
  StreamIdMap<PendingEntry> pending_;
};

}  // namespace redoubt
