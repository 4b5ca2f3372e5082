#include "deploy/ctl/progress_bar.h"

#include <unistd.h>

#include <algorithm>

#include "common/file.h"
#include "deploy/ctl/terminal.h"

namespace redoubt::ctl {
namespace {

void ReplaceLine(std::string_view text) {
  static_cast<void>(WriteAll(STDERR_FILENO, fmt::format("\r{}\x1b[K", text)));
}

}  // namespace

ProgressBar::ProgressBar() : visible_(IsInteractive(STDERR_FILENO)) {}

ProgressBar::~ProgressBar() {
  if (visible_) ReplaceLine("");
}

void ProgressBar::Show(double fraction, std::string_view caption) {
  constexpr int kWidth = 24;
  if (!visible_) return;
  next_at_ = MonoClock::now() + Millis(100);
  const double done = std::clamp(fraction, 0.0, 1.0);
  const std::string line =
      fmt::format("[{:<{}}] {:3.0f}%  {}", std::string(static_cast<size_t>(done * kWidth), '#'),
                  kWidth, 100 * done, caption);
  ReplaceLine(line.substr(0, ScreenOf(STDERR_FILENO).columns - 1));
}

}  // namespace redoubt::ctl
