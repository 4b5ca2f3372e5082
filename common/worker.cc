#include "common/worker.h"

#include <pthread.h>

#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>

namespace redoubt {

struct Worker::State {
  void Run() {
    std::unique_lock lock(mutex);
    while (true) {
      changed.wait(lock, [this] { return stopping || !jobs.empty(); });
      if (jobs.empty()) return;
      // The emptied job stays in the queue while it runs, which is what Drain waits on.
      std::function<void()> job = std::move(jobs.front());
      lock.unlock();
      job();
      job = nullptr;
      lock.lock();
      jobs.pop_front();
      changed.notify_all();
    }
  }

  std::mutex mutex;
  std::condition_variable changed;
  std::deque<std::function<void()>> jobs;
  bool stopping = false;
  std::thread thread{[this] { Run(); }};
};

Worker::Worker(const char* name) : state_(std::make_unique<State>()) {
  pthread_setname_np(state_->thread.native_handle(), name);
}

Worker::~Worker() {
  Submit([this] {
    const std::lock_guard lock(state_->mutex);
    state_->stopping = true;
  });
  state_->thread.join();
}

void Worker::Submit(std::function<void()> job) {
  const std::lock_guard lock(state_->mutex);
  state_->jobs.push_back(std::move(job));
  state_->changed.notify_all();
}

void Worker::Drain() {
  std::unique_lock lock(state_->mutex);
  state_->changed.wait(lock, [this] { return state_->jobs.empty(); });
}

}  // namespace redoubt
