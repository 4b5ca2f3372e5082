#include "node/keyspace/consumer_group.h"

namespace redoubt {

const Consumer* ConsumerGroup::FindConsumer(std::string_view name) const {
  const auto found = consumers_.find(name);
  return found != consumers_.end() ? &found->second : nullptr;
}

Consumer* ConsumerGroup::FindConsumer(std::string_view name) {
  const auto found = consumers_.find(name);
  return found != consumers_.end() ? &found->second : nullptr;
}

Consumer* ConsumerGroup::AddConsumer(std::string_view name, UnixMillis now) {
  const auto [position, added] = consumers_.try_emplace(std::string(name));
  if (!added) return nullptr;
  Consumer& consumer = position->second;
  consumer.name_ = position->first;
  consumer.seen_at = now;
  return &consumer;
}

void ConsumerGroup::RemoveConsumer(Consumer& consumer) {
  for (const auto* item = consumer.pending_.first(); item != nullptr; item = item->next()) {
    pending_.Erase(item->id());
  }
  consumers_.erase(consumers_.find(consumer.name()));
}

PendingEntry& ConsumerGroup::Assign(StreamId id, Consumer& consumer) {
  PendingEntry& entry = pending_.FindOrInsert(id).value;
  if (entry.owner_ == &consumer) return entry;
  if (entry.owner_ != nullptr) entry.owner_->pending_.Erase(id);
  entry.owner_ = &consumer;
  consumer.pending_.FindOrInsert(id);
  return entry;
}

bool ConsumerGroup::Acknowledge(StreamId id) {
  const auto* const item = pending_.Find(id);
  if (item == nullptr) return false;
  item->value.owner_->pending_.Erase(id);
  pending_.Erase(id);
  return true;
}

void ConsumerGroup::CopyFrom(const ConsumerGroup& other) {
  last_delivered = other.last_delivered;
  entries_read = other.entries_read;
  for (const auto& [name, original] : other.consumers_) {
    AddConsumer(name, original.seen_at)->active_at = original.active_at;
  }
  for (const auto* item = other.pending_.first(); item != nullptr; item = item->next()) {
    PendingEntry& entry = Assign(item->id(), *FindConsumer(item->value.owner().name()));
    entry.delivered_at = item->value.delivered_at;
    entry.deliveries = item->value.deliveries;
  }
}

size_t ConsumerGroup::MemoryUsage() const {
  size_t bytes = sizeof(*this) + pending_.MemoryUsage();
  for (const auto& named : consumers_) {
    bytes += sizeof(named) + named.first.size() + named.second.pending_.MemoryUsage();
  }
  return bytes;
}

}  // namespace redoubt
