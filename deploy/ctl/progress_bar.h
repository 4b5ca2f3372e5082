#pragma once

#include <string_view>

#include "common/clock.h"

namespace redoubt::ctl {

// One line on standard error, if that is a terminal. It is gone with the object.
class ProgressBar {
 public:
  ProgressBar();
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;
  ~ProgressBar();

  // Whether it is time to show it again.
  bool due() const { return visible_ && MonoClock::now() >= next_at_; }
  void Show(double fraction, std::string_view caption);

 private:
  bool visible_;
  MonoTime next_at_;
};

}  // namespace redoubt::ctl
