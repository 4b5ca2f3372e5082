#include "proto/rpc/link.h"

#include <system_error>

namespace redoubt {
namespace {

constexpr size_t kMaxWaitingMessages = 64;
constexpr Duration kPauseAfterFailure = Millis(20);
constexpr Duration kPauseAfterRefusal = Millis(200);
constexpr Duration kReportInterval = Seconds(1);
// A dying process closes its sockets one by one, so its port may outlive a stream by a moment.
constexpr int kChecksAfterStream = 3;
constexpr Duration kPauseBetweenChecks = Millis(2);
constexpr Duration kLastingStream = Millis(100);

// A Status has no error number, but its text ends with that number's description.
bool IsConnectionRefused(const Status& status) {
  return status.message().ends_with(std::generic_category().message(ECONNREFUSED));
}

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
  if ((waiting_.empty() && checks_left_ == 0) || dialer_.dialing()) return;
  if (checks_left_ > 0) {
    --checks_left_;
    dialer_.Hurry();
  }
  dialer_.Dial([this](Result<Fd> socket) {
    if (!socket.ok()) {
      const bool closed = IsConnectionRefused(socket.status());
      return Fail(closed ? Failure::kPortClosed : Failure::kUnreachable,
                  std::string(socket.status().message()));
    }
    if (waiting_.empty()) return pause_.After(kPauseBetweenChecks, [this] { Connect(); });
    Open(SocketAddress::OfPeer(socket->get()));
  });
}

void Link::Open(const SocketAddress& server) {
  if (server.port() == 0) return Fail(Failure::kUnreachable, "the connection was reset");
  call_ = rpc_.Call(server, kExchangeMethod, login_);
  call_->Read(
      [this, peer_ip = server.host()](const std::string& bytes) {
        last_used_ = MonoClock::now();
        on_message_(bytes, peer_ip);
      },
      [this, opened_at = MonoClock::now()](const RpcStatus& status) {
        if (MonoClock::now() - opened_at > kLastingStream) checks_left_ = kChecksAfterStream;
        const bool refused = status.code == RpcStatus::kUnauthenticated;
        Fail(refused ? Failure::kLoginRefused : Failure::kUnreachable, status.message);
      });
  for (const std::string& bytes : waiting_) call_->Write(bytes);
  waiting_.clear();
}

void Link::Fail(Failure failure, const std::string& reason) {
  call_.reset();
  waiting_.clear();
  if (failure != Failure::kUnreachable) checks_left_ = 0;
  Duration pause = failure == Failure::kLoginRefused ? kPauseAfterRefusal : kPauseAfterFailure;
  if (checks_left_ > 0)
    pause = checks_left_ == kChecksAfterStream ? Duration() : kPauseBetweenChecks;
  pause_.After(pause, [this] { Connect(); });
  // A closed port may start a failover, so that news is never held back.
  if (failure != Failure::kPortClosed) {
    const MonoTime now = MonoClock::now();
    if (now < next_report_) return;
    next_report_ = now + kReportInterval;
  }
  on_failure_(failure, reason);
}

}  // namespace redoubt
