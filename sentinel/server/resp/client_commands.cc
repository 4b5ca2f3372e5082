// The CLIENT subcommands that look at other connections, or steer how one is served.
#include <algorithm>

#include "common/numbers.h"
#include "common/text.h"
#include "sentinel/server/resp/commands.h"

namespace redoubt::sentinel {
namespace {

constexpr std::string_view kClientAdmin = "@admin @slow @dangerous @connection";
constexpr size_t kMaxPrefixBytes = 64 << 10;

Result<bool> ParseChoice(std::string_view word, std::string_view yes, std::string_view no) {
  if (EqualsIgnoreCase(word, yes)) return true;
  if (EqualsIgnoreCase(word, no)) return false;
  return kSyntax;
}

// Whether `client` passes the pairs that CLIENT KILL and CLIENT LIST take.
Result<bool> Matches(const Subscriptions& subscriptions, Client& client, Args filters) {
  if (filters.size() % 2 != 0) return kSyntax;
  bool matches = true;
  for (size_t i = 0; i < filters.size(); i += 2) {
    const std::string filter = ToLower(filters[i]);
    const std::string_view value = filters[i + 1];
    if (filter == "id") {
      matches &= ParseUnsigned(value) == client.id;
    } else if (filter == "addr") {
      matches &= value == SocketAddress::OfPeer(client.fd()).ToString();
    } else if (filter == "laddr") {
      matches &= value == SocketAddress::OfLocalEnd(client.fd()).ToString();
    } else if (filter == "user") {
      matches &= value == client.user_name();
    } else if (filter == "type") {
      matches &= EqualsIgnoreCase(value, subscriptions.IsSubscribed(&client) ? "pubsub" : "normal");
    } else if (filter == "maxage" && ParseInteger(value) > 0) {
      matches &= ToSeconds(MonoClock::now() - client.connected_at) >= ParseInteger(value);
    } else if (filter == "skipme") {
      REDOUBT_TRY(ParseChoice(value, "yes", "no").status());
    } else {
      return kSyntax;
    }
  }
  return matches;
}

bool SparesTheCaller(Args filters) {
  bool spares = true;
  for (size_t i = 0; i + 1 < filters.size(); i += 2) {
    if (EqualsIgnoreCase(filters[i], "skipme")) spares = EqualsIgnoreCase(filters[i + 1], "yes");
  }
  return spares;
}

Status ClientInfo(FrontEnd& front, Client& client, Args /*args*/) {
  client.reply().Verbatim(front.Describe(client) + "\n");
  return Ok();
}

Status ClientList(FrontEnd& front, Client& client, Args filters) {
  const bool by_ids = filters.size() > 2 && EqualsIgnoreCase(filters[0], "id") &&
                      std::ranges::all_of(filters.subspan(1), [](std::string_view word) {
                        return ParseUnsigned(word).has_value();
                      });
  std::string lines;
  for (const auto& [id, other] : front.clients()) {
    const Result<bool> wanted = by_ids ? std::ranges::count(filters, std::to_string(id)) != 0
                                       : Matches(front.subscriptions(), *other, filters);
    REDOUBT_TRY(wanted.status());
    if (*wanted) lines += front.Describe(*other) + "\n";
  }
  client.reply().Verbatim(lines);
  return Ok();
}

Status ClientKill(FrontEnd& front, Client& client, Args args) {
  const std::string_view by_address[] = {"addr", args[0]};
  const bool old_form = args.size() == 1;
  const Client* spared = !old_form && SparesTheCaller(args) ? &client : nullptr;
  int64_t killed = 0;
  for (const auto& [id, other] : front.clients()) {
    REDOUBT_TRY_ASSIGN(const bool wanted,
                       Matches(front.subscriptions(), *other, old_form ? Args(by_address) : args));
    if (!wanted || other == spared || other->closed()) continue;
    front.Dismiss(*other);
    ++killed;
  }
  if (old_form && killed == 0) return Error("ERR No such client");
  old_form ? client.reply().Ok() : client.reply().Integer(killed);
  return Ok();
}

Status ClientNoEvict(Client& client, Args args) {
  REDOUBT_TRY_ASSIGN(client.no_evict, ParseChoice(args[0], "on", "off"));
  client.reply().Ok();
  return Ok();
}

Status ClientReply(Client& client, Args args) {
  if (EqualsIgnoreCase(args[0], "skip")) {
    client.skips_next_reply = true;
  } else {
    REDOUBT_TRY_ASSIGN(client.replies_off, ParseChoice(args[0], "off", "on"));
  }
  client.muted = client.replies_off || client.skips_next_reply;
  client.reply().Ok();
  return Ok();
}

Status ClientPause(FrontEnd& front, Client& client, Args args) {
  if (args.size() > 2) return kSyntax;
  const Result<bool> everything = args.size() == 1 ? true : ParseChoice(args[1], "all", "write");
  if (!everything.ok()) return Error("ERR CLIENT PAUSE mode must be WRITE or ALL");
  const std::optional<int64_t> millis = ParseInteger(args[0]);
  if (!millis) return Error("ERR timeout is not an integer or out of range");
  if (*millis < 0) return Error("ERR timeout is negative");
  // No command of a sentinel counts as a write.
  if (*everything) front.Pause(FromMillis(static_cast<uint64_t>(*millis)));
  client.reply().Ok();
  return Ok();
}

// As in Redis it waits for the end of a pause like any other command, and then has nothing to end.
Status ClientUnpause(Client& client, Args /*args*/) {
  client.reply().Ok();
  return Ok();
}

// A sentinel has no blocking command that this could end.
Status ClientUnblock(Client& client, Args args) {
  if (args.size() > 2) return kSyntax;
  if (args.size() == 2 && !ParseChoice(args[1], "timeout", "error").ok())
    return Error("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR");
  if (!ParseInteger(args[0])) return Error("ERR value is not an integer or out of range");
  client.reply().Integer(0);
  return Ok();
}

// There are no keys to invalidate. Clients ask all the same, as they set up every connection alike.
Status ClientTracking(FrontEnd& front, Client& client, Args args) {
  const auto exists = [&](int64_t id) {
    return front.clients().contains(static_cast<uint64_t>(id));
  };
  REDOUBT_TRY_ASSIGN(auto options, ParseTracking(args, client.tracking.get(), exists));
  size_t bytes = 0;
  if (options) {
    for (const std::string& prefix : options->prefixes) bytes += prefix.size();
  }
  if (bytes > kMaxPrefixBytes)
    return Error("ERR a sentinel allows a client {} bytes of prefixes", kMaxPrefixBytes);
  client.tracking = options ? std::make_unique<TrackingOptions>(*std::move(options)) : nullptr;
  client.reply().Ok();
  return Ok();
}

Status ClientCaching(Client& client, Args args) {
  REDOUBT_TRY(CheckCaching(args[0], client.tracking.get()));
  client.tracking->caching_chosen = true;
  client.reply().Ok();
  return Ok();
}

Status ClientGetRedirect(Client& client, Args /*args*/) {
  client.reply().Integer(RedirectOf(client.tracking.get()));
  return Ok();
}

Status ClientTrackingInfo(Client& client, Args /*args*/) {
  RespWriter reply = client.reply();
  WriteTrackingInfo(reply, client.tracking.get());
  return Ok();
}

}  // namespace

void AddClientCommands(FrontEnd& front) {
  const auto with_front = [&](auto command) { return std::bind_front(command, std::ref(front)); };
  front.commands().Add({
      {"client|info", 2, kSlowConnection, ": Describe this connection.", with_front(ClientInfo)},
      {"client|list", -2, kClientAdmin, "[ID|ADDR|USER|TYPE <value> ...]: Describe connections.",
       with_front(ClientList)},
      {"client|kill", -3, kClientAdmin,
       "ID|ADDR|LADDR|USER|TYPE|MAXAGE|SKIPME <value> ...: Close connections.",
       with_front(ClientKill)},
      {"client|no-evict", 3, kClientAdmin, "ON|OFF: Only a flag, as a sentinel evicts nobody.",
       ClientNoEvict},
      {"client|reply", 3, kSlowConnection, "ON|OFF|SKIP: Turn replies on or off, or skip the next.",
       ClientReply},
      {"client|pause", -3, kClientAdmin,
       "<milliseconds> [WRITE|ALL]: Put off all clients' commands.", with_front(ClientPause)},
      {"client|unpause", 2, kClientAdmin, ": Reply once no pause is in force.", ClientUnpause},
      {"client|unblock", -3, kClientAdmin, "<id> [TIMEOUT|ERROR]: Always 0, as no command blocks.",
       ClientUnblock},
      {"client|tracking", -3, kSlowConnection,
       "ON|OFF [<option> ...]: As on a node, but there are no keys to track.",
       with_front(ClientTracking)},
      {"client|caching", 3, kSlowConnection, "YES|NO: Say whether the next reply will be cached.",
       ClientCaching},
      {"client|getredir", 2, kSlowConnection, ": Name the client that gets the invalidations.",
       ClientGetRedirect},
      {"client|trackinginfo", 2, kSlowConnection, ": Describe how this connection tracks.",
       ClientTrackingInfo},
  });
}

}  // namespace redoubt::sentinel
