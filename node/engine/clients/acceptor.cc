#include "node/engine/clients/acceptor.h"

#include <algorithm>

#include "common/log.h"
#include "common/process.h"
#include "node/engine/clients/authenticator.h"
#include "node/engine/clients/clients.h"
#include "node/engine/clients/tls_settings.h"
#include "node/engine/config/config.h"
#include "node/engine/info_registry.h"

namespace redoubt {
namespace {

IntegerName PortName(bool encrypted) {
  return encrypted ? IntegerName("tls-port") : IntegerName("port");
}

// For listeners, files and replication; the guests of the control and metrics ports; the control
// plane's streams; and what listeners leave free.
constexpr int64_t kOtherDescriptors = 64 + 96 + 64 + 32;
constexpr int64_t kDescriptorsPerIoThread = 6;

constexpr std::string_view kTooManyClients = "-ERR max number of clients reached\r\n";
constexpr std::string_view kProtectedMode =
    "-DENIED Redis is running in protected mode because protected mode is enabled and no password "
    "is set for the default user. Only local connections are accepted. Set 'requirepass', or, if "
    "nobody untrusted can reach this server, set 'protected-mode no' in its config or with CONFIG "
    "SET from a local connection.\r\n";

// Without a password, TLS may be all the login there is. Any input shows that its handshake is
// over.
bool HasLoggedIn(const Client& client) {
  return client.authenticated &&
         (client.last_command != nullptr || !client.connection->input().empty());
}

}  // namespace

Acceptor::Acceptor(Reactor& reactor, Config& config, InfoRegistry& info, Clients& clients,
                   const Authenticator& authenticator, const TlsSettings& tls)
    : reactor_(reactor),
      config_(config),
      clients_(clients),
      authenticator_(authenticator),
      tls_(tls),
      max_clients_(config.Integer("maxclients")),
      keepalive_seconds_(config.Integer("tcp-keepalive")),
      protected_mode_(config.Flag("protected-mode")),
      other_descriptors_(kOtherDescriptors +
                         kDescriptorsPerIoThread * config.Integer("io-threads")),
      logins_(reactor, [&clients](uint64_t id) {
        const Client* client = clients.Find(id);
        return client != nullptr && !HasLoggedIn(*client) ? client->connection : nullptr;
      }) {
  info.Add("stats", [this](InfoWriter& out) {
    out.Field("total_connections_received", accepted_);
    out.Field("rejected_connections", rejected_);
  });
  info.OnResetStats([this] { accepted_ = rejected_ = 0; });
}

Status Acceptor::Open() {
  if (const Status fits = FitDescriptorLimit(); !fits.ok()) {
    const int64_t most = ClientsWithin(RaiseDescriptorLimit(0));
    if (most < 1) return Error("the limit on open files is too low; raise 'ulimit -n'");
    log::Warning(
        "Lowering maxclients to {}, as the limit on open files allows no more; raise 'ulimit -n'",
        most);
    REDOUBT_TRY(config_.Set("maxclients", std::to_string(most)));
  }
  for (const bool encrypted : {false, true}) {
    const auto open = [this, encrypted] { return OpenTcp(encrypted); };
    REDOUBT_TRY(open());
    config_.OnChange(PortName(encrypted), open);
    config_.OnChange("bind", open);
  }
  if (const std::string& path = config_.Text("unixsocket"); !path.empty()) {
    REDOUBT_TRY_ASSIGN(unix_, Listener::OpenUnix(reactor_, path, config_.Integer("unixsocketperm"),
                                                 config_.Integer("tcp-backlog"), [this](Fd socket) {
                                                   Admit(std::move(socket), false);
                                                 }));
  }
  if (tcp_.empty() && encrypted_tcp_.empty() && unix_ == nullptr)
    return Error("there is nothing to listen on: set 'port' and 'bind', or 'unixsocket'");
  config_.OnChange("maxclients", [this] { return FitDescriptorLimit(); });
  return Ok();
}

Status Acceptor::OpenTcp(bool encrypted) {
  Listener::List& listeners = encrypted ? encrypted_tcp_ : tcp_;
  listeners.clear();
  const auto port = static_cast<int>(config_.Integer(PortName(encrypted)));
  const std::vector<std::string>& bind = config_.Words("bind");
  if (port == 0) return Ok();
  const auto admit = [this, encrypted](Fd socket) { Admit(std::move(socket), encrypted); };
  REDOUBT_TRY_ASSIGN(
      listeners, Listener::OpenTcp(reactor_, bind, port, config_.Integer("tcp-backlog"), admit));
  return Ok();
}

// Under a very low limit, clients still get a share.
int64_t Acceptor::ClientsWithin(int64_t descriptors) const {
  constexpr int64_t kFewestOthers = 96;
  return std::max(descriptors - other_descriptors_, (descriptors - kFewestOthers) / 4);
}

Status Acceptor::FitDescriptorLimit() {
  const int64_t most = ClientsWithin(RaiseDescriptorLimit(max_clients_ + other_descriptors_));
  if (most >= max_clients_) return Ok();
  return Error(
      "The operating system is not able to handle the specified number of clients, try with {}",
      most);
}

Status Acceptor::AdmitRemote() {
  if (!protected_mode_ || !authenticator_.open()) return Ok();
  ++rejected_;
  return ErrorText{kProtectedMode.substr(1, kProtectedMode.size() - 3)};
}

void Acceptor::Admit(Fd socket, bool encrypted) {
  std::string_view refusal;
  if (protected_mode_ && authenticator_.open() && !SocketAddress::OfPeer(socket.get()).IsLocal()) {
    refusal = kProtectedMode;
  } else if (std::ssize(clients_.all()) >= max_clients_ && !logins_.MakeRoom()) {
    refusal = kTooManyClients;
  }
  if (!refusal.empty()) {
    ++rejected_;
    if (!encrypted) send(socket.get(), refusal.data(), refusal.size(), MSG_NOSIGNAL);
    return;
  }
  ++accepted_;
  SetKeepAlive(socket.get(), static_cast<int>(keepalive_seconds_));
  Client& client =
      clients_.Accept(std::move(socket), encrypted ? tls_.context()->Accept() : nullptr);
  authenticator_.Greet(client);
  if (!client.authenticated || encrypted) logins_.Add(client.id, *client.connection, max_clients_);
}

}  // namespace redoubt
