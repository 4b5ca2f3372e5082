#include "common/log.h"

#include <fcntl.h>
#include <spdlog/logger.h>
#include <spdlog/sinks/base_sink.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <sys/stat.h>

#include <atomic>
#include <cerrno>
#include <filesystem>
#include <memory>
#include <mutex>

#include "common/file.h"

namespace redoubt::log {
namespace {

std::atomic<Level> threshold = Level::kNotice;

// Writes to whichever file has the name now, as logrotate renames a log without telling anybody.
class NamedFileSink final : public spdlog::sinks::base_sink<std::mutex> {
 public:
  explicit NamedFileSink(std::string path) : path_(std::move(path)) {}

  Status Open() {
    REDOUBT_TRY_ASSIGN(file_, redoubt::OpenFile(path_, O_WRONLY | O_CREAT | O_APPEND));
    return Ok();
  }

 private:
  // If no new file can be opened, the line goes to the old one.
  void sink_it_(const spdlog::details::log_msg& message) override {
    if (WasMoved()) static_cast<void>(Open());
    spdlog::memory_buf_t line;
    formatter_->format(message, line);
    static_cast<void>(WriteAll(file_.get(), {line.data(), line.size()}));
  }
  void flush_() override {}

  bool WasMoved() const {
    struct stat named {};
    struct stat held {};
    return stat(path_.c_str(), &named) != 0 || fstat(file_.get(), &held) != 0 ||
           named.st_ino != held.st_ino || named.st_dev != held.st_dev;
  }

  const std::string path_;
  Fd file_;
};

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
  // The log stays where it is when `dir` changes. Opening reports whatever these two meet.
  std::error_code ignored;
  const std::filesystem::path absolute = std::filesystem::absolute(path, ignored);
  std::filesystem::create_directories(absolute.parent_path(), ignored);
  auto sink = std::make_shared<NamedFileSink>(absolute);
  REDOUBT_TRY(sink->Open().WithContext("cannot open the log file"));
  Logger() = MakeLogger(std::move(sink));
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
  // The caller may be about to report it.
  const int error = errno;
  Logger().log(spdlog::level::info, spdlog::string_view_t(line));
  errno = error;
}

}  // namespace redoubt::log
