#pragma once

#include <functional>
#include <memory>

namespace redoubt {

// A background thread that runs jobs in order. Destroying it waits for those submitted.
class Worker {
 public:
  // `name` shows in top and gdb; at most 15 characters.
  explicit Worker(const char* name);
  ~Worker();

  void Submit(std::function<void()> job);
  // Returns once every job submitted so far has run.
  void Drain();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace redoubt
