// The process's log. Any thread may write to it, but not a forked child.
#pragma once

#include <fmt/format.h>

#include <string>

#include "common/result.h"

namespace redoubt::log {

// Redis's `loglevel` names, in order.
enum class Level { kDebug, kVerbose, kNotice, kWarning, kNothing };

// Call before other threads start. An empty path means standard output, which is the default.
Status OpenFile(const std::string& path);
void SetLevel(Level level);

// Control bytes are escaped, so text from a client cannot forge a line.
void Write(Level level, fmt::string_view format, fmt::format_args args);

template <typename... Args>
void Debug(fmt::format_string<Args...> format, Args&&... args) {
  Write(Level::kDebug, format, fmt::make_format_args(args...));
}
template <typename... Args>
void Verbose(fmt::format_string<Args...> format, Args&&... args) {
  Write(Level::kVerbose, format, fmt::make_format_args(args...));
}
template <typename... Args>
void Notice(fmt::format_string<Args...> format, Args&&... args) {
  Write(Level::kNotice, format, fmt::make_format_args(args...));
}
template <typename... Args>
void Warning(fmt::format_string<Args...> format, Args&&... args) {
  Write(Level::kWarning, format, fmt::make_format_args(args...));
}

}  // namespace redoubt::log
