#include "common/resp/blocking_link.h"

#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <future>
#include <thread>

#include "common/function_ref.h"
#include "common/net/address.h"

namespace redoubt {
namespace {

// Far enough to be never, and near enough not to overflow the clock.
constexpr Millis kLongestTimeout{INT32_MAX};

// A socket's own time limit would start again after each interruption, of which a thread with an
// io_uring has one for every request that arrives.
Status AwaitSocket(int fd, short event, MonoTime deadline, std::string_view what) {
  while (true) {
    const Millis left = std::max(std::chrono::ceil<Millis>(deadline - MonoClock::now()), Millis(0));
    pollfd watched{.fd = fd, .events = event};
    const int ready = poll(&watched, 1, static_cast<int>(left.count()));
    if (ready > 0) return Ok();
    if (ready < 0 && errno != EINTR) return ErrnoError(what);
    if (ready == 0 || left == Millis(0)) return Error("{}: timed out", what);
  }
}

// Repeats a send or a receive until the socket is ready for it.
Result<size_t> TransferWithin(Millis timeout, int fd, short event, std::string_view what,
                              FunctionRef<ssize_t()> transfer) {
  const MonoTime deadline = MonoClock::now() + timeout;
  while (true) {
    if (const ssize_t bytes = transfer(); bytes >= 0) return static_cast<size_t>(bytes);
    if (errno != EAGAIN && errno != EINTR) return ErrnoError(what);
    REDOUBT_TRY(AwaitSocket(fd, event, deadline, what));
  }
}

// A lookup cannot be cut short, so one that takes too long is left to end by itself.
Result<std::vector<SocketAddress>> ResolveWithin(Millis timeout, const std::string& host,
                                                 int port) {
  constexpr int kMaxLookups = 64;
  static std::atomic<int> lookups = 0;
  if (auto literal = SocketAddress::Resolve(host, port, /*numeric_only=*/true); literal.ok())
    return literal;
  if (lookups >= kMaxLookups) return Error("cannot resolve {}: the name service hangs", host);
  ++lookups;
  std::packaged_task lookup([host, port] {
    auto addresses = SocketAddress::Resolve(host, port);
    --lookups;
    return addresses;
  });
  auto found = lookup.get_future();
  std::thread(std::move(lookup)).detach();
  if (found.wait_for(timeout) != std::future_status::ready)
    return Error("cannot resolve {}: timed out", host);
  return found.get();
}

Result<Fd> ConnectBy(MonoTime deadline, const SocketAddress& address) {
  constexpr std::string_view kWhat = "cannot connect";
  Fd peer(socket(address.family(), SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (!peer.valid() || (connect(peer.get(), address.get(), address.size()) != 0 &&
                        errno != EINPROGRESS && errno != EINTR))
    return ErrnoError(kWhat);
  REDOUBT_TRY(AwaitSocket(peer.get(), POLLOUT, deadline, kWhat));
  int error = 0;
  socklen_t size = sizeof error;
  getsockopt(peer.get(), SOL_SOCKET, SO_ERROR, &error, &size);
  errno = error;
  if (error != 0) return ErrnoError(kWhat);
  SetNoDelay(peer.get());
  return peer;
}

}  // namespace

Result<BlockingLink> BlockingLink::Connect(const std::string& host, int port, Millis timeout,
                                           std::unique_ptr<StreamFilter> filter) {
  timeout = std::min(timeout, kLongestTimeout);
  const MonoTime deadline = MonoClock::now() + timeout;
  REDOUBT_TRY_ASSIGN(const auto addresses, ResolveWithin(timeout, host, port));
  Status failure = Error("{} has no address", host);
  auto untried = std::ssize(addresses);
  for (const SocketAddress& address : addresses) {
    // An address that is silent leaves time for the others.
    const MonoTime now = MonoClock::now();
    Result<Fd> peer = ConnectBy(now + (deadline - now) / untried--, address);
    if (peer.ok()) return BlockingLink(*std::move(peer), timeout, std::move(filter));
    failure = peer.status();
  }
  return failure;
}

Status BlockingLink::Send(std::string_view bytes) {
  if (filter_ == nullptr) return SendRaw(bytes);
  while (!bytes.empty()) {
    REDOUBT_TRY_ASSIGN(const size_t taken, filter_->Encode(bytes));
    bytes.remove_prefix(taken);
    REDOUBT_TRY(SendOutgoing());
    if (!filter_->established()) REDOUBT_TRY(ReceiveMore());
  }
  return Ok();
}

Status BlockingLink::SendRaw(std::string_view bytes) {
  while (!bytes.empty()) {
    const auto send_some = [&] {
      return send(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
    };
    REDOUBT_TRY_ASSIGN(const size_t sent,
                       TransferWithin(timeout_, socket_.get(), POLLOUT, "cannot send", send_some));
    bytes.remove_prefix(sent);
  }
  return Ok();
}

Status BlockingLink::SendOutgoing() {
  REDOUBT_TRY(SendRaw(filter_->outgoing().view()));
  filter_->outgoing().Clear();
  return Ok();
}

Status BlockingLink::ReceiveMore() {
  constexpr size_t kPieceBytes = 64 << 10;
  ByteBuffer& arrived = filter_ != nullptr ? undecoded_ : input_;
  char* const space = arrived.Reserve(kPieceBytes);
  const auto receive = [&] { return recv(socket_.get(), space, kPieceBytes, 0); };
  REDOUBT_TRY_ASSIGN(const size_t got,
                     TransferWithin(timeout_, socket_.get(), POLLIN, "no answer", receive));
  if (got == 0) return Error("it closed the connection");
  arrived.Commit(space + got);
  if (filter_ == nullptr) return Ok();
  REDOUBT_TRY(filter_->Decode(undecoded_.view(), input_));
  undecoded_.Clear();
  return SendOutgoing();
}

Result<RespValue> BlockingLink::Receive(size_t max_bytes) {
  while (true) {
    std::string_view rest = input_.view();
    REDOUBT_TRY_ASSIGN(std::optional<RespValue> reply, ParseReply(rest));
    if (reply) {
      input_.Consume(input_.size() - rest.size());
      return *std::move(reply);
    }
    if (input_.size() >= max_bytes) return Error("its reply is longer than {} bytes", max_bytes);
    REDOUBT_TRY(ReceiveMore());
  }
}

Result<std::string> BlockingLink::ReceiveLine() {
  constexpr size_t kMaxLineBytes = 4 << 10;
  size_t length = 0;
  while ((length = input_.view().substr(0, kMaxLineBytes).find('\n')) == std::string_view::npos) {
    if (input_.size() >= kMaxLineBytes) return Error("it sends a line that does not end");
    REDOUBT_TRY(ReceiveMore());
  }
  std::string line(input_.view().substr(0, length));
  input_.Consume(length + 1);
  if (line.ends_with('\r')) line.pop_back();
  return line;
}

}  // namespace redoubt
