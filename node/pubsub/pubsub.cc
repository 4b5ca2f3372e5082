#include "node/pubsub/pubsub.h"

#include <iterator>

#include "common/glob.h"
#include "node/commands/command_table.h"
#include "node/commands/help.h"
#include "node/engine/clients/clients.h"
#include "node/engine/config/config.h"
#include "node/engine/info_registry.h"

namespace redoubt {

template <PubSub::Kind kKind>
Status PubSub::Subscribe(CommandContext& ctx, ArgParser& args) {
  subscriptions_.Subscribe(&ctx.client(), kKind, args.Rest(), ctx.reply());
  ctx.client().subscribed = true;
  return Ok();
}

template <PubSub::Kind kKind>
Status PubSub::Unsubscribe(CommandContext& ctx, ArgParser& args) {
  subscriptions_.Unsubscribe(&ctx.client(), kKind, args.Rest(), ctx.reply());
  ctx.client().subscribed = subscriptions_.IsSubscribed(&ctx.client());
  return Ok();
}

template <PubSub::Kind kKind>
Status PubSub::Publish(CommandContext& ctx, ArgParser& args) {
  const std::string_view channel = args.String();
  const std::string_view message = args.String();
  const bool comes_back =
      kKind == Kind::kChannel && relay_ && !ctx.client().replays() && relay_(channel, message);
  const auto only_count = [](void*, std::string_view) {};
  ctx.reply().Integer(comes_back ? subscriptions_.Publish(kKind, channel, message, only_count)
                                 : Send(kKind, channel, message));
  // The message is replicated so that it reaches the subscribers on replicas.
  ctx.ReplicateAs(ctx.args());
  return Ok();
}

template <PubSub::Kind kKind>
Status PubSub::Channels(CommandContext& ctx, ArgParser& args) {
  if (args.remaining() > 1) {
    return Error("ERR unknown subcommand or wrong number of arguments for '{}'. Try PUBSUB HELP.",
                 ctx.args()[1]);
  }
  const std::string_view pattern = args.AtEnd() ? "*" : args.String();
  std::vector<std::string_view> names;
  for (const auto& [name, subscribers] : subscriptions_.topics(kKind)) {
    if (GlobMatch(pattern, name)) names.emplace_back(name);
  }
  ctx.reply().BulkArray(names);
  return Ok();
}

template <PubSub::Kind kKind>
Status PubSub::NumSub(CommandContext& ctx, ArgParser& args) {
  const Subscriptions::Topics& topics = subscriptions_.topics(kKind);
  ctx.reply().Array(args.remaining() * 2);
  for (const std::string_view name : args.Rest()) {
    const auto topic = topics.find(name);
    ctx.reply().Bulk(name);
    ctx.reply().Integer(topic != topics.end() ? topic->second.size() : 0);
  }
  return Ok();
}

Status PubSub::NumPat(CommandContext& ctx, ArgParser&) {
  ctx.reply().Integer(subscriptions_.topics(Subscriptions::kPattern).size());
  return Ok();
}

namespace {

using enum Subscriptions::Kind;

constexpr uint32_t kAsks = kPubSub | kLoading | kStale;
constexpr uint32_t kSubscribes = kAsks | kNoScript | kWhileSubscribed;
constexpr uint32_t kPublishes = kAsks | kFast | kMayReplicate;
constexpr KeySpec kShardChannels = KeysFrom(1, key::kNotKey);

// clang-format off
constexpr CommandSpec kCommands[] = {
    {"subscribe", -2, kSubscribes, 0, {}, Method<&PubSub::Subscribe<kChannel>>,
     "Listens to channels."},
    {"psubscribe", -2, kSubscribes, 0, {}, Method<&PubSub::Subscribe<kPattern>>,
     "Listens to the channels that match patterns."},
    {"ssubscribe", -2, kSubscribes, 0, {kShardChannels}, Method<&PubSub::Subscribe<kShardChannel>>,
     "Listens to shard channels."},
    {"unsubscribe", -1, kSubscribes, 0, {}, Method<&PubSub::Unsubscribe<kChannel>>,
     "Stops listening to channels."},
    {"punsubscribe", -1, kSubscribes, 0, {}, Method<&PubSub::Unsubscribe<kPattern>>,
     "Stops listening to patterns."},
    {"sunsubscribe", -1, kSubscribes, 0, {kShardChannels},
     Method<&PubSub::Unsubscribe<kShardChannel>>, "Stops listening to shard channels."},
    {"publish", 3, kPublishes, 0, {}, Method<&PubSub::Publish<kChannel>>,
     "Sends a message to a channel's listeners."},
    {"spublish", 3, kPublishes, 0, {KeyAt(1, key::kNotKey)},
     Method<&PubSub::Publish<kShardChannel>>, "Sends a message to a shard channel's listeners."},
    {"pubsub", -2, 0, 0, {}, nullptr,
     "Tells who listens to what."},
    {"pubsub|channels", -2, kAsks, 0, {}, Method<&PubSub::Channels<kChannel>>,
     "Lists the channels that have listeners."},
    {"pubsub|shardchannels", -2, kAsks, 0, {}, Method<&PubSub::Channels<kShardChannel>>,
     "Lists the shard channels that have listeners."},
    {"pubsub|numsub", -2, kAsks, 0, {}, Method<&PubSub::NumSub<kChannel>>,
     "Counts the listeners of channels."},
    {"pubsub|shardnumsub", -2, kAsks, 0, {}, Method<&PubSub::NumSub<kShardChannel>>,
     "Counts the listeners of shard channels."},
    {"pubsub|numpat", 2, kAsks, 0, {}, Method<&PubSub::NumPat>,
     "Counts the patterns that have listeners."},
    HelpRow("pubsub|help"),
};
// clang-format on

}  // namespace

PubSub::PubSub(Keyspace& keyspace, Config& config, InfoRegistry& info, CommandTable& table,
               Clients& clients)
    : keyspace_(keyspace), clients_(clients) {
  table.Add({"pubsub", kCommands}, this);
  clients.OnReset([this](Client& client) {
    if (std::exchange(client.subscribed, false)) subscriptions_.Forget(&client);
  });
  const std::string& letters = config.Text("notify-keyspace-events");
  SetEventClasses(letters);
  config.OnChange("notify-keyspace-events", [this, &letters] {
    SetEventClasses(letters);
    return Ok();
  });
  info.Add("stats", [this](InfoWriter& out) {
    out.Field("pubsub_channels", subscriptions_.topics(kChannel).size());
    out.Field("pubsub_patterns", subscriptions_.topics(kPattern).size());
    out.Field("pubsubshard_channels", subscriptions_.topics(kShardChannel).size());
  });
}

size_t PubSub::Send(Kind kind, std::string_view channel, std::string_view message) {
  return subscriptions_.Publish(kind, channel, message,
                                [this](void* subscriber, std::string_view frame) {
                                  clients_.Push(*static_cast<Client*>(subscriber), frame);
                                });
}

void PubSub::CloseShardChannels(FunctionRef<bool(std::string_view channel)> wanted) {
  std::vector<std::pair<std::string, Client*>> ended;
  for (const auto& [channel, subscribers] : subscriptions_.topics(kShardChannel)) {
    if (!wanted(channel)) continue;
    for (void* subscriber : subscribers)
      ended.emplace_back(channel, static_cast<Client*>(subscriber));
  }
  for (const auto& [channel, client] : ended) {
    const std::string_view name = channel;
    subscriptions_.Unsubscribe(client, kShardChannel, {&name, 1}, client->reply);
    client->subscribed = subscriptions_.IsSubscribed(client);
    clients_.Wrote(*client);
  }
}

void PubSub::SetEventClasses(std::string_view letters) {
  // In the order of Event's bits. "A" stands for all but the last two.
  constexpr std::string_view kClassLetters = "g$lshzxetmn";
  const auto has = [letters](char letter) {
    return letters.find(letter) != std::string_view::npos;
  };
  uint16_t classes = has('A') ? static_cast<uint16_t>(Event::kKeyMiss) - 1 : 0;
  for (size_t bit = 0; bit < kClassLetters.size(); ++bit)
    classes |= has(kClassLetters[bit]) ? 1 << bit : 0;
  const bool by_key = has('K');
  const bool by_event = has('E');

  keyspace_.notifier().SetEventHandler(
      by_key || by_event ? classes : 0,
      [=, this](int db, std::string_view key, std::string_view event) {
        if (subscriptions_.subscriber_count() == 0 || keyspace_.Hides(key)) return;
        const auto publish = [&](std::string_view space, std::string_view name,
                                 std::string_view message) {
          channel_.clear();
          fmt::format_to(std::back_inserter(channel_), "__{}@{}__:{}", space, db, name);
          Send(kChannel, channel_, message);
        };
        if (by_key) publish("keyspace", key, event);
        if (by_event) publish("keyevent", event, key);
      });
}

}  // namespace redoubt
