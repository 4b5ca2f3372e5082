#include "tests/bench/links.h"

#include <unistd.h>

#include <algorithm>
#include <cerrno>

#include "common/net/address.h"

#include <liburing.h>  // Last, for its macros.

namespace redoubt {
namespace {

constexpr size_t kReadBytes = 16 << 10;
constexpr ErrorText kServerClosed{"the server closed a connection"};

int64_t ReadSize(const char* digits) {
  int64_t size = 0;
  for (; *digits != '\r'; ++digits) size = size * 10 + (*digits - '0');
  return size;
}

io_uring_sqe* NextEntry(io_uring& ring) {
  if (io_uring_sq_space_left(&ring) == 0) io_uring_submit(&ring);
  return io_uring_get_sqe(&ring);
}

ByteBuffer& WireInput(Link& link) { return link.tls ? link.encrypted_in : link.in; }

Status OnArrived(Link& link, size_t bytes) {
  ByteBuffer& wire = WireInput(link);
  wire.Commit(wire.Reserve(0) + bytes);
  if (!link.tls) return Ok();
  REDOUBT_TRY(link.tls->Decode(wire.view(), link.in));
  wire.Clear();
  return Ok();
}

// What the socket is to get for `out`.
Result<std::string_view> WireOutput(Link& link) {
  if (!link.tls) return link.out.view();
  link.tls->outgoing().Clear();
  REDOUBT_TRY(link.tls->Encode(link.out.view()).status());
  return link.tls->outgoing().view();
}

Status Handshake(Link& link) {
  while (true) {
    REDOUBT_TRY(WriteAll(link.socket.get(), link.tls->outgoing().view()));
    link.tls->outgoing().Clear();
    if (link.tls->established()) return Ok();
    const ssize_t got = read(link.socket.get(), WireInput(link).Reserve(kReadBytes), kReadBytes);
    if (got <= 0) return kServerClosed;
    REDOUBT_TRY(OnArrived(link, got));
  }
}

}  // namespace

Status Link::TakeReplies() {
  std::string_view rest = in.view();
  while (!rest.empty()) {
    const auto end = static_cast<size_t>(std::find(rest.begin(), rest.end(), '\n') - rest.begin());
    if (end == rest.size()) break;
    if (rest[0] == '-' || (rest[1] == '-' && rest[0] != ':'))
      return Error("bad reply: {}", rest.substr(0, end));
    const size_t size = end + 1 + (rest[0] == '$' ? ReadSize(&rest[1]) + 2 : 0);
    if (size > rest.size()) break;
    owed += (rest[0] == '*' ? ReadSize(&rest[1]) : 0) - 1;
    rest.remove_prefix(size);
  }
  in.Consume(in.size() - rest.size());
  return Ok();
}

Links::Links() : ring_(std::make_unique<io_uring>()) {}

Links::~Links() {
  if (ring_->ring_fd > 0) io_uring_queue_exit(ring_.get());
}

Status Links::Open(int port, size_t count, const TlsContext* tls) {
  io_uring_params params{
      .cq_entries = 65536,
      .flags = IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN | IORING_SETUP_CQSIZE};
  errno = -io_uring_queue_init_params(4096, ring_.get(), &params);
  if (errno != 0) return ErrnoError("the load generator needs io_uring");
  REDOUBT_TRY_ASSIGN(const auto server, SocketAddress::Resolve("127.0.0.1", port));
  links_.resize(count);
  for (Link& link : links_) {
    link.socket = Fd(socket(AF_INET, SOCK_STREAM, 0));
    if (connect(link.socket.get(), server[0].get(), server[0].size()) != 0)
      return ErrnoError("cannot connect");
    SetNoDelay(link.socket.get());
    if (tls == nullptr) continue;
    link.tls = tls->Connect();
    REDOUBT_TRY(Handshake(link));
  }
  return Ok();
}

Status Links::Send(Link& link) {
  REDOUBT_TRY_ASSIGN(const std::string_view bytes, WireOutput(link));
  io_uring_sqe* entry = NextEntry(*ring_);
  io_uring_prep_send(entry, link.socket.get(), bytes.data(), bytes.size(), MSG_WAITALL);
  entry->flags |= IOSQE_CQE_SKIP_SUCCESS;
  io_uring_sqe_set_data(entry, nullptr);
  return Ok();
}

Status Links::SendNow(Link& link) {
  REDOUBT_TRY_ASSIGN(const std::string_view bytes, WireOutput(link));
  REDOUBT_TRY(WriteAll(link.socket.get(), bytes));
  link.out.Clear();
  return Ok();
}

void Links::Receive(Link& link) {
  ByteBuffer& wire = WireInput(link);
  char* const into = wire.Reserve(link.subscriber ? 4 * kReadBytes : kReadBytes);
  io_uring_sqe* entry = NextEntry(*ring_);
  io_uring_prep_recv(entry, link.socket.get(), into, wire.spare(), 0);
  entry->ioprio |= IORING_RECVSEND_POLL_FIRST;
  io_uring_sqe_set_data(entry, &link);
}

Status Links::Poll(bool wait, OnInput on_input) {
  wait ? io_uring_submit_and_wait(ring_.get(), 1) : io_uring_submit_and_get_events(ring_.get());
  const MonoTime now = MonoClock::now();
  unsigned head = 0;
  unsigned seen = 0;
  io_uring_cqe* completion = nullptr;
  io_uring_for_each_cqe(ring_.get(), head, completion) {
    ++seen;
    auto* link = static_cast<Link*>(io_uring_cqe_get_data(completion));
    if (link == nullptr || completion->res <= 0) return kServerClosed;
    REDOUBT_TRY(OnArrived(*link, completion->res));
    REDOUBT_TRY(on_input(*link, now));
  }
  io_uring_cq_advance(ring_.get(), seen);
  return Ok();
}

}  // namespace redoubt
