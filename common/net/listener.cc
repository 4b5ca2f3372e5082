#include "common/net/listener.h"

#include <netinet/in.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstring>

#include "common/log.h"

namespace redoubt {
namespace {

thread_local bool accepting_yields = false;

// The kernel always gives out the lowest free number, so one this high shows that few are left.
rlim_t FirstReservedDescriptor() {
  constexpr rlim_t kReserved = 32;
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  return limit.rlim_cur - std::min(kReserved, limit.rlim_cur / 8);
}

// Leaves errno at the cause of a failure. A Unix socket gets its `mode` before anybody can connect.
Fd Listen(const SocketAddress& address, int backlog, int mode = 0) {
  Fd fd(socket(address.family(), SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (!fd.valid()) return fd;
  const int on = 1;
  setsockopt(fd.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  if (address.family() == AF_INET6) setsockopt(fd.get(), IPPROTO_IPV6, IPV6_V6ONLY, &on, sizeof on);
  const bool listening = bind(fd.get(), address.get(), address.size()) == 0 &&
                         (mode == 0 || chmod(address.host().c_str(), mode) == 0) &&
                         listen(fd.get(), backlog) == 0;
  return listening ? std::move(fd) : Fd();
}

}  // namespace

Result<Listener::List> Listener::OpenTcp(Reactor& reactor, const std::vector<std::string>& bind,
                                         int port, int backlog, const OnAccept& on_accept) {
  List listeners;
  Status skipped;
  for (const std::string& word : bind) {
    const bool optional = word.starts_with('-');
    std::string host = word.substr(optional ? 1 : 0);
    if (host == "*") host = "0.0.0.0";
    if (host == "::*") host = "::";
    const auto addresses = SocketAddress::Resolve(host, port);
    if (!addresses.ok() && optional) continue;
    REDOUBT_TRY(addresses.status());
    Fd fd = Listen(addresses->front(), backlog);
    const int cause = errno;
    if (fd.valid()) {
      listeners.push_back(std::make_unique<Listener>(reactor, std::move(fd), on_accept));
      continue;
    }
    // Stock configs name ::1, and have to work on a kernel without IPv6.
    const bool no_such_protocol = cause == EAFNOSUPPORT || cause == EPFNOSUPPORT ||
                                  cause == EPROTONOSUPPORT || cause == ESOCKTNOSUPPORT;
    if (optional && (no_such_protocol || cause == EADDRNOTAVAIL)) continue;
    skipped = ErrnoError("cannot listen on " + addresses->front().ToString());
    if (!no_such_protocol) return skipped;
    log::Warning("Skipping an address in 'bind': {}", skipped.message());
  }
  if (listeners.empty()) REDOUBT_TRY(skipped);
  return listeners;
}

Result<std::unique_ptr<Listener>> Listener::OpenUnix(Reactor& reactor, const std::string& path,
                                                     int mode, int backlog,
                                                     const OnAccept& on_accept) {
  REDOUBT_TRY_ASSIGN(const SocketAddress address, SocketAddress::OfPath(path));
  if (struct stat found{}; lstat(path.c_str(), &found) == 0 && S_ISSOCK(found.st_mode))
    unlink(path.c_str());
  Fd fd = Listen(address, backlog, mode);
  if (!fd.valid()) return ErrnoError("cannot listen on " + path);
  auto listener = std::make_unique<Listener>(reactor, std::move(fd), on_accept);
  listener->unix_path_ = path;
  return listener;
}

Listener::Listener(Reactor& reactor, Fd socket, OnAccept on_accept)
    : socket_(std::move(socket)),
      on_accept_(std::move(on_accept)),
      watch_(reactor, socket_.get(), WhileBusy::kRun),
      retry_(reactor, WhileBusy::kRun) {
  Await();
}

Listener::~Listener() {
  if (!unix_path_.empty()) unlink(unix_path_.c_str());
}

void Listener::AwaitNextTurn() { accepting_yields = true; }

void Listener::Await() {
  watch_.WhenReadable([this] { AcceptSome(); });
}

void Listener::AcceptSome() {
  constexpr int kAcceptsPerTurn = 256;
  const rlim_t reserved = FirstReservedDescriptor();
  accepting_yields = false;
  for (int i = 0; i < kAcceptsPerTurn && !accepting_yields; ++i) {
    Fd accepted(accept4(socket_.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
    if (accepted.valid() && static_cast<rlim_t>(accepted.get()) >= reserved) {
      Warn("nearly all the files that may be open are; raise 'ulimit -n'");
    } else if (accepted.valid()) {
      SetNoDelay(accepted.get());
      on_accept_(std::move(accepted));
    } else if (errno == EAGAIN) {
      break;
    } else if (errno != ECONNABORTED && errno != EINTR) {
      // Out of descriptors, most likely. The socket stays readable, so waiting on it would spin.
      Warn(std::strerror(errno));
      return retry_.After(Millis(100), [this] { Await(); });
    }
  }
  Await();
}

void Listener::Warn(std::string_view cause) {
  const MonoTime now = MonoClock::now();
  if (now < next_warning_at_) return;
  next_warning_at_ = now + Seconds(10);
  log::Warning("Cannot accept a connection: {}", cause);
}

}  // namespace redoubt
