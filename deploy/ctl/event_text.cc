#include "deploy/ctl/event_text.h"

#include <fmt/chrono.h>

#include <ctime>

#include "proto/model/report_words.h"

namespace redoubt::ctl {

std::string LocalTime(UnixMillis time) {
  const std::time_t seconds = time / 1000;
  std::tm local{};
  localtime_r(&seconds, &local);
  return fmt::format("{:%F %T}.{:03}", local, time % 1000);
}

std::string EventText(const v1::Event& event, const Terminal& terminal) {
  const std::string step = event.has_step_ms() ? fmt::format("+{:.1f} ms", event.step_ms()) : "";
  std::string line =
      fmt::format("{} {:>11}  ", terminal.Paint(LocalTime(event.unix_ms()), Style::kDim), step);
  line += terminal.Paint(fmt::format("{:<16} ", event.channel()),
                         event.warning() ? Style::kWarning : Style::kDim);
  line += terminal.Paint(EventWords(event));
  if (event.channel() == "+switch-master" && event.has_elapsed_ms()) {
    line += terminal.Paint(fmt::format("  ({:.1f} ms in all)", event.elapsed_ms()), Style::kGood);
  }
  return line + "\n";
}

}  // namespace redoubt::ctl
