#include "sentinel/server/hook_runner.h"

#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>

#include "common/log.h"

namespace redoubt {
namespace {

constexpr size_t kMaxJobs = 256;
constexpr size_t kMaxRunning = 16;
constexpr int kMaxAttempts = 10;
constexpr Duration kTimeLimit = Seconds(60);
constexpr Duration kFirstRetryDelay = Seconds(30);
constexpr Duration kCheckInterval = Millis(50);

// In a process group of its own, with none of our sockets, and with SIGPIPE as usual.
Result<pid_t> Spawn(std::vector<std::string>& words) {
  std::vector<char*> argv(words.size() + 1);
  std::ranges::transform(words, argv.begin(), [](std::string& word) { return word.data(); });
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);
  sigset_t all;
  sigfillset(&all);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setsigdefault(&attributes, &all);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETPGROUP);
  pid_t pid = 0;
  const int error = posix_spawn(&pid, argv[0], &files, &attributes, argv.data(), environ);
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  if (error == 0) return pid;
  errno = error;
  return ErrnoError("Cannot run the script " + words[0]);
}

}  // namespace

HookRunner::HookRunner(Reactor& reactor) : timer_(reactor) {}

size_t HookRunner::running() const {
  return std::ranges::count_if(jobs_, [](const Job& job) { return job.pid != 0; });
}

void HookRunner::Schedule(std::vector<std::string> argv) {
  if (jobs_.size() == kMaxJobs) {
    const auto oldest = std::ranges::find(jobs_, 0, &Job::pid);
    log::Warning("Too many scripts are waiting; dropping a run of {}", oldest->argv[0]);
    jobs_.erase(oldest);
  }
  jobs_.push_back({.argv = std::move(argv), .at = MonoClock::now()});
  // The scripts start a little later, so that the messages of a failover go out first.
  if (!timer_.pending()) timer_.After(Millis(1), [this] { Advance(); });
}

void HookRunner::Advance() {
  const MonoTime now = MonoClock::now();
  for (auto job = jobs_.begin(); job != jobs_.end();) {
    const bool due = job->pid == 0 && job->at <= now && running() < kMaxRunning;
    const bool keep = due ? Start(*job, now) : job->pid == 0 || Check(*job, now);
    job = keep ? std::next(job) : jobs_.erase(job);
  }
  if (!jobs_.empty()) timer_.After(kCheckInterval, [this] { Advance(); });
}

bool HookRunner::Start(Job& job, MonoTime now) {
  const Result<pid_t> pid = Spawn(job.argv);
  if (!pid.ok()) {
    log::Warning("{}", pid.status().message());
    return false;
  }
  job.pid = *pid;
  job.at = now;
  ++job.attempts;
  return true;
}

bool HookRunner::Check(Job& job, MonoTime now) {
  int status = 0;
  if (waitpid(job.pid, &status, WNOHANG) == 0) {
    if (now - job.at > kTimeLimit) kill(-job.pid, SIGKILL);
    return true;
  }
  if (status == 0) return false;
  const bool signalled = WIFSIGNALED(status);
  const bool again = (signalled || WEXITSTATUS(status) == 1) && job.attempts < kMaxAttempts;
  log::Warning("The script {} ended with {} {}{}", job.argv[0], signalled ? "signal" : "status",
               signalled ? WTERMSIG(status) : WEXITSTATUS(status),
               again ? ", and will run again" : "");
  job.pid = 0;
  job.at = now + kFirstRetryDelay * (1 << (job.attempts - 1));
  return again;
}

}  // namespace redoubt
