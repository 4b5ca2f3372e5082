#include <algorithm>

#include "common/numbers.h"
#include "common/text.h"
#include "common/version.h"
#include "sentinel/server/resp/commands.h"

namespace redoubt::sentinel {
namespace {

constexpr size_t kMaxSubscriptions = 1024;
constexpr size_t kMaxTopicBytes = 1024;
constexpr std::string_view kFast = "@fast @connection";
constexpr std::string_view kPubSub = "@pubsub @slow";

constexpr ErrorText kBadName{
    "ERR Client names cannot contain spaces, newlines or special characters."};

bool IsOneWord(std::string_view text) {
  return std::ranges::all_of(text, [](char c) { return c >= '!' && c <= '~'; });
}

Status Auth(FrontEnd& front, Client& client, Args args) {
  if (args.size() > 2) return kSyntax;
  if (args.size() == 1 && front.users().default_user().needs_no_password()) {
    return Error(
        "ERR AUTH <password> called without any password configured for the default user. "
        "Are you sure your configuration is correct?");
  }
  REDOUBT_TRY(front.LogIn(client, args.size() == 2 ? args[0] : "default", args.back()));
  client.reply().Ok();
  return Ok();
}

Result<int> ParseProtocol(std::string_view word) {
  const std::optional<int64_t> version = ParseInteger(word);
  if (!version) return Error("ERR Protocol version is not an integer or out of range");
  if (*version != 2 && *version != 3) return Error("NOPROTO unsupported protocol version");
  return static_cast<int>(*version);
}

void WriteGreeting(Client& client) {
  RespWriter reply = client.reply();
  const auto field = [&](std::string_view name) -> RespWriter& {
    reply.Bulk(name);
    return reply;
  };
  reply.Map(7);
  field("server").Bulk("redis");
  field("version").Bulk(kRedisVersion);
  field("proto").Integer(client.protocol);
  field("id").Integer(static_cast<int64_t>(client.id));
  field("mode").Bulk("sentinel");
  field("role").Bulk("master");  // Redis Sentinel leaves it out, but some clients read it.
  field("modules").Array(0);
}

Status Hello(FrontEnd& front, Client& client, Args args) {
  REDOUBT_TRY_ASSIGN(const int protocol, args.empty() ? client.protocol : ParseProtocol(args[0]));
  Args login;
  std::string_view name = client.name;
  for (size_t i = 1; i < args.size(); ++i) {
    if (EqualsIgnoreCase(args[i], "auth") && i + 2 < args.size()) {
      login = args.subspan(i + 1, 2);
      i += 2;
    } else if (EqualsIgnoreCase(args[i], "setname") && i + 1 < args.size()) {
      name = args[++i];
    } else {
      return Error("ERR Syntax error in HELLO option '{}'", Excerpt(args[i]));
    }
  }
  if (!IsOneWord(name)) return kBadName;
  if (!login.empty()) REDOUBT_TRY(front.LogIn(client, login[0], login[1]));
  if (client.user == nullptr) {
    return Error(
        "NOAUTH HELLO must be called with the client already authenticated, otherwise the "
        "HELLO <proto> AUTH <user> <pass> option can be used to authenticate the client and "
        "select the RESP protocol version at the same time");
  }
  client.name = std::string(name);
  client.protocol = protocol;
  WriteGreeting(client);
  return Ok();
}

Status Ping(const Subscriptions& subscriptions, Client& client, Args args) {
  if (args.size() > 1) return WrongArity("ping");
  if (client.protocol == 2 && subscriptions.IsSubscribed(&client)) {
    client.reply().BulkArray({"pong", args.empty() ? "" : args[0]});
  } else if (args.empty()) {
    client.reply().Simple("PONG");
  } else {
    client.reply().Bulk(args[0]);
  }
  return Ok();
}

Status Quit(Client& client, Args /*args*/) {
  client.reply().Ok();
  client.CloseWhenDrained();
  return Ok();
}

Status Subscribe(Subscriptions& subscriptions, Subscriptions::Kind kind, Client& client,
                 Args names) {
  if (subscriptions.NamesOf(&client, kind).size() + names.size() > kMaxSubscriptions ||
      std::ranges::any_of(names,
                          [](std::string_view name) { return name.size() > kMaxTopicBytes; })) {
    return Error("ERR a sentinel allows a client {} subscriptions of {} bytes each",
                 kMaxSubscriptions, kMaxTopicBytes);
  }
  RespWriter reply = client.reply();
  subscriptions.Subscribe(&client, kind, names, reply);
  return Ok();
}

Status Unsubscribe(Subscriptions& subscriptions, Subscriptions::Kind kind, Client& client,
                   Args names) {
  RespWriter reply = client.reply();
  subscriptions.Unsubscribe(&client, kind, names, reply);
  return Ok();
}

Status RefusePublish(Client& /*client*/, Args /*args*/) {
  return Error("ERR Only the sentinel itself publishes here.");
}

Status ClientId(Client& client, Args /*args*/) {
  client.reply().Integer(static_cast<int64_t>(client.id));
  return Ok();
}

Status GetName(Client& client, Args /*args*/) {
  client.name.empty() ? client.reply().Null() : client.reply().Bulk(client.name);
  return Ok();
}

Status SetName(Client& client, Args args) {
  if (!IsOneWord(args[0])) return kBadName;
  client.name = args[0];
  client.reply().Ok();
  return Ok();
}

Status SetInfo(Client& client, Args args) {
  const bool is_name = EqualsIgnoreCase(args[0], "lib-name");
  if (!is_name && !EqualsIgnoreCase(args[0], "lib-ver")) {
    return Error("ERR Unrecognized option '{}'", Excerpt(args[0]));
  }
  if (!IsOneWord(args[1])) {
    return Error("ERR {} cannot contain spaces, newlines or special characters.", args[0]);
  }
  (is_name ? client.library_name : client.library_version) = args[1];
  client.reply().Ok();
  return Ok();
}

}  // namespace

void AddConnectionCommands(FrontEnd& front) {
  using enum Command::Flag;
  using enum Subscriptions::Kind;
  using std::bind_front;
  const auto topics = std::ref(front.subscriptions());
  front.commands().Add({
      {"auth", -2, kFast, ": Log in.", bind_front(Auth, std::ref(front)), kBeforeLogin},
      {"hello", -1, kFast, ": Choose the protocol, and perhaps log in.",
       bind_front(Hello, std::ref(front)), kBeforeLogin},
      {"ping", -1, kFast, ": Show life.", bind_front(Ping, topics), kWhileSubscribed},
      {"quit", -1, kFast, ": Close this connection.", Quit, kBeforeLogin | kWhileSubscribed},
      {"subscribe", -2, kPubSub, ": Listen for events by name.",
       bind_front(Subscribe, topics, kChannel), kWhileSubscribed},
      {"psubscribe", -2, kPubSub, ": Listen for events by pattern.",
       bind_front(Subscribe, topics, kPattern), kWhileSubscribed},
      {"unsubscribe", -1, kPubSub, ": Undo SUBSCRIBE.", bind_front(Unsubscribe, topics, kChannel),
       kWhileSubscribed},
      {"punsubscribe", -1, kPubSub, ": Undo PSUBSCRIBE.", bind_front(Unsubscribe, topics, kPattern),
       kWhileSubscribed},
      {"publish", 3, "@pubsub @fast", ": Refused, as only the sentinel publishes.", RefusePublish},
      {"client|id", 2, kSlowConnection, ": Give this connection's id.", ClientId},
      {"client|getname", 2, kSlowConnection, ": Give this connection's name.", GetName},
      {"client|setname", 3, kSlowConnection, "<name>: Name this connection.", SetName},
      {"client|setinfo", 4, kSlowConnection, "LIB-NAME|LIB-VER <value>: Name the client library.",
       SetInfo},
  });
  AddClientCommands(front);
}

}  // namespace redoubt::sentinel
