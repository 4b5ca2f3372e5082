#pragma once

#include <sys/types.h>

#include <list>
#include <string>
#include <vector>

#include "common/net/reactor.h"

namespace redoubt {

// Runs notification and client-reconfig scripts, without a shell, by Redis Sentinel's rules: exit
// status 1 or a signal means "try again later", and a script has a minute.
//
// Thread: the reactor's.
class HookRunner {
 public:
  struct Job {
    std::vector<std::string> argv;
    pid_t pid = 0;  // 0 while it waits.
    MonoTime at;    // When it started, or may start.
    int attempts = 0;
  };

  explicit HookRunner(Reactor& reactor);

  // If too many wait, the oldest gives way.
  void Schedule(std::vector<std::string> argv);

  const std::list<Job>& jobs() const { return jobs_; }
  size_t running() const;

 private:
  void Advance();
  // These return false if the job is over.
  static bool Check(Job& job, MonoTime now);
  static bool Start(Job& job, MonoTime now);

  std::list<Job> jobs_;
  Timer timer_;
};

}  // namespace redoubt
