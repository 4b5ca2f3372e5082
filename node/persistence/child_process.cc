#include "node/persistence/child_process.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <csignal>
#include <cstring>

#include "node/engine/info_registry.h"
#include "node/keyspace/keyspace.h"
#include "node/monitoring/latency_monitor.h"

namespace redoubt {

// A page of memory that the parent and the child share.
struct ChildProcess::Shared {
  std::atomic<uint64_t> keys_written = 0;
  uint64_t copied_bytes = 0;
  std::array<char, 1024> error{};
};

namespace {

void CloseRange(int first, int last) {
  if (first > last || close_range(first, last, 0) == 0) return;
  // Older kernels, and some container profiles, lack the call.
  const long limit = std::min<long>(last, sysconf(_SC_OPEN_MAX));
  for (int fd = first; fd <= limit; ++fd) close(fd);
}

void CloseAllBut(int one, int other) {
  int first = STDERR_FILENO + 1;
  for (const int kept : {std::min(one, other), std::max(one, other)}) {
    CloseRange(first, kept - 1);
    first = std::max(first, kept + 1);
  }
  CloseRange(first, INT32_MAX);
}

// The inherited handlers would forward the child's signals to the parent. Signals that the parent
// ignores stay ignored.
void DropSignalHandlers() {
  for (const int number : {SIGTERM, SIGINT, SIGUSR1}) signal(number, SIG_DFL);
}

uint64_t PrivateDirtyBytes() {
  constexpr std::string_view kLabel = "Private_Dirty:";
  const Result<std::string> text = ReadFile("/proc/self/smaps_rollup", 64 << 10);
  const size_t at = text.ok() ? text->find(kLabel) : std::string::npos;
  if (at == std::string::npos) return 0;
  return std::strtoull(text->c_str() + at + kLabel.size(), nullptr, 10) << 10;
}

}  // namespace

ChildProcess::ChildProcess(Reactor& reactor, Keyspace& keyspace, InfoRegistry& info,
                           LatencyMonitor& latency, std::function<void(bool begins)> on_fork)
    : reactor_(reactor), keyspace_(keyspace), latency_(latency), on_fork_(std::move(on_fork)) {
  void* const page =
      mmap(nullptr, sizeof(Shared), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  REDOUBT_CHECK(page != MAP_FAILED);
  shared_ = new (page) Shared;
  Report(info);
}

ChildProcess::~ChildProcess() {
  if (running()) {
    kill(pid_, SIGKILL);
    TEMP_FAILURE_RETRY(waitpid(pid_, nullptr, 0));
  }
  munmap(shared_, sizeof(Shared));
}

uint64_t ChildProcess::keys_written() const { return running() ? shared_->keys_written.load() : 0; }

uint64_t ChildProcess::copied_bytes() const { return shared_->copied_bytes; }

Status ChildProcess::Start(int kept_fd, Job job, Done done) {
  if (running()) return ErrorText{"another child process is running"};
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) return ErrnoError("cannot make a pipe");
  Fd ours(ends[0]);
  const Fd theirs(ends[1]);
  new (shared_) Shared;

  const pid_t parent = getpid();
  on_fork_(true);
  const MonoTime started = MonoClock::now();
  const pid_t pid = fork();
  if (pid == 0) RunChild(parent, theirs.get(), kept_fd, job);
  const Status forked = pid < 0 ? ErrnoError("cannot fork") : Ok();
  const Duration took = MonoClock::now() - started;
  on_fork_(false);
  REDOUBT_TRY(forked);
  fork_micros_ = ToMicros(took);
  latency_.Record("fork", Micros(fork_micros_));
  ++forks_;

  pid_ = pid;
  done_ = std::move(done);
  keyspace_.access().frozen = true;
  lifeline_ = std::move(ours);
  // A full sync ends only when its child has, and the replica would not wait for a slow script.
  watch_.emplace(reactor_, lifeline_.get(), WhileBusy::kRun).WhenReadable([this] {
    Finish(Reap());
  });
  return Ok();
}

void ChildProcess::RunChild(pid_t parent, int lifeline, int kept_fd, Job job) {
  DropSignalHandlers();
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (getppid() != parent) _exit(1);
  prctl(PR_SET_NAME, "redoubt-save");
  CloseAllBut(lifeline, kept_fd);

  const Status status = job(shared_->keys_written);
  // Close it before exiting, so that its reader does not wait while the kernel frees this process's
  // memory.
  if (kept_fd >= 0) close(kept_fd);
  status.message().copy(shared_->error.data(), shared_->error.size() - 1);
  shared_->copied_bytes = PrivateDirtyBytes();
  _exit(status.ok() ? 0 : 1);
}

void ChildProcess::Kill() {
  if (!running()) return;
  kill(pid_, SIGKILL);
  static_cast<void>(Reap());
  Finish(kCancelled);
}

bool ChildProcess::IsCancellation(const Status& status) {
  return status.message() == kCancelled.text;
}

Status ChildProcess::Reap() {
  int how = 0;
  while (waitpid(pid_, &how, 0) < 0) {
    if (errno != EINTR) return ErrnoError("cannot learn how the child ended");
  }
  // As in Redis, this is how an operator stops a save without making it a failure.
  if (WIFSIGNALED(how) && WTERMSIG(how) == SIGUSR1) return kCancelled;
  if (WIFSIGNALED(how)) return Error("the child was ended by signal {}", WTERMSIG(how));
  return WEXITSTATUS(how) == 0 ? Ok() : Error("{}", shared_->error.data());
}

void ChildProcess::Finish(const Status& status) {
  pid_ = 0;
  watch_.reset();
  lifeline_ = Fd();
  keyspace_.access().frozen = false;
  std::exchange(done_, nullptr)(status);
}

void ChildProcess::Report(InfoRegistry& info) {
  info.Add("stats", [this](InfoWriter& out) {
    out.Field("latest_fork_usec", fork_micros_);
    out.Field("total_forks", forks_);
  });
  info.OnResetStats([this] { forks_ = fork_micros_ = 0; });
}

}  // namespace redoubt
