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
  ~GrowthBudget() { current_ = outer_; }

  static bool Allows(size_t bytes) { return current_ == nullptr || current_->fits_(bytes); }

 private:
  static inline thread_local const GrowthBudget* current_ = nullptr;
  std::function<bool(size_t bytes)> fits_;
  const GrowthBudget* outer_;
};

}  // namespace redoubt
