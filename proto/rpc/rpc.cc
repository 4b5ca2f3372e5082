#include "proto/rpc/rpc.h"

#include <absl/synchronization/mutex.h>
#include <grpcpp/create_channel.h>
#include <grpcpp/generic/async_generic_service.h>
#include <grpcpp/server_builder.h>
#include <pthread.h>

#include <map>
#include <mutex>
#include <thread>

#include "common/log.h"
#include "proto/rpc/control_port.h"
#include "proto/rpc/library_log.h"
#include "proto/rpc/rpc_call_state.h"
#include "proto/rpc/rpc_credentials.h"
#include "proto/rpc/tls_relay.h"

namespace redoubt {
namespace {

constexpr const char* kNoSuchMethod = "this control port has no such method";

constexpr std::pair<const char*, int> kConnectionOptions[] = {
    {GRPC_ARG_KEEPALIVE_TIME_MS, 500},
    {GRPC_ARG_KEEPALIVE_PERMIT_WITHOUT_CALLS, 1},
    {GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0},
    {GRPC_ARG_HTTP2_MAX_PING_STRIKES, 0},
    {GRPC_ARG_HTTP2_BDP_PROBE, 0},
    {GRPC_ARG_MAX_RECEIVE_MESSAGE_LENGTH, RpcCall::kMaxMessageBytes},
    {GRPC_ARG_ENABLE_CHANNELZ, 0},
};
constexpr std::pair<const char*, int> kClientOptions[] = {
    {GRPC_ARG_ENABLE_HTTP_PROXY, 0},
    {GRPC_ARG_ENABLE_RETRIES, 0},
    {GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1},  // A shared one would remember its backoff.
};
constexpr std::pair<const char*, int> kServerOptions[] = {
    {GRPC_ARG_KEEPALIVE_TIMEOUT_MS, Rpc::kPatience.count()},
    {GRPC_ARG_SERVER_HANDSHAKE_TIMEOUT_MS, 5000},
    {GRPC_ARG_MAX_CONNECTION_IDLE_MS, 60000},
    {GRPC_ARG_MAX_CONCURRENT_STREAMS, 64},
};

void StartLibrary() {
  static std::once_flag once;
  std::call_once(once, [] {
    CaptureLibraryLog();
    // Debian's Abseil is built with this debugging aid, which slows each lock and can abort.
    absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
    grpc_init();  // Never undone: stopping the library's threads would only delay an exit.
  });
}

std::shared_ptr<grpc::Channel> OpenChannel(const SocketAddress& server,
                                           const RpcCredentials& credentials, Duration patience) {
  grpc::ChannelArguments arguments;
  for (const auto& [name, value] : kConnectionOptions) arguments.SetInt(name, value);
  for (const auto& [name, value] : kClientOptions) arguments.SetInt(name, value);
  const int patience_ms = static_cast<int>(std::min<int64_t>(ToMillis(patience), INT32_MAX));
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, patience_ms);
  // Despite its name, this is the handshake's timeout.
  arguments.SetInt(GRPC_ARG_MIN_RECONNECT_BACKOFF_MS, patience_ms);
  const std::string target = (server.family() == AF_INET6 ? "ipv6:" : "ipv4:") + server.ToString();
  return grpc::CreateCustomChannel(target, credentials.client, arguments);
}

// From "ipv4:10.0.0.1:4711" or "ipv6:%5B::1%5D:4711".
std::string HostOfPeer(std::string_view peer) {
  if (std::optional<std::string> relayed = TlsRelay::HostOf(peer)) return *std::move(relayed);
  peer.remove_prefix(peer.find(':') + 1);
  peer = peer.substr(0, peer.rfind(':'));
  const size_t bracket = peer.starts_with("%5B") ? 3 : peer.starts_with('[') ? 1 : 0;
  std::string host(peer.substr(bracket, peer.size() - 2 * bracket));
  if (const size_t zone = host.find("%25"); zone != std::string::npos) host.erase(zone + 1, 2);
  return host;
}

Caller IdentifyCaller(const grpc::ServerContext& context) {
  const auto metadata = [&](const char* key) {
    const auto found = context.client_metadata().find(key);
    if (found == context.client_metadata().end()) return std::string();
    return std::string(found->second.begin(), found->second.end());
  };
  Caller caller{.host = HostOfPeer(context.peer()),
                .login = {metadata(kUserKey), metadata(kPasswordKey)}};
  const auto address = SocketAddress::Resolve(caller.host, 0, /*numeric_only=*/true);
  caller.local = address.ok() && address->front().IsLocal();
  return caller;
}

// Hands completions from gRPC's thread to the reactor's.
class Mailbox : public std::enable_shared_from_this<Mailbox> {
 public:
  explicit Mailbox(Reactor& reactor) : reactor_(reactor) {}

  void Put(std::unique_ptr<Completion> completion, bool ok) {
    const std::lock_guard lock(mutex_);
    if (closed_) return;
    if (waiting_.empty()) reactor_.Post([self = shared_from_this()] { self->Deliver(); });
    waiting_.emplace_back(std::move(completion), ok);
  }

  // From now on completions are dropped, which frees their calls.
  void Close() {
    const std::lock_guard lock(mutex_);
    closed_ = true;
    waiting_.clear();
  }

 private:
  void Deliver() {
    std::unique_lock lock(mutex_);
    const auto batch = std::exchange(waiting_, {});
    lock.unlock();
    for (const auto& [completion, ok] : batch) (*completion)(ok);
  }

  Reactor& reactor_;
  std::mutex mutex_;
  std::vector<std::pair<std::unique_ptr<Completion>, bool>> waiting_;
  bool closed_ = false;
};

}  // namespace

class Rpc::Runtime {
 public:
  explicit Runtime(Reactor& reactor)
      : reactor_(reactor),
        mailbox_(std::make_shared<Mailbox>(reactor)),
        queue_(builder_.AddCompletionQueue()) {}

  ~Runtime() {
    mailbox_->Close();
    if (server_ != nullptr) server_->Shutdown(std::chrono::system_clock::now());
    port_.reset();  // Only now, as it relays the last of what gRPC has sent over TLS.
    queue_->Shutdown();
    StartPolling();
    poller_.join();
    server_.reset();
  }

  Status UseTls(const TlsContext& tls) {
    REDOUBT_TRY(credentials_.UseTls(tls.pem()));
    tls_ = std::make_shared<TlsContext>(tls);
    if (port_ != nullptr) port_->SetTls(tls_);
    return Ok();
  }

  Status Listen(const std::vector<std::string>& bind, int port, Check welcome) {
    if (welcome == nullptr) welcome = [](const Caller&) { return Ok(); };
    REDOUBT_TRY_ASSIGN(
        port_, ControlPort::Open(reactor_, bind, port, tls_,
                                 {std::move(welcome), std::bind_front(&Runtime::Screen, this),
                                  std::bind_front(&Runtime::TakeOver, this)}));
    for (const auto& [name, value] : kConnectionOptions) builder_.AddChannelArgument(name, value);
    for (const auto& [name, value] : kServerOptions) builder_.AddChannelArgument(name, value);
    builder_.RegisterAsyncGenericService(&service_);
    acceptor_ = builder_.experimental().AddExternalConnectionAcceptor(
        grpc::ServerBuilder::experimental_type::ExternalConnectionType::FROM_FD,
        grpc::InsecureServerCredentials());
    server_ = builder_.BuildAndStart();
    if (server_ == nullptr) return Error("cannot start the gRPC server on port {}", port);
    AwaitCall();
    StartPolling();
    return Ok();
  }

  void Serve(std::string_view method, Check screen, Handler handler) {
    methods_[std::string(method)] = {std::move(screen), std::move(handler)};
  }

  std::unique_ptr<RpcCall> Call(const SocketAddress& server, std::string_view method,
                                const Login& login, Duration patience) {
    auto state = std::make_shared<OutgoingCall>();
    state->Start(OpenChannel(server, credentials_, patience), method, login, *queue_);
    StartPolling();
    return std::make_unique<RpcCall>(std::move(state));
  }

 private:
  struct Method {
    Check screen;
    Handler handler;
  };

  RpcStatus Screen(const Caller& caller, const std::string& name) const {
    const auto method = methods_.find(name);
    if (method == methods_.end()) return {RpcStatus::kUnimplemented, kNoSuchMethod};
    const Status passed = method->second.screen(caller);
    if (passed.ok()) return {};
    return {RpcStatus::kUnauthenticated, std::string(passed.message())};
  }

  // On the port's thread.
  void TakeOver(Fd socket, std::string_view read) {
    const grpc::Slice slice(read.data(), read.size());
    grpc::experimental::ExternalConnectionAcceptor::NewConnectionParameters connection{
        .fd = socket.Release(), .read_buffer = grpc::ByteBuffer(&slice, 1)};
    acceptor_->HandleNewConnection(&connection);
  }

  void StartPolling() {
    if (poller_.joinable()) return;
    poller_ = std::thread([this] {
      pthread_setname_np(pthread_self(), "grpc-poller");
      void* tag = nullptr;
      bool ok = false;
      while (queue_->Next(&tag, &ok)) {
        mailbox_->Put(std::unique_ptr<Completion>(static_cast<Completion*>(tag)), ok);
      }
    });
  }

  void AwaitCall() {
    auto state = std::make_shared<IncomingCall>(census_);
    service_.RequestCall(&state->context(), &state->stream(), queue_.get(), queue_.get(),
                         new Completion([this, state](bool ok) {
                           AwaitCall();
                           if (ok) Dispatch(state);
                         }));
  }

  void Dispatch(const std::shared_ptr<IncomingCall>& state) {
    state->OnStarted();
    auto call = std::make_unique<RpcCall>(state);
    const auto method = methods_.find(state->context().method());
    if (method == methods_.end()) {
      call->Finish({RpcStatus::kUnimplemented, kNoSuchMethod});
    } else if (census_.use_count() > kMaxIncomingCalls) {
      call->Finish({RpcStatus::kResourceExhausted, "too many open calls"});
    } else {
      method->second.handler(IdentifyCaller(state->context()), std::move(call));
    }
  }

  Reactor& reactor_;
  std::shared_ptr<Mailbox> mailbox_;
  std::shared_ptr<void> census_ = std::make_shared<char>();  // Every incoming call holds a copy.
  std::map<std::string, Method> methods_;
  SharedTls tls_;
  RpcCredentials credentials_;
  grpc::ServerBuilder builder_;
  grpc::AsyncGenericService service_;
  std::unique_ptr<grpc::ServerCompletionQueue> queue_;
  std::unique_ptr<grpc::experimental::ExternalConnectionAcceptor> acceptor_;
  std::unique_ptr<grpc::Server> server_;
  std::unique_ptr<ControlPort> port_;
  std::thread poller_;
};

RpcCall::RpcCall(std::shared_ptr<State> state) : state_(std::move(state)) {}
RpcCall::~RpcCall() { state_->Abandon(); }

void RpcCall::Read(OnMessage on_message, OnEnd on_end) {
  state_->Read(std::move(on_message), std::move(on_end));
}
bool RpcCall::Write(std::string_view bytes) { return state_->Write(bytes); }
void RpcCall::Finish(RpcStatus status) { state_->Finish(std::move(status)); }

Rpc::Rpc(Reactor& reactor) {
  StartLibrary();
  runtime_ = std::make_unique<Runtime>(reactor);
}
Rpc::~Rpc() = default;

Status Rpc::UseTls(const TlsContext& tls) { return runtime_->UseTls(tls); }
Status Rpc::Listen(const std::vector<std::string>& bind, int port, Check welcome) {
  return runtime_->Listen(bind, port, std::move(welcome));
}
void Rpc::Serve(std::string_view method, Check screen, Handler handler) {
  runtime_->Serve(method, std::move(screen), std::move(handler));
}
std::unique_ptr<RpcCall> Rpc::Call(const SocketAddress& server, std::string_view method,
                                   const Login& login, Duration patience) {
  return runtime_->Call(server, method, login, patience);
}

}  // namespace redoubt
