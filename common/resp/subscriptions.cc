#include "common/resp/subscriptions.h"

#include <algorithm>

#include "common/glob.h"

namespace redoubt {
namespace {

constexpr std::string_view kSubscribe[] = {"subscribe", "psubscribe", "ssubscribe"};
constexpr std::string_view kUnsubscribe[] = {"unsubscribe", "punsubscribe", "sunsubscribe"};

}  // namespace

void Subscriptions::Subscribe(void* subscriber, Kind kind, Args names, RespWriter& reply) {
  for (const std::string_view& name : names) {
    auto& [stored_name, subscribers] = *topics_[kind].try_emplace(std::string(name)).first;
    subscribers.insert(subscriber);
    by_subscriber_[subscriber][kind].insert(stored_name);
    Confirm(subscriber, kind, kSubscribe[kind], &name, reply);
  }
}

void Subscriptions::Unsubscribe(void* subscriber, Kind kind, Args names, RespWriter& reply) {
  const auto end_one = [&](std::string_view name) {
    Remove(subscriber, kind, name);
    Confirm(subscriber, kind, kUnsubscribe[kind], &name, reply);
  };
  for (const std::string_view name : names) end_one(name);
  if (!names.empty()) return;
  if (NamesOf(subscriber, kind).empty())
    Confirm(subscriber, kind, kUnsubscribe[kind], nullptr, reply);
  while (!NamesOf(subscriber, kind).empty())
    end_one(std::string(*NamesOf(subscriber, kind).begin()));
}

void Subscriptions::Forget(void* subscriber) {
  for (const Kind kind : {kChannel, kPattern, kShardChannel}) {
    while (!NamesOf(subscriber, kind).empty())
      Remove(subscriber, kind, *NamesOf(subscriber, kind).begin());
  }
}

void Subscriptions::Remove(void* subscriber, Kind kind, std::string_view name) {
  const auto own = by_subscriber_.find(subscriber);
  if (own == by_subscriber_.end() || own->second[kind].erase(name) == 0) return;
  const auto topic = topics_[kind].find(name);
  topic->second.erase(subscriber);
  if (topic->second.empty()) topics_[kind].erase(topic);
  if (std::all_of(own->second.begin(), own->second.end(),
                  [](const Names& names) { return names.empty(); })) {
    by_subscriber_.erase(own);
  }
}

const Subscriptions::Names& Subscriptions::NamesOf(void* subscriber, Kind kind) const {
  static const Names kNone;
  const auto own = by_subscriber_.find(subscriber);
  return own != by_subscriber_.end() ? own->second[kind] : kNone;
}

void Subscriptions::Confirm(void* subscriber, Kind kind, std::string_view verb,
                            const std::string_view* name, RespWriter& reply) const {
  reply.Push(3);
  reply.Bulk(verb);
  name != nullptr ? reply.Bulk(*name) : reply.Null();
  reply.Integer(kind == kShardChannel
                    ? NamesOf(subscriber, kind).size()
                    : NamesOf(subscriber, kChannel).size() + NamesOf(subscriber, kPattern).size());
}

size_t Subscriptions::Publish(Kind kind, std::string_view channel, std::string_view message,
                              Deliver deliver) {
  constexpr size_t kKeptCapacity = 64 << 10;
  size_t receivers = 0;
  const auto send = [&](const std::set<void*>& subscribers,
                        std::initializer_list<std::string_view> parts) {
    RespWriter(frame_).BulkArray(parts);
    for (void* subscriber : subscribers) deliver(subscriber, frame_.view().substr(1));
    receivers += subscribers.size();
    frame_.Clear();
    frame_.Trim(kKeptCapacity);
  };
  if (const auto topic = topics_[kind].find(channel); topic != topics_[kind].end()) {
    send(topic->second, {kind == kShardChannel ? "smessage" : "message", channel, message});
  }
  if (kind == kShardChannel) return receivers;
  for (const auto& [pattern, subscribers] : topics_[kPattern]) {
    if (GlobMatch(pattern, channel)) send(subscribers, {"pmessage", pattern, channel, message});
  }
  return receivers;
}

}  // namespace redoubt
