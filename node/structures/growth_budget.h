#pragma once

#include <cstddef>
#include <functional>
#include <utility>

namespace redoubt {

// While one lives, the hash tables that its thread changes ask it before they double. One that is
// refused goes on with longer chains, up to twice its usual load.
class GrowthBudget {
 public:
  explicit GrowthBudget(std::function<bool(size_t bytes)> fits)
      : fits_(std::move(fits)), outer_(std::exchange(current_, this)) {}
  GrowthBudget(const GrowthBudget&) = delete;
  GrowthBudget& operator=(const GrowthBudget&) = delete;
  // Several nodes in one thread may end in any order.
  ~GrowthBudget() {
    GrowthBudget** link = &current_;
    while (*link != this) link = &(*link)->outer_;
    *link = outer_;
  }

  static bool Allows(size_t bytes) { return current_ == nullptr || current_->fits_(bytes); }

 private:
  static inline thread_local GrowthBudget* current_ = nullptr;
  std::function<bool(size_t bytes)> fits_;
  GrowthBudget* outer_;
};

}  // namespace redoubt
