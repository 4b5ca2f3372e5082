#pragma once

#include <sys/types.h>

#include <atomic>
#include <cstdint>
#include <functional>
#include <optional>

#include "common/file.h"
#include "common/function_ref.h"
#include "common/net/reactor.h"
#include "common/result.h"

namespace redoubt {

class InfoRegistry;
class Keyspace;
class LatencyMonitor;

// The child that writes a snapshot under `snapshot-mode fork`. It closes what it inherited, so
// that it keeps no port or connection open, and it dies with its parent.
//
// Invariant: there is at most one child.
// Thread: the reactor's.
class ChildProcess {
 public:
  static constexpr ErrorText kCancelled{"it was cancelled"};

  // A job runs in the child, where locks that other threads held at the fork are never released. So
  // it must not log.
  using Job = FunctionRef<Status(std::atomic<uint64_t>& keys_written)>;
  using Done = std::function<void(Status)>;

  // `on_fork` runs in the parent, before and after each fork.
  ChildProcess(Reactor& reactor, Keyspace& keyspace, InfoRegistry& info, LatencyMonitor& latency,
               std::function<void(bool begins)> on_fork);
  ~ChildProcess();

  bool running() const { return pid_ != 0; }
  uint64_t keys_written() const;
  // The bytes that copy-on-write duplicated while the last child ran.
  uint64_t copied_bytes() const;

  // `kept_fd` stays open in the child, unless it is -1. On an error `done` never runs.
  Status Start(int kept_fd, Job job, Done done);
  // Kills the child and waits for it to exit. Its `done` runs with an error for which
  // IsCancellation is true.
  void Kill();
  static bool IsCancellation(const Status& status);

 private:
  struct Shared;

  [[noreturn]] void RunChild(pid_t parent, int lifeline, int kept_fd, Job job);
  Status Reap();
  void Finish(const Status& status);
  void Report(InfoRegistry& info);

  Reactor& reactor_;
  Keyspace& keyspace_;
  LatencyMonitor& latency_;
  std::function<void(bool begins)> on_fork_;
  Shared* shared_;
  pid_t pid_ = 0;
  Done done_;
  // A pipe whose other end only the child holds: it becomes readable when the child is gone.
  Fd lifeline_;
  std::optional<FdWatch> watch_;
  uint64_t forks_ = 0;
  int64_t fork_micros_ = 0;
};

}  // namespace redoubt
