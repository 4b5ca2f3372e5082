#include "proto/rpc/link.h"

namespace redoubt {
namespace {

constexpr size_t kMaxWaitingMessages = 64;
constexpr Duration kPauseAfterFailure = Millis(20);
constexpr Duration kPauseAfterRefusal = Millis(200);
constexpr Duration kReportInterval = Seconds(1);

}  // namespace

Link::Link(Reactor& reactor, Rpc& rpc, const std::string& host, int port, OnMessage on_message,
           OnFailure on_failure)
    : rpc_(rpc),
      on_message_(std::move(on_message)),
      on_failure_(std::move(on_failure)),
      dialer_(reactor, host, port, Redialer::Pace::kBackOff),
      pause_(reactor) {}

void Link::Send(std::string bytes, const Login& login) {
  last_used_ = MonoClock::now();
  if (call_ != nullptr && (login != login_ || dialer_.HasMoved())) call_.reset();
  if (std::exchange(login_, login) != login) Hurry();
  if (call_ != nullptr) {
    call_->Write(bytes);
    return;
  }
  if (waiting_.size() == kMaxWaitingMessages) waiting_.pop_front();
  waiting_.push_back(std::move(bytes));
  if (!pause_.pending()) Connect();
}

// A plain socket finds an address that answers. That is far cheaper than a gRPC channel for each
// attempt, and keeps name lookups out of gRPC.
void Link::Connect() {
  if (waiting_.empty() || dialer_.dialing()) return;
  dialer_.Dial([this](Result<Fd> socket) {
    if (!socket.ok()) return Fail(false, std::string(socket.status().message()));
    Open(SocketAddress::OfPeer(socket->get()));
  });
}

void Link::Open(const SocketAddress& server) {
  if (server.port() == 0) return Fail(false, "the connection was reset");
  call_ = rpc_.Call(server, kExchangeMethod, login_);
  call_->Read(
      [this, peer_ip = server.host()](const std::string& bytes) {
        last_used_ = MonoClock::now();
        on_message_(bytes, peer_ip);
      },
      [this](const RpcStatus& status) {
        Fail(status.code == RpcStatus::kUnauthenticated, status.message);
      });
  for (const std::string& bytes : waiting_) call_->Write(bytes);
  waiting_.clear();
}

void Link::Fail(bool refused, const std::string& reason) {
  call_.reset();
  waiting_.clear();
  pause_.After(refused ? kPauseAfterRefusal : kPauseAfterFailure, [this] { Connect(); });
  const MonoTime now = MonoClock::now();
  if (now < next_report_) return;
  next_report_ = now + kReportInterval;
  on_failure_(refused, reason);
}

}  // namespace redoubt
