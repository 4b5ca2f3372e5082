#include "common/net/dialer.h"

#include <cerrno>
#include <mutex>
#include <thread>

namespace redoubt {

// Shared with the thread that resolves, which may outlive the Dialer and even the reactor.
struct Dialer::Lookup {
  std::mutex mutex;
  Dialer* dialer = nullptr;  // Only the reactor's thread changes it.

  static void Deliver(const std::shared_ptr<Lookup>& self,
                      const Result<std::vector<SocketAddress>>& addresses) {
    const std::lock_guard lock(self->mutex);
    if (self->dialer == nullptr) return;
    self->dialer->reactor_.Post([self, addresses] {
      if (self->dialer != nullptr) self->dialer->OnResolved(addresses);
    });
  }
};

Dialer::Dialer(Reactor& reactor, const std::string& host, int port, Duration timeout, Done done)
    : reactor_(reactor),
      done_(std::move(done)),
      timeout_(reactor),
      lookup_(std::make_shared<Lookup>()) {
  lookup_->dialer = this;
  timeout_.After(
      timeout, [this, host, port] { Finish(Error("timed out connecting to {}:{}", host, port)); });
  if (const auto literal = SocketAddress::Resolve(host, port, /*numeric_only=*/true);
      literal.ok()) {
    Lookup::Deliver(lookup_, literal);
  } else {
    std::thread([lookup = lookup_, host, port] {
      Lookup::Deliver(lookup, SocketAddress::Resolve(host, port));
    }).detach();
  }
}

Dialer::~Dialer() {
  const std::lock_guard lock(lookup_->mutex);
  lookup_->dialer = nullptr;
}

void Dialer::OnResolved(Result<std::vector<SocketAddress>> addresses) {
  if (done_ == nullptr) return;
  if (!addresses.ok()) return Finish(addresses.status());
  addresses_ = *std::move(addresses);
  TryNext(Error("the name has no address"));
}

void Dialer::TryNext(Status last_failure) {
  watch_.reset();
  while (tried_ < addresses_.size()) {
    const SocketAddress& address = addresses_[tried_++];
    socket_ = Fd(socket(address.family(), SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    if (socket_.valid() &&
        (connect(socket_.get(), address.get(), address.size()) == 0 || errno == EINPROGRESS)) {
      watch_ = std::make_unique<FdWatch>(reactor_, socket_.get());
      return watch_->WhenWritable([this] { OnConnected(); });
    }
    last_failure = ErrnoError("cannot connect to " + address.ToString());
  }
  Finish(std::move(last_failure));
}

void Dialer::OnConnected() {
  int error = 0;
  socklen_t size = sizeof error;
  getsockopt(socket_.get(), SOL_SOCKET, SO_ERROR, &error, &size);
  if (error != 0) {
    const std::string what = "cannot connect to " + addresses_[tried_ - 1].ToString();
    errno = error;
    return TryNext(ErrnoError(what));
  }
  SetNoDelay(socket_.get());
  Finish(std::move(socket_));
}

void Dialer::Finish(Result<Fd> result) {
  timeout_.Cancel();
  watch_.reset();
  std::exchange(done_, nullptr)(std::move(result));
}

}  // namespace redoubt
