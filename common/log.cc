#include "common/log.h"

#include <spdlog/logger.h>
#include <spdlog/sinks/basic_file_sink.h>
#include <spdlog/sinks/stdout_sinks.h>

#include <atomic>
#include <memory>

namespace redoubt::log {
namespace {

std::atomic<Level> threshold = Level::kNotice;

spdlog::logger MakeLogger(spdlog::sink_ptr sink) {
  spdlog::logger logger("redoubt", std::move(sink));
  logger.set_pattern("%P %d %b %Y %H:%M:%S.%e %v");
  logger.flush_on(spdlog::level::info);
  return logger;
}

spdlog::logger& Logger() {
  // Never destroyed: threads may still log while the process exits.
  static auto* logger =
      new spdlog::logger(MakeLogger(std::make_shared<spdlog::sinks::stdout_sink_mt>()));
  return *logger;
}

}  // namespace

Status OpenFile(const std::string& path) {
  if (path.empty()) return Ok();
  try {
    Logger() = MakeLogger(std::make_shared<spdlog::sinks::basic_file_sink_mt>(path));
  } catch (const spdlog::spdlog_ex& error) {
    return Error("cannot open the log file: {}", error.what());
  }
  return Ok();
}

void SetLevel(Level level) { threshold = level; }

void Write(Level level, fmt::string_view format, fmt::format_args args) {
  if (level < threshold.load(std::memory_order_relaxed)) return;
  constexpr std::string_view kMarks = ".-*#";  // Redis's, which log shippers match on.
  std::string line = {kMarks[static_cast<size_t>(level)], ' '};
  for (const char c : fmt::vformat(format, args)) {
    const auto byte = static_cast<unsigned char>(c);
    if (byte < 0x20 || byte == 0x7f) {
      line += fmt::format("\\x{:02x}", byte);
    } else {
      line += c;
    }
  }
  Logger().log(spdlog::level::info, spdlog::string_view_t(line));
}

}  // namespace redoubt::log
