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

// The forked child that writes a snapshot while the node goes on. It closes what it inherited, so
// that it keeps no port or connection open, and it dies with its parent.
//
// Invariant: there is at most one child.
// Thread: the reactor's.
class ChildProcess {
 public:
  enum class Purpose { kSave, kTransfer, kAofRewrite };
  // A job runs in the child, where locks that other threads held at the fork are never released. So
  // it must not log.
  using Job = FunctionRef<Status(std::atomic<uint64_t>& keys_written)>;
  using Done = std::function<void(Status)>;

  // `on_fork` runs in the parent, before and after each fork. `on_ended` runs after every `done`.
  ChildProcess(Reactor& reactor, Keyspace& keyspace, InfoRegistry& info, LatencyMonitor& latency,
               std::function<void(bool begins)> on_fork, std::function<void()> on_ended);
  ~ChildProcess();

  bool running() const { return pid_ != 0; }
  bool running(Purpose purpose) const { return running() && purpose_ == purpose; }
  uint64_t keys_written() const;
  // The seconds since the child with this purpose started, or -1 if there is none.
  int64_t SecondsRunning(Purpose purpose) const;
  // The bytes that copy-on-write duplicated while the last child with this purpose ran.
  uint64_t last_copied_bytes(Purpose purpose) const { return copied_[static_cast<int>(purpose)]; }

  // `kept_fd` stays open in the child, unless it is -1. On an error `done` never runs.
  Status Start(Purpose purpose, int kept_fd, Job job, Done done);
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
  std::function<void()> on_ended_;
  Shared* shared_;
  pid_t pid_ = 0;
  Purpose purpose_ = Purpose::kSave;
  Done done_;
  // A pipe whose other end only the child holds: it becomes readable when the child is gone.
  Fd lifeline_;
  std::optional<FdWatch> watch_;
  MonoTime started_;
  uint64_t total_keys_ = 0;
  uint64_t copied_[3] = {};
  uint64_t forks_ = 0;
  int64_t fork_micros_ = 0;
};

}  // namespace redoubt
