// A closed-loop load generator for loopback, cheap enough to saturate a server from one core.
//
//   redoubt-load PORT PATTERN CONNECTIONS PIPELINE KEYS SECONDS
//
// workload.h describes PATTERN. It prints one line of JSON; the latencies are those of whole
// pipelines. An error reply or a null ends it with a failure, so a figure is always of real work.
#include <algorithm>
#include <cerrno>
#include <cstdio>

#include "common/clock.h"
#include "common/file.h"
#include "common/net/address.h"
#include "common/numbers.h"
#include "tests/bench/workload.h"

#include <liburing.h>  // Last, for its macros.

namespace redoubt {
namespace {

constexpr size_t kReadBytes = 16 << 10;

struct Link {
  Fd socket;
  ByteBuffer out;
  ByteBuffer in;
  // Replies, and elements of replies, that are still to come.
  int64_t owed = 0;
  int64_t batch = 0;
  MonoTime sent_at;
};

int64_t ReadSize(const char* digits) {
  int64_t size = 0;
  for (; *digits != '\r'; ++digits) size = size * 10 + (*digits - '0');
  return size;
}

Status TakeReplies(Link& link) {
  std::string_view rest = link.in.view();
  while (!rest.empty()) {
    const auto end = static_cast<size_t>(std::find(rest.begin(), rest.end(), '\n') - rest.begin());
    if (end == rest.size()) break;
    if (rest[0] == '-' || (rest[1] == '-' && rest[0] != ':'))
      return Error("bad reply: {}", rest.substr(0, end));
    const size_t size = end + 1 + (rest[0] == '$' ? ReadSize(&rest[1]) + 2 : 0);
    if (size > rest.size()) break;
    link.owed += (rest[0] == '*' ? ReadSize(&rest[1]) : 0) - 1;
    rest.remove_prefix(size);
  }
  link.in.Consume(link.in.size() - rest.size());
  return Ok();
}

class Load {
 public:
  Load(Workload workload, int64_t pipeline) : workload_(std::move(workload)), pipeline_(pipeline) {}

  Status Connect(int port, size_t count) {
    errno =
        -io_uring_queue_init(4096, &ring_, IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN);
    if (errno != 0) return ErrnoError("the load generator needs io_uring");
    REDOUBT_TRY_ASSIGN(const auto server, SocketAddress::Resolve("127.0.0.1", port));
    links_.resize(count);
    for (Link& link : links_) {
      link.socket = Fd(socket(AF_INET, SOCK_STREAM, 0));
      if (connect(link.socket.get(), server[0].get(), server[0].size()) != 0)
        return ErrnoError("cannot connect");
      SetNoDelay(link.socket.get());
    }
    return Ok();
  }

  Status Run(Duration length) {
    const MonoTime start = MonoClock::now();
    stop_at_ = start + length;
    for (Link& link : links_) SendBatch(link, start);
    while (busy_ > 0) {
      io_uring_submit_and_wait(&ring_, 1);
      const MonoTime now = MonoClock::now();
      unsigned head = 0;
      unsigned seen = 0;
      io_uring_cqe* completion = nullptr;
      io_uring_for_each_cqe(&ring_, head, completion) {
        ++seen;
        auto* link = static_cast<Link*>(io_uring_cqe_get_data(completion));
        if (link == nullptr || completion->res <= 0) return Error("the server closed a connection");
        REDOUBT_TRY(OnReceived(*link, completion->res, now));
      }
      io_uring_cq_advance(&ring_, seen);
    }
    if (micros_.empty()) return Error("nothing was sent");
    Report(MonoClock::now() - start);
    return Ok();
  }

 private:
  io_uring_sqe* NextEntry() {
    if (io_uring_sq_space_left(&ring_) == 0) io_uring_submit(&ring_);
    return io_uring_get_sqe(&ring_);
  }

  void SendBatch(Link& link, MonoTime now) {
    if (now >= stop_at_ || workload_.finished()) return;
    link.out.Clear();
    for (link.batch = 0; link.batch < pipeline_ && !workload_.finished(); ++link.batch)
      workload_.Append(link.out);
    link.owed = link.batch;
    link.sent_at = now;
    ++busy_;
    io_uring_sqe* entry = NextEntry();
    io_uring_prep_send(entry, link.socket.get(), link.out.view().data(), link.out.size(),
                       MSG_WAITALL);
    entry->flags |= IOSQE_CQE_SKIP_SUCCESS;
    io_uring_sqe_set_data(entry, nullptr);
    Receive(link);
  }

  void Receive(Link& link) {
    char* const into = link.in.Reserve(kReadBytes);
    io_uring_sqe* entry = NextEntry();
    io_uring_prep_recv(entry, link.socket.get(), into, link.in.spare(), 0);
    entry->ioprio |= IORING_RECVSEND_POLL_FIRST;
    io_uring_sqe_set_data(entry, &link);
  }

  Status OnReceived(Link& link, size_t bytes, MonoTime now) {
    link.in.Commit(link.in.Reserve(0) + bytes);
    REDOUBT_TRY(TakeReplies(link));
    if (link.owed > 0) {
      Receive(link);
      return Ok();
    }
    --busy_;
    requests_ += link.batch;
    micros_.push_back(ToMicros(now - link.sent_at));
    SendBatch(link, now);
    return Ok();
  }

  void Report(Duration elapsed) {
    std::sort(micros_.begin(), micros_.end());
    const auto at = [this](size_t permille) {
      return micros_[(micros_.size() - 1) * permille / 1000];
    };
    fmt::print(
        R"({{"requests": {}, "seconds": {:.4f}, "p50_us": {}, "p99_us": {}, "p999_us": {}, "max_us": {}}})"
        "\n",
        requests_, std::chrono::duration<double>(elapsed).count(), at(500), at(990), at(999),
        at(1000));
  }

  Workload workload_;
  int64_t pipeline_;
  io_uring ring_{};
  std::vector<Link> links_;
  MonoTime stop_at_;
  size_t busy_ = 0;
  uint64_t requests_ = 0;
  std::vector<uint32_t> micros_;
};

Status Main(int argc, char** argv) {
  constexpr ErrorText kUsage{"usage: redoubt-load PORT PATTERN CONNECTIONS PIPELINE KEYS SECONDS"};
  if (argc != 7) return kUsage;
  const auto number = [argv](int index) { return ParseInteger(argv[index]).value_or(0); };
  const double seconds = ParseDouble(argv[6]).value_or(0);
  if (std::min({number(1), number(3), number(4), number(5)}) <= 0 || seconds <= 0 ||
      seconds > 86400)
    return kUsage;
  REDOUBT_TRY_ASSIGN(Workload workload, Workload::Parse(argv[2], number(5)));
  Load load(std::move(workload), number(4));
  REDOUBT_TRY(load.Connect(static_cast<int>(number(1)), number(3)));
  return load.Run(Millis(static_cast<int64_t>(seconds * 1000)));
}

}  // namespace
}  // namespace redoubt

int main(int argc, char** argv) {
  const redoubt::Status status = redoubt::Main(argc, argv);
  if (!status.ok()) fmt::print(stderr, "redoubt-load: {}\n", status.message());
  return status.ok() ? 0 : 1;
}
