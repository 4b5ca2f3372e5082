#include "node/sessions/session_commands.h"

#include <openssl/sha.h>

#include "common/net/address.h"
#include "common/numbers.h"
#include "node/commands/help.h"
#include "node/engine/clients/acceptor.h"
#include "node/engine/clients/connection_commands.h"
#include "node/sessions/sessions.h"

namespace redoubt {
namespace {

struct Peer {
  std::string address;
  bool local;
};

// "10.0.0.1:6379", "[::1]:6379" or "/path:0", as CLIENT LIST shows them.
std::optional<Peer> ParsePeer(std::string_view text) {
  constexpr size_t kMaxPeerBytes = 128;
  const size_t colon = text.rfind(':');
  if (colon == text.npos || text.size() > kMaxPeerBytes || !CheckClientName(text).ok())
    return std::nullopt;
  std::string_view host = text.substr(0, colon);
  const std::optional<uint64_t> port = ParseUnsigned(text.substr(colon + 1));
  if (!port || *port > UINT16_MAX) return std::nullopt;
  if (*port == 0 && (host.empty() || host.starts_with('/'))) return Peer{std::string(text), true};
  if (host.starts_with('[') && host.ends_with(']')) host = host.substr(1, host.size() - 2);
  const auto addresses =
      SocketAddress::Resolve(std::string(host), static_cast<int>(*port), /*numeric_only=*/true);
  if (!addresses.ok() || addresses->empty()) return std::nullopt;
  return Peer{addresses->front().ToString(), addresses->front().IsLocal()};
}

SessionId HashToken(std::string_view token) {
  uint8_t digest[SHA256_DIGEST_LENGTH];
  REDOUBT_CHECK(SHA256(reinterpret_cast<const uint8_t*>(token.data()), token.size(), digest));
  SessionId id;
  std::memcpy(&id, digest, sizeof(id));
  return id;
}

// A session takes these two before they are dispatched.
Status NeedsSession(CommandContext&, ArgParser&) {
  return ErrorText{"ERR This connection has no session"};
}

constexpr uint32_t kSessionFlags =
    kNoAuth | kNoScript | kNoMulti | kAllowBusy | kSkipMonitor | kSkipSlowlog;
constexpr uint32_t kInAnyRole = kSessionFlags | kLoading | kStale | kFast;

// clang-format off
constexpr CommandSpec kSessionCommands[] = {
    {"session", -2, 0, 0, {}, nullptr,
     "Lets a connection move to another master, with each request run exactly once."},
    {"session|peer", 3, kInAnyRole, acl::kConnection, {}, Method<&SessionCommands::Peer>,
     "Names the client that this connection serves."},
    {"session|attach", 5, kSessionFlags | kShowsData, acl::kConnection, {},
     Method<&SessionCommands::Attach>, "Opens a session, or resumes one."},
    {"session|confirm", 3, kInAnyRole, acl::kConnection, {}, NeedsSession,
     "Says how many frames the client has received."},
    {"session|end", 2, kInAnyRole, acl::kConnection, {}, NeedsSession,
     "Ends the session, and closes the connection."},
    HelpRow("session|help", acl::kConnection),
};
// clang-format on

}  // namespace

SessionCommands::SessionCommands(CommandTable& table, Acceptor& acceptor, Sessions& sessions)
    : acceptor_(acceptor), sessions_(sessions) {
  table.Add({"connection", kSessionCommands}, this);
}

Status SessionCommands::Peer(CommandContext& ctx, ArgParser& args) {
  Client& client = ctx.client();
  if (client.kind != Client::Kind::kNormal || !client.peer.empty() || client.session != nullptr)
    return ErrorText{"ERR This connection cannot be given another peer"};
  // Whatever the proxy has sent after a refused peer must not run as if it were the proxy's own.
  client.quitting = true;
  const auto peer = ParsePeer(args.String());
  if (!peer) return ErrorText{"ERR The peer must be an IP address and a port"};
  if (!peer->local) REDOUBT_TRY(acceptor_.AdmitRemote());
  client.quitting = false;
  client.peer = peer->address;
  client.peer_is_remote = !peer->local;
  ctx.reply().Ok();
  return Ok();
}

Status SessionCommands::Attach(CommandContext& ctx, ArgParser& args) {
  Client& client = ctx.client();
  if (client.kind != Client::Kind::kNormal || client.session != nullptr || client.monitoring ||
      client.subscribed || client.caches || client.reply_mode != Client::ReplyMode::kOn)
    return ErrorText{"ERR A session needs a new connection"};
  const std::string_view token = args.String();
  const std::string_view packed = args.String();
  SessionPosition position;
  SessionState state;
  if (token.size() != SessionClient::kTokenBytes)
    return Error("ERR The token must have {} bytes", SessionClient::kTokenBytes);
  if (packed.size() != sizeof(position))
    return Error("ERR The position must have {} bytes", sizeof(position));
  if (!state.Apply(args.String())) return ErrorText{"ERR The state is malformed"};
  std::memcpy(&position, packed.data(), sizeof(position));
  return sessions_.Attach(client, HashToken(token), position, std::move(state));
}

}  // namespace redoubt
