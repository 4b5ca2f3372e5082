#include "node/engine/clients/connection_commands.h"

#include <algorithm>

#include "common/version.h"
#include "node/commands/command_table.h"
#include "node/commands/database_index.h"
#include "node/engine/clients/authenticator.h"
#include "node/engine/clients/clients.h"

namespace redoubt {
namespace {

Status Ping(CommandContext& ctx, ArgParser& args) {
  if (args.remaining() > 1) return errors::WrongArity(ctx.name());
  if (ctx.client().subscribed && !ctx.reply().resp3()) {
    ctx.reply().BulkArray({"pong", args.Peek()});
  } else {
    args.AtEnd() ? ctx.reply().Simple("PONG") : ctx.reply().Bulk(args.String());
  }
  return Ok();
}

Status Echo(CommandContext& ctx, ArgParser& args) {
  ctx.reply().Bulk(args.String());
  return Ok();
}

Status Quit(CommandContext& ctx, ArgParser&) {
  ctx.client().quitting = true;
  ctx.reply().Ok();
  return Ok();
}

Status Select(CommandContext& ctx, ArgParser& args) {
  if (ctx.keyspace().sharded() && ParseInteger(args.Peek()).value_or(0) != 0)
    return errors::NotInCluster("SELECT");
  REDOUBT_TRY_ASSIGN(const Database* db, ReadDatabase(ctx, args));
  ctx.client().db = db->index();
  ctx.reply().Ok();
  return Ok();
}

void DescribeServer(CommandContext& ctx, std::string_view zone) {
  RespWriter& reply = ctx.reply();
  const auto text = [&](std::string_view name, std::string_view value) {
    reply.Bulk(name), reply.Bulk(value);
  };
  const auto number = [&](std::string_view name, int64_t value) {
    reply.Bulk(name), reply.Integer(value);
  };
  reply.Map(zone.empty() ? 7 : 8);
  text("server", "redis");
  text("version", kRedisVersion);
  number("proto", reply.protocol());
  number("id", static_cast<int64_t>(ctx.client().shown_id()));
  text("mode", ctx.keyspace().sharded() ? "cluster" : "standalone");
  const bool leads = !ctx.keyspace().held(Hold::kReplica) && !ctx.keyspace().held(Hold::kLapsed);
  text("role", leads ? "master" : "replica");
  reply.Bulk("modules");
  reply.Array(0);
  if (!zone.empty()) text("availability_zone", zone);
}

constexpr uint32_t kAnyTime = kNoScript | kLoading | kStale | kFast | kNoAuth | kAllowBusy;
constexpr uint32_t kEndsSession = kAnyTime | kNotQueued | kWhileSubscribed;

// clang-format off
constexpr CommandSpec kConnectionCommands[] = {
    {"auth", -2, kAnyTime, acl::kConnection, {}, Method<&ConnectionCommands::Auth>,
     "Proves who the client is."},
    {"echo", 2, kLoading | kStale | kFast, acl::kConnection, {}, Echo,
     "Sends its argument back."},
    {"hello", -1, kAnyTime, acl::kConnection, {}, Method<&ConnectionCommands::Hello>,
     "Chooses the protocol and describes the server."},
    {"ping", -1, kFast | kWhileSubscribed | kHealthCheck, acl::kConnection, {}, Ping,
     "Checks that the server answers.", "request_policy:all_shards response_policy:all_succeeded"},
    {"quit", -1, kEndsSession, acl::kConnection, {}, Quit,
     "Closes the connection."},
    {"reset", 1, kEndsSession, acl::kConnection, {}, Method<&ConnectionCommands::Reset>,
     "Makes the connection like a new one."},
    {"select", 2, kLoading | kStale | kFast, acl::kConnection, {}, Select,
     "Changes the connection's database."},
};
// clang-format on

}  // namespace

Status CheckClientName(std::string_view name) {
  if (std::all_of(name.begin(), name.end(), [](char c) { return c > ' ' && c <= '~'; }))
    return Ok();
  return ErrorText{"ERR Client names cannot contain spaces, newlines or special characters."};
}

ConnectionCommands::ConnectionCommands(CommandTable& table, Clients& clients,
                                       Authenticator& authenticator, const std::string& zone)
    : clients_(clients), authenticator_(authenticator), zone_(zone) {
  table.Add({"connection", kConnectionCommands}, this);
}

Status ConnectionCommands::Auth(CommandContext& ctx, ArgParser& args) {
  if (args.remaining() == 1 && authenticator_.open()) {
    return ErrorText{
        "ERR AUTH <password> called without any password configured for the default user. "
        "Are you sure your configuration is correct?"};
  }
  const std::string_view user = args.remaining() == 1 ? "default" : args.String();
  const std::string_view password = args.String();
  REDOUBT_TRY(args.Finish());
  REDOUBT_TRY(authenticator_.Authenticate(ctx.client(), user, password));
  ctx.reply().Ok();
  return Ok();
}

Status ConnectionCommands::Hello(CommandContext& ctx, ArgParser& args) {
  Client& client = ctx.client();
  const int64_t protocol =
      args.AtEnd() ? ctx.reply().protocol()
                   : args.Integer({"ERR Protocol version is not an integer or out of range"});
  REDOUBT_TRY(args.Check());
  if (protocol != 2 && protocol != 3) return ErrorText{"NOPROTO unsupported protocol version"};
  Args credentials;
  std::optional<std::string_view> name;
  while (!args.AtEnd()) {
    if (args.remaining() >= 3 && args.Keyword("auth")) {
      credentials = args.Take(2);
    } else if (args.remaining() >= 2 && args.Keyword("setname")) {
      name = args.String();
      REDOUBT_TRY(CheckClientName(*name));
    } else {
      return Error("ERR Syntax error in HELLO option '{}'", args.Peek());
    }
  }
  if (!credentials.empty())
    REDOUBT_TRY(authenticator_.Authenticate(client, credentials[0], credentials[1]));
  if (!client.authenticated) {
    return ErrorText{
        "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO "
        "<proto> AUTH <user> <pass> option can be used to authenticate the client and select the "
        "RESP protocol "
        "version at the same time"};
  }
  if (name) client.name = *name;
  ctx.reply().set_protocol(static_cast<int>(protocol));
  DescribeServer(ctx, zone_);
  return Ok();
}

Status ConnectionCommands::Reset(CommandContext& ctx, ArgParser&) {
  Client& client = ctx.client();
  if (client.kind != Client::Kind::kNormal)
    return ErrorText{"ERR can only reset normal client connections"};
  clients_.Reset(client);
  client.db = 0;
  client.name.clear();
  client.no_touch = client.no_evict = client.reads_replica = false;
  client.reply_mode = Client::ReplyMode::kOn;
  client.reply.set_protocol(2);
  authenticator_.Greet(client);
  ctx.reply().Simple("RESET");
  return Ok();
}

}  // namespace redoubt
