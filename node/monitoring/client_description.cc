#include "node/monitoring/client_description.h"

#include <algorithm>

#include "common/acl/user.h"
#include "common/net/address.h"
#include "common/resp/subscriptions.h"
#include "node/commands/command_table.h"
#include "node/engine/clients/client.h"
#include "node/engine/dispatch/transactions.h"
#include "node/tracking/tracking.h"

namespace redoubt {
namespace {

bool IsOnUnixSocket(const Client& client) {
  return client.connection != nullptr &&
         SocketAddress::OfLocalEnd(client.connection->fd()).family() == AF_UNIX;
}

// A client has a single output buffer. It is reported in the fields that Redis uses for its list of
// output blocks.
std::string DescribeBuffers(const Client& client) {
  const Connection* connection = client.connection;
  const size_t input = connection != nullptr ? connection->input().size() : 0;
  const size_t input_room = connection != nullptr ? connection->input_capacity() : 0;
  const size_t queued = client.transaction != nullptr ? client.transaction->bytes : 0;
  const ByteBuffer& output = client.reply.buffer();
  return fmt::format(
      "qbuf={} qbuf-free={} argv-mem=0 multi-mem={} rbs={} rbp={} obl=0 oll={:d} omem={} "
      "tot-mem={} events={}",
      input, input_room - std::min(input, input_room), queued, output.capacity(), output.size(),
      !output.empty(), output.size(), MemoryOf(client), output.empty() ? "r" : "rw");
}

}  // namespace

size_t MemoryOf(const Client& client) {
  return sizeof(Client) + client.reply.buffer().capacity() +
         (client.connection != nullptr ? client.connection->input_capacity() : 0) +
         (client.transaction != nullptr ? client.transaction->bytes : 0);
}

std::string PeerAddressOf(const Client& client) {
  if (!client.peer.empty()) return client.peer;
  // The far end of a Unix socket has no name.
  if (client.connection == nullptr || IsOnUnixSocket(client)) return LocalAddressOf(client);
  return SocketAddress::OfPeer(client.connection->fd()).ToString();
}

std::string LocalAddressOf(const Client& client) {
  if (client.connection == nullptr) return "";
  return SocketAddress::OfLocalEnd(client.connection->fd()).ToString();
}

std::string_view UserNameOf(const Client& client) {
  return client.user != nullptr ? std::string_view(client.user->name()) : "(superuser)";
}

std::string ClientDescriber::Describe(Client& client) const {
  const UnixMillis now = clock_.WallMillis();
  const auto seconds_since = [now](UnixMillis then) {
    return std::max<int64_t>(now - then, 0) / 1000;
  };
  const auto count = [&](Subscriptions::Kind kind) {
    return subscriptions_.NamesOf(&client, kind).size();
  };
  const Tracking::Options* tracking = tracking_.OptionsOf(client);
  return fmt::format(
      "id={} addr={} laddr={} fd={} name={} age={} idle={} flags={} db={} sub={} psub={} ssub={} "
      "multi={} {} cmd={} user={} redir={} resp={} lib-name={} lib-ver={}",
      client.shown_id(), PeerAddressOf(client), LocalAddressOf(client),
      client.connection != nullptr ? client.connection->fd() : -1, client.name,
      seconds_since(client.created), seconds_since(client.last_active), FlagsOf(client), client.db,
      count(Subscriptions::kChannel), count(Subscriptions::kPattern),
      count(Subscriptions::kShardChannel),
      client.transaction != nullptr ? std::ssize(client.transaction->commands) : -1,
      DescribeBuffers(client),
      client.last_command != nullptr ? client.last_command->spec.name : "NULL", UserNameOf(client),
      tracking != nullptr ? tracking->redirect : -1, client.reply.protocol(), client.library_name,
      client.library_version);
}

std::string ClientDescriber::FlagsOf(const Client& client) const {
  const Tracking::Options* tracking = tracking_.OptionsOf(client);
  const std::pair<char, bool> flags[] = {
      {'O', client.monitoring},
      {'S', client.kind == Client::Kind::kReplica},
      {'M', client.kind == Client::Kind::kMaster},
      {'P', client.subscribed},
      {'x', client.transaction != nullptr},
      {'b', client.waiting != Client::Waiting::kNo},
      {'t', tracking != nullptr},
      {'R', tracking != nullptr && tracking->redirect_broken},
      {'B', tracking != nullptr && tracking->broadcast},
      {'d', transactions_.IsSpoiled(client)},
      {'c', client.quitting},
      {'r', client.reads_replica},
      {'U', IsOnUnixSocket(client)},
      {'e', client.no_evict},
      {'T', client.no_touch},
  };
  std::string letters;
  for (const auto& [letter, set] : flags) letters.append(set ? 1 : 0, letter);
  return letters.empty() ? "N" : letters;
}

}  // namespace redoubt
