// epoll in phases: read every ready socket, and later write to every one that has output.
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>
#include <vector>

#include "common/net/socket_backend.h"

namespace redoubt {
namespace {

constexpr size_t kEventsPerTurn = 1024;
constexpr size_t kReadBytes = 128 << 10;
constexpr size_t kArenaBytes = 4 << 20;

class EpollBackend : public SocketBackend {
 public:
  EpollBackend(Reactor& reactor, Fd epoll, void* arena)
      : SocketBackend(reactor), epoll_(std::move(epoll)), arena_(static_cast<char*>(arena)) {}
  ~EpollBackend() override { munmap(arena_, kArenaBytes); }

  std::string_view name() const override { return "epoll"; }
  int descriptor() const override { return epoll_.get(); }

  Status Add(Connection& connection) override {
    if (interest_.size() <= static_cast<size_t>(connection.fd()))
      interest_.resize(connection.fd() + 1);
    return Control(EPOLL_CTL_ADD, connection, EPOLLIN) ? Ok() : ErrnoError("cannot watch a socket");
  }

  // Closing is not enough: a forked child may still have the descriptor.
  void Remove(Connection& connection) override { Control(EPOLL_CTL_DEL, connection, 0); }

  void OnReadingChanged(Connection& connection) override {
    Watch(connection, EPOLLIN, IsReading(connection));
  }

  void Poll() override {
    const int count = epoll_wait(epoll_.get(), events_.data(), events_.size(), 0);
    for (int i = 0; i < count; ++i) {
      Connection* connection = FromToken(events_[i].data.u64);
      if (connection != nullptr) Handle(*connection, events_[i].events);
    }
  }

  void ReclaimBuffers() override { arena_used_ = 0; }

  void Send(std::span<Connection* const> connections) override {
    for (Connection* connection : connections) {
      if (CanGather(*connection) ? SendGathered(*connection) : SendPlain(*connection))
        Watch(*connection, EPOLLOUT, true);
    }
  }

 private:
  bool SendPlain(Connection& connection) {
    const std::string_view bytes = Sendable(connection);
    const ssize_t sent =
        send(connection.fd(), bytes.data(), bytes.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
    return Sent(connection, sent < 0 ? -errno : sent, bytes.size());
  }

  void Handle(Connection& connection, uint32_t events) {
    if ((events & EPOLLOUT) != 0) {
      Watch(connection, EPOLLOUT, false);
      Writable(connection);
    }
    if ((events & (EPOLLIN | EPOLLERR | EPOLLHUP)) == 0) return;
    // TLS ends the input before the socket does, and the peer may still be waiting for replies.
    if (HasInputEnded(connection) && (events & (EPOLLERR | EPOLLHUP)) == 0)
      return Watch(connection, EPOLLIN, false);
    // A socket whose peer has gone is read to its end even while reading is off, as epoll would
    // report it again and again. The kernel's buffer bounds what is left in it.
    HasInputEnded(connection) ? Broken(connection) : Read(connection);
  }

  void Read(Connection& connection) {
    // The socket stays ready, and epoll puts it first next time.
    if (arena_used_ + kReadBytes > kArenaBytes) return;
    char* const into = arena_ + arena_used_;
    const ssize_t got = recv(connection.fd(), into, kReadBytes, MSG_DONTWAIT);
    if (got > 0) {
      arena_used_ += got;
      Received(connection, {into, static_cast<size_t>(got)});
    } else if (got == 0 || (errno != EAGAIN && errno != EINTR)) {
      Watch(connection, EPOLLIN, false);
      InputEnded(connection);
    }
  }

  void Watch(Connection& connection, uint32_t event, bool on) {
    const uint32_t before = interest_[connection.fd()];
    if (!Control(EPOLL_CTL_MOD, connection, on ? before | event : before & ~event))
      connection.Close();
  }

  bool Control(int operation, const Connection& connection, uint32_t interest) {
    interest_[connection.fd()] = interest;
    epoll_event event{.events = interest, .data = {.u64 = TokenOf(connection)}};
    return epoll_ctl(epoll_.get(), operation, connection.fd(), &event) == 0;
  }

  Fd epoll_;
  std::vector<uint8_t> interest_;  // By descriptor.
  std::array<epoll_event, kEventsPerTurn> events_{};
  char* const arena_;
  size_t arena_used_ = 0;
};

}  // namespace

Result<std::unique_ptr<SocketBackend>> MakeEpollBackend(Reactor& reactor) {
  Fd epoll(epoll_create1(EPOLL_CLOEXEC));
  if (!epoll.valid()) return ErrnoError("cannot create an epoll instance");
  // Mapped, since most of it is never touched. From the allocator, all of every reactor's arena
  // would count against `maxmemory`.
  void* const arena =
      mmap(nullptr, kArenaBytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (arena == MAP_FAILED) return ErrnoError("cannot map a receive buffer");
  return std::make_unique<EpollBackend>(reactor, std::move(epoll), arena);
}

}  // namespace redoubt
