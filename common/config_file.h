// Redis's configuration syntax, from files and from the command line. It knows only the directives
// that name other files to read, which are `include` and those for password files. What the other
// lines mean is up to the program.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/result.h"

namespace redoubt {

inline constexpr size_t kMaxConfigBytes = 64 << 20;  // Of a file and all that it includes.
inline constexpr int kMaxIncludeDepth = 16;
inline constexpr std::string_view kCommandLineOrigin = "command line";

struct ConfigLine {
  // Never empty. The first is the directive, in lower case; the rest are as written, unquoted.
  std::vector<std::string> words;
  // "redis.conf:12" or "command line", to put before an error.
  std::string origin;
  // The line was written as `NAME-file PATH`, and its last word is what that file holds.
  bool from_password_file = false;
};

struct ConfigSource {
  std::string path;               // Absolute; empty if there was no file.
  std::vector<ConfigLine> lines;  // Those of the file, then those of the command line.
};

// `program [FILE | -] [--directive value...]`, where "-" is standard input. The lines in the
// variable REDOUBT_DEFAULTS come first, so that the file and the arguments override them.
Result<ConfigSource> ReadConfigArguments(int argc, const char* const* argv);

// Puts the lines of included files, which may be named by wildcard, in place of `include`.
Result<std::vector<ConfigLine>> ReadConfigFile(const std::string& path);

// Leaves `include` lines as they are. Errors never quote the text, which may hold a password.
Result<std::vector<ConfigLine>> ParseConfigText(std::string_view text, std::string_view name);

// Whether it is `requirepass-file` or the like, which reading turns into the directive itself.
bool NamesPasswordFile(const ConfigLine& line);

// The file's one line, without its line ending. An empty file is an error, since a secret that was
// never filled in must not switch the password off.
Result<std::string> ReadPasswordFile(const std::string& path);

// Removes the first line from `text`. It ends in LF, CRLF or a lone CR.
std::string_view TakeConfigLine(std::string_view& text);

// A file's bytes without a UTF-8 byte-order mark.
Result<std::string> ReadConfigText(const std::string& path);

// The word itself if it reads back as one word, or else in quotes.
std::string QuoteIfNeeded(std::string_view word);

// "100", "1k" (1000), "1kb" (1024), and likewise m, mb, g, gb, in any letter case.
std::optional<int64_t> ParseMemorySize(std::string_view text);

// "yes" or "no", in any letter case.
std::optional<bool> ParseYesNo(std::string_view text);

// The known name that takes the fewest edits to reach. `known` is not empty.
std::string_view NearestName(std::string_view name, std::span<const std::string_view> known);

}  // namespace redoubt
