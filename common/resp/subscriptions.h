// Who listens to which channels, and the wire format of pub/sub. Nodes and sentinels share it.
// A subscriber is any pointer that the caller chooses.
#pragma once

#include <array>
#include <set>
#include <string_view>
#include <unordered_map>

#include "common/function_ref.h"
#include "common/resp/request_parser.h"
#include "common/resp/writer.h"
#include "common/string_map.h"

namespace redoubt {

class Subscriptions {
 public:
  enum Kind : uint8_t { kChannel, kPattern, kShardChannel };
  using Names = std::set<std::string_view>;
  using Topics = StringMap<std::set<void*>>;
  // `frame` is a message without its first byte, which is '>' in RESP3 and '*' in RESP2. The
  // call must not subscribe or unsubscribe anybody.
  using Deliver = FunctionRef<void(void* subscriber, std::string_view frame)>;

  // Both write the confirmations. With no names, Unsubscribe ends all of that kind.
  void Subscribe(void* subscriber, Kind kind, Args names, RespWriter& reply);
  void Unsubscribe(void* subscriber, Kind kind, Args names, RespWriter& reply);
  void Forget(void* subscriber);

  // To kChannel, which includes matching patterns, or kShardChannel. Returns how many got it.
  size_t Publish(Kind kind, std::string_view channel, std::string_view message, Deliver deliver);

  bool IsSubscribed(void* subscriber) const { return by_subscriber_.contains(subscriber); }
  const Names& NamesOf(void* subscriber, Kind kind) const;
  const Topics& topics(Kind kind) const { return topics_[kind]; }
  size_t subscriber_count() const { return by_subscriber_.size(); }

 private:
  void Remove(void* subscriber, Kind kind, std::string_view name);
  void Confirm(void* subscriber, Kind kind, std::string_view verb, const std::string_view* name,
               RespWriter& reply) const;

  std::array<Topics, 3> topics_;
  // Its names are views of the keys of `topics_`. Holds only those with a subscription.
  std::unordered_map<void*, std::array<Names, 3>> by_subscriber_;
  ByteBuffer frame_;
};

}  // namespace redoubt
