// One io_uring for all sockets; needs Linux 6.1.
//
// Each socket has one multishot receive that fills buffers from a shared pool, so an idle
// connection holds no buffer and a busy one is never re-armed. Sends are MSG_DONTWAIT: they finish
// within the system call that submits them, which is one for the whole turn.
//
// A multishot receive takes buffers for as long as its socket has bytes. So a socket that takes
// more than its share, or whose reading is off, loses that receive and is metered: it gets one
// plain read per turn, into memory outside the pool, until it has little to give.
#include <liburing.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/socket.h>

#include <cerrno>
#include <deque>
#include <vector>

#include "common/net/socket_backend.h"

namespace redoubt {
namespace {

constexpr unsigned kSubmissionEntries = 1024;
constexpr unsigned kCompletionEntries = 8192;
// The buffers go round in turn, so all that are in use become resident. More join when they run
// out.
constexpr unsigned kFirstBufferCount = 4;
constexpr unsigned kBufferCount = 512;
// Not a power of two, or the buffers' first lines would all share a few cache sets.
constexpr size_t kBufferBytes = (32 << 10) + 192;
constexpr size_t kPoolRingBytes = kBufferCount * sizeof(io_uring_buf);
// A socket's share of the pool in one turn.
constexpr unsigned kBuffersPerSocket = 8;
constexpr size_t kMeteredReadBytes = 256 << 10;
constexpr size_t kMeteredBytes = 16 * kMeteredReadBytes;
constexpr size_t kPoolBytes = kPoolRingBytes + kBufferCount * kBufferBytes + kMeteredBytes;
constexpr size_t kMaxSendBytes = 64 << 20;
// The kernel hands over a few sockets' worth of work per call.
constexpr int kMaxCallsPerPoll = 8;

enum Operation : uint64_t { kReceive, kSend, kAwaitRoom, kCancel };
constexpr int kOperationShift = 62;

Status FromResult(int result, std::string_view what) {
  errno = -result;
  return result < 0 ? ErrnoError(what) : Ok();
}

class UringBackend : public SocketBackend {
 public:
  using SocketBackend::SocketBackend;

  ~UringBackend() override {
    if (ring_.ring_fd > 0) io_uring_queue_exit(&ring_);
    if (pool_ != MAP_FAILED) munmap(pool_, kPoolBytes);
  }

  Status Open() {
    // Not DEFER_TASKRUN: deferred work does not wake a thread that waits in epoll on the ring, and
    // an eventfd may hear of it only an RCU grace period later.
    io_uring_params params{.cq_entries = kCompletionEntries,
                           .flags = IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_COOP_TASKRUN |
                                    IORING_SETUP_TASKRUN_FLAG | IORING_SETUP_SUBMIT_ALL |
                                    IORING_SETUP_CQSIZE};
    REDOUBT_TRY(FromResult(io_uring_queue_init_params(kSubmissionEntries, &ring_, &params),
                           "io_uring_setup"));
    // A child that kept the ring mapped would keep our sockets open after our death.
    REDOUBT_TRY(FromResult(io_uring_ring_dontfork(&ring_), "madvise"));
    pool_ = mmap(nullptr, kPoolBytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (pool_ == MAP_FAILED || madvise(pool_, kPoolBytes, MADV_DONTFORK) != 0)
      return ErrnoError("mmap");
    io_uring_buf_reg pool{.ring_addr = reinterpret_cast<uintptr_t>(pool_),
                          .ring_entries = kBufferCount};
    REDOUBT_TRY(FromResult(io_uring_register_buf_ring(&ring_, &pool, 0), "io_uring_register"));
    UseBuffers(kFirstBufferCount);
    ReclaimBuffers();
    return Ok();
  }

  std::string_view name() const override { return "uring"; }
  int descriptor() const override { return ring_.ring_fd; }

  Status Add(Connection& connection) override {
    to_arm_.push_back(TokenOf(connection));
    RequestTurn();
    return Ok();
  }

  // Ends the requests in flight, whose references would otherwise keep the socket open.
  void Remove(Connection& connection) override { HangUp(connection); }

  // Turning it off takes effect with the next bytes that arrive.
  void OnReadingChanged(Connection&) override { RequestTurn(); }

  void Poll() override {
    Arm();
    for (int i = 0; i < kMaxCallsPerPoll && (HasWork() || io_uring_sq_ready(&ring_) > 0); ++i) {
      io_uring_submit_and_get_events(&ring_);
    }
    Reap();
    ReadMetered();
  }

  void ReclaimBuffers() override {
    metered_bytes_ = 0;
    streak_ = {};
    if (std::exchange(starved_, false)) UseBuffers(std::min(buffers_in_use_ * 2, kBufferCount));
    auto* ring = static_cast<io_uring_buf_ring*>(pool_);
    int count = 0;
    for (const uint16_t id : lent_)
      io_uring_buf_ring_add(ring, Buffer(id), kBufferBytes, id, kBufferCount - 1, count++);
    io_uring_buf_ring_advance(ring, count);
    lent_.clear();
  }

  void Send(std::span<Connection* const> connections) override {
    for (Connection* connection : connections) {
      // A large value is worth a system call of its own.
      if (CanGather(*connection)) [[unlikely]] {
        if (SendGathered(*connection)) AwaitRoom(*connection);
        continue;
      }
      ++sends_in_flight_;
      const std::string_view bytes = Sendable(*connection).substr(0, kMaxSendBytes);
      io_uring_sqe* entry = NextEntry();
      io_uring_prep_send(entry, connection->fd(), bytes.data(), bytes.size(),
                         MSG_NOSIGNAL | MSG_DONTWAIT);
      Label(entry, kSend, TokenOf(*connection));
    }
    while (sends_in_flight_ > 0) {
      io_uring_submit_and_get_events(&ring_);
      Reap();
    }
    // Nothing else may follow this turn for a long time.
    if (io_uring_sq_ready(&ring_) > 0) io_uring_submit(&ring_);
  }

 private:
  char* Buffer(uint16_t id) const {
    return static_cast<char*>(pool_) + kPoolRingBytes + id * kBufferBytes;
  }

  void UseBuffers(unsigned count) {
    while (buffers_in_use_ < count) lent_.push_back(buffers_in_use_++);
  }

  bool HasWork() const {
    return (__atomic_load_n(ring_.sq.kflags, __ATOMIC_RELAXED) &
            (IORING_SQ_TASKRUN | IORING_SQ_CQ_OVERFLOW)) != 0;
  }

  io_uring_sqe* NextEntry() {
    io_uring_sqe* entry = nullptr;
    while ((entry = io_uring_get_sqe(&ring_)) == nullptr) io_uring_submit(&ring_);
    return entry;
  }

  static void Label(io_uring_sqe* entry, Operation operation, uint64_t token) {
    io_uring_sqe_set_data64(entry, operation << kOperationShift | token);
  }

  // No more at a time than there are buffers: the rest would only run out of them again.
  void Arm() {
    for (size_t room = buffers_in_use_ - lent_.size(); room > 0 && !to_arm_.empty(); --room) {
      const uint64_t token = to_arm_.front();
      to_arm_.pop_front();
      const Connection* connection = FromToken(token);
      if (connection == nullptr) continue;
      io_uring_sqe* entry = NextEntry();
      io_uring_prep_recv_multishot(entry, connection->fd(), nullptr, 0, 0);
      entry->flags |= IOSQE_BUFFER_SELECT;
      entry->buf_group = 0;
      Label(entry, kReceive, token);
    }
    if (!to_arm_.empty()) RequestTurn();
  }

  void ReadMetered() {
    for (size_t left = metered_.size(); left > 0; --left) {
      if (metered_bytes_ + kMeteredReadBytes > kMeteredBytes) return;
      const uint64_t token = metered_.front();
      metered_.pop_front();
      Connection* connection = FromToken(token);
      if (connection == nullptr) continue;
      IsReading(*connection) ? ReadOnce(*connection) : metered_.push_back(token);
    }
  }

  void ReadOnce(Connection& connection) {
    char* const into = Buffer(kBufferCount) + metered_bytes_;
    const ssize_t got = recv(connection.fd(), into, kMeteredReadBytes, MSG_DONTWAIT);
    if (got > 0) {
      metered_bytes_ += got;
      Received(connection, {into, static_cast<size_t>(got)});
    } else if (got == 0 || (errno != EAGAIN && errno != EINTR)) {
      return InputEnded(connection);
    }
    (got >= static_cast<ssize_t>(kBufferBytes) ? metered_ : to_arm_).push_back(TokenOf(connection));
    RequestTurn();
  }

  void Reap() {
    unsigned head = 0;
    unsigned seen = 0;
    io_uring_cqe* completion = nullptr;
    io_uring_for_each_cqe(&ring_, head, completion) {
      ++seen;
      const uint64_t operation = completion->user_data >> kOperationShift;
      Connection* connection = FromToken(completion->user_data & ~(uint64_t{3} << kOperationShift));
      if (operation == kReceive) {
        OnReceive(connection, *completion);
      } else if (operation == kSend) {
        --sends_in_flight_;
        if (connection != nullptr) OnSend(*connection, completion->res);
      } else if (operation == kAwaitRoom && connection != nullptr) {
        Writable(*connection);
      }
    }
    io_uring_cq_advance(&ring_, seen);
  }

  void OnReceive(Connection* connection, const io_uring_cqe& completion) {
    const auto id = static_cast<uint16_t>(completion.flags >> IORING_CQE_BUFFER_SHIFT);
    if ((completion.flags & IORING_CQE_F_BUFFER) != 0) lent_.push_back(id);
    if (connection == nullptr) return;
    if (completion.res > 0) {
      Received(*connection, {Buffer(id), static_cast<size_t>(completion.res)});
    } else if (completion.res != -ENOBUFS && completion.res != -ECANCELED) {
      return InputEnded(*connection);
    }
    const bool goes_on = (completion.flags & IORING_CQE_F_MORE) != 0;
    const bool filled = completion.res == static_cast<int>(kBufferBytes);
    if (goes_on && !filled && IsReading(*connection)) [[likely]]
      return;

    const uint64_t token = TokenOf(*connection);
    if (streak_.token != token) streak_ = {.token = token};
    streak_.buffers += filled ? 1 : 0;
    const bool meter = streak_.buffers >= kBuffersPerSocket || !IsReading(*connection) ||
                       completion.res == -ECANCELED;
    if (!goes_on) {
      starved_ |= completion.res == -ENOBUFS && !meter;
      (meter ? metered_ : to_arm_).push_back(token);
      RequestTurn();
    } else if (meter && !std::exchange(streak_.cancelled, true)) {
      // If this misses the receive, the next turn's bytes lead here again.
      io_uring_sqe* entry = NextEntry();
      io_uring_prep_cancel64(entry, completion.user_data, 0);
      Label(entry, kCancel, token);
    }
  }

  void OnSend(Connection& connection, int result) {
    if (Sent(connection, result, std::min(Sendable(connection).size(), kMaxSendBytes)))
      AwaitRoom(connection);
  }

  void AwaitRoom(Connection& connection) {
    io_uring_sqe* entry = NextEntry();
    io_uring_prep_poll_add(entry, connection.fd(), POLLOUT);
    Label(entry, kAwaitRoom, TokenOf(connection));
  }

  io_uring ring_{};
  void* pool_ = MAP_FAILED;  // The ring of free buffers, the buffers, and the metered bytes.
  std::vector<uint16_t> lent_;
  std::deque<uint64_t> to_arm_;
  std::deque<uint64_t> metered_;
  size_t metered_bytes_ = 0;
  // The buffers that one socket has filled in a row in this turn.
  struct {
    uint64_t token = 0;
    unsigned buffers = 0;
    bool cancelled = false;
  } streak_;
  size_t sends_in_flight_ = 0;
  unsigned buffers_in_use_ = 0;
  bool starved_ = false;
};

}  // namespace

Result<std::unique_ptr<SocketBackend>> MakeUringBackend(Reactor& reactor) {
  auto backend = std::make_unique<UringBackend>(reactor);
  REDOUBT_TRY(backend->Open());
  return backend;
}

}  // namespace redoubt
