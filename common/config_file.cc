#include "common/config_file.h"

#include <fcntl.h>
#include <glob.h>
#include <iconv.h>
#include <unistd.h>

#include <algorithm>
#include <bit>
#include <cerrno>
#include <climits>
#include <cstdlib>
#include <numeric>

#include "common/log.h"
#include "common/numbers.h"
#include "common/text.h"

namespace redoubt {
namespace {

constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";
constexpr std::string_view kNoBreakSpace = "\xc2\xa0";
constexpr size_t kMaxIncludedFiles = 4096;
constexpr size_t kMaxPasswordBytes = 4096;
constexpr const char* kDefaultsVariable = "REDOUBT_DEFAULTS";

constexpr std::string_view kFileSuffix = "-file";
constexpr std::string_view kPasswordFileDirectives[] = {
    "masterauth-file", "requirepass-file", "sentinel-pass-file", "tls-client-key-file-pass-file",
    "tls-key-file-pass-file"};

// What Windows tools write as "Unicode". Anything else, or a damaged text, is left as it is.
void DecodeMarkedUtf16(std::string& text) {
  if (!text.starts_with("\xff\xfe") && !text.starts_with("\xfe\xff")) return;
  iconv_t converter = iconv_open("UTF-8", "UTF-16");
  if (reinterpret_cast<intptr_t>(converter) == -1) return;
  std::string decoded(text.size() / 2 * 3, '\0');
  char* in = text.data();
  char* out = decoded.data();
  size_t unread = text.size();
  size_t room = decoded.size();
  iconv(converter, &in, &unread, &out, &room);
  iconv_close(converter);
  if (unread == 0) text.assign(decoded.data(), out);
}

Result<std::string> ReadAll(int fd, std::string_view name) {
  std::string text;
  char chunk[16384];
  while (const ssize_t got = read(fd, chunk, sizeof chunk)) {
    if (got < 0 && errno == EINTR) continue;
    if (got < 0) return ErrnoError(fmt::format("cannot read {}", name));
    text.append(chunk, static_cast<size_t>(got));
    if (text.size() > kMaxConfigBytes) {
      return Error("{} is larger than {} MB, the limit for a config", name, kMaxConfigBytes >> 20);
    }
  }
  DecodeMarkedUtf16(text);
  if (text.starts_with(kByteOrderMark)) text.erase(0, kByteOrderMark.size());
  return text;
}

Status CheckEncoding(std::string_view text, std::string_view name) {
  const size_t zero = text.find('\0');
  if (text.starts_with("\xff\xfe") || text.starts_with("\xfe\xff") || zero < 2) {
    return Error("{} looks like UTF-16 or UTF-32; save it as UTF-8", name);
  }
  if (zero == std::string_view::npos) return Ok();
  return Error("{}:{}: a zero byte, so this is not a text file", name,
               std::count(text.begin(), text.begin() + zero, '\n') + 1);
}

// Files joined by `cat` have byte-order marks in the middle.
std::string_view TrimFront(std::string_view line) {
  if (line.starts_with(kByteOrderMark)) line.remove_prefix(kByteOrderMark.size());
  line.remove_prefix(std::min(line.find_first_not_of(" \t\v\f"), line.size()));
  return line;
}

// Checks only the shape of the sequences, which is enough to notice a legacy code page.
bool LooksLikeUtf8(std::string_view text) {
  int owed = 0;
  for (const char c : text) {
    const int ones = std::countl_one(static_cast<unsigned char>(c));
    if ((ones == 1) != (owed > 0) || ones > 4) return false;
    owed = ones == 1 ? owed - 1 : std::max(ones - 1, 0);
  }
  return owed == 0;
}

// Values are bytes, so this is no error. But a password in a code page will not match a client's.
void WarnAboutCodePage(std::string_view text, std::string_view name) {
  for (size_t number = 1; !text.empty(); ++number) {
    const std::string_view line = TrimFront(TakeConfigLine(text));
    if (line.starts_with('#') || LooksLikeUtf8(line)) continue;
    log::Warning("{}:{}: this line is not UTF-8; its bytes are taken as they are", name, number);
  }
}

std::vector<std::string> ExpandWildcards(const std::string& pattern) {
  if (pattern.find_first_of("*?[") == std::string::npos) return {pattern};
  glob_t found{};
  std::vector<std::string> paths;
  if (glob(pattern.c_str(), 0, nullptr, &found) == 0) {
    paths.assign(found.gl_pathv, found.gl_pathv + found.gl_pathc);
  }
  globfree(&found);
  return paths;
}

// Gathers lines in order, and bounds what `include` can make of a small file.
class Gatherer {
 public:
  Status AddText(std::string_view text, std::string_view name, int depth) {
    bytes_ += text.size();
    if (bytes_ > kMaxConfigBytes || ++files_ > kMaxIncludedFiles) {
      return Error("{}: the config exceeds {} MB or {} files", name, kMaxConfigBytes >> 20,
                   kMaxIncludedFiles);
    }
    REDOUBT_TRY_ASSIGN(std::vector<ConfigLine> lines, ParseConfigText(text, name));
    WarnAboutCodePage(text, name);
    for (ConfigLine& line : lines) REDOUBT_TRY(AddLine(std::move(line), depth));
    return Ok();
  }

  Status AddLine(ConfigLine line, int depth) {
    if (line.words[0] == "include") return Include(line, depth);
    if (NamesPasswordFile(line)) REDOUBT_TRY(FillInPassword(line).WithContext(line.origin));
    if (line.words[0] == "dir" && line.words.size() == 2) directory_ = line.words[1];
    lines_.push_back(std::move(line));
    return Ok();
  }

  std::vector<ConfigLine> Take() { return std::move(lines_); }

 private:
  // Redis enters `dir` as soon as it reads it, so later relative paths start from there.
  std::string Resolve(const std::string& path) const {
    return directory_.empty() || path.starts_with('/') ? path : directory_ + "/" + path;
  }

  Status FillInPassword(ConfigLine& line) const {
    const bool prefixed = line.words[0] == "sentinel";
    std::string& name = line.words[prefixed ? 1 : 0];
    const bool of_group = EqualsIgnoreCase(name, "auth-pass-file");
    if (line.words.size() != 2U + (prefixed ? 1 : 0) + (of_group ? 1 : 0))
      return Error("{} takes {}", name, of_group ? "a group and a path" : "one path");
    REDOUBT_TRY_ASSIGN(line.words.back(), ReadPasswordFile(Resolve(line.words.back())));
    name.resize(name.size() - kFileSuffix.size());
    line.from_password_file = true;
    return Ok();
  }

  Status Include(const ConfigLine& line, int depth) {
    if (line.words.size() != 2) return Error("{}: include takes one path", line.origin);
    if (depth >= kMaxIncludeDepth) {
      return Error("{}: includes nest more than {} deep; does a file include itself?", line.origin,
                   kMaxIncludeDepth);
    }
    for (const auto& path : ExpandWildcards(Resolve(line.words[1]))) {
      const Result<std::string> text = ReadConfigText(path);
      if (!text.ok()) return text.status().WithContext(line.origin);
      REDOUBT_TRY(AddText(*text, path, depth + 1));
    }
    return Ok();
  }

  std::vector<ConfigLine> lines_;
  std::string directory_;
  size_t bytes_ = 0;
  size_t files_ = 0;
};

// A directive's first value may itself begin with "--", as a password might. Only those that can
// stand without a value are exempt. A sentinel's passwords come later in their lines.
bool AwaitsValue(const ConfigLine& line) {
  const std::vector<std::string>& words = line.words;
  if (words[0] != "sentinel") return words.size() == 1 && words[0] != "save";
  return (words.size() == 2 && EqualsIgnoreCase(words[1], "sentinel-pass")) ||
         (words.size() == 3 && EqualsIgnoreCase(words[1], "auth-pass"));
}

Result<std::vector<ConfigLine>> ParseOptions(std::span<const char* const> arguments) {
  std::vector<ConfigLine> lines;
  for (const std::string_view argument : arguments) {
    if (argument.starts_with("--") && (lines.empty() || !AwaitsValue(lines.back()))) {
      std::optional<std::vector<std::string>> words = SplitWords(argument.substr(2));
      if (!words || words->empty())
        return Error("{}: expected --directive value", kCommandLineOrigin);
      (*words)[0] = ToLower((*words)[0]);
      lines.push_back({*std::move(words), std::string(kCommandLineOrigin)});
    } else if (lines.empty()) {
      return Error("{}: only one config file may come before the --directive options",
                   kCommandLineOrigin);
    } else {
      lines.back().words.emplace_back(argument);
    }
  }
  return lines;
}

std::string AbsolutePath(const std::string& path) {
  char directory[PATH_MAX];
  if (path.starts_with('/') || getcwd(directory, sizeof directory) == nullptr) return path;
  return fmt::format("{}/{}", directory, path);
}

size_t EditDistance(std::string_view a, std::string_view b) {
  std::vector<size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    size_t diagonal = row[0]++;
    for (size_t i = 1; i < row.size(); ++i) {
      const size_t replaced = diagonal + (LowerAscii(letter) != LowerAscii(b[i - 1]));
      diagonal = std::exchange(row[i], std::min({replaced, row[i] + 1, row[i - 1] + 1}));
    }
  }
  return row.back();
}

}  // namespace

Result<std::string> ReadConfigText(const std::string& path) {
  const int fd = open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (fd < 0) return ErrnoError(fmt::format("cannot open {}", path));
  Result<std::string> text = ReadAll(fd, path);
  close(fd);
  return text;
}

bool NamesPasswordFile(const ConfigLine& line) {
  const std::vector<std::string>& words = line.words;
  if (words[0] != "sentinel") return std::ranges::count(kPasswordFileDirectives, words[0]) != 0;
  return words.size() > 1 && (EqualsIgnoreCase(words[1], "auth-pass-file") ||
                              EqualsIgnoreCase(words[1], "sentinel-pass-file"));
}

Result<std::string> ReadPasswordFile(const std::string& path) {
  REDOUBT_TRY_ASSIGN(const std::string text, ReadConfigText(path));
  std::string_view rest = text;
  const std::string_view password = TakeConfigLine(rest);
  if (rest.find_first_not_of("\r\n") != std::string_view::npos)
    return Error("{} has several lines, but a password file has one", path);
  if (password.empty()) return Error("{} holds no password", path);
  if (password.size() > kMaxPasswordBytes)
    return Error("the password in {} is longer than {} bytes", path, kMaxPasswordBytes);
  return std::string(password);
}

std::string_view TakeConfigLine(std::string_view& text) {
  const std::string_view line = text.substr(0, text.find_first_of("\r\n"));
  text.remove_prefix(line.size());
  text.remove_prefix(text.starts_with("\r\n") ? 2 : std::min<size_t>(1, text.size()));
  return line;
}

Result<std::vector<ConfigLine>> ParseConfigText(std::string_view text, std::string_view name) {
  REDOUBT_TRY(CheckEncoding(text, name));
  std::vector<ConfigLine> lines;
  for (size_t number = 1; !text.empty(); ++number) {
    const std::string_view line = TrimFront(TakeConfigLine(text));
    if (line.empty() || line[0] == '#') continue;
    if (line.starts_with("\x1b[")) {
      return Error("{}:{}: a terminal's colour code, as in text copied from a program's output",
                   name, number);
    }
    std::optional<std::vector<std::string>> words = SplitWords(line);
    if (!words) return Error("{}:{}: unbalanced quotes", name, number);
    std::string& directive = words->front();
    if (directive.find(kNoBreakSpace) != std::string::npos) {
      return Error("{}:{}: a no-break space (U+00A0) stands where a space should", name, number);
    }
    directive = ToLower(directive);
    lines.push_back({*std::move(words), fmt::format("{}:{}", name, number)});
  }
  return lines;
}

Result<std::vector<ConfigLine>> ReadConfigFile(const std::string& path) {
  Gatherer gatherer;
  REDOUBT_TRY_ASSIGN(const std::string text, ReadConfigText(path));
  REDOUBT_TRY(gatherer.AddText(text, path, 0));
  return gatherer.Take();
}

Result<ConfigSource> ReadConfigArguments(int argc, const char* const* argv) {
  std::span<const char* const> arguments(argv + std::min(argc, 1), argv + argc);
  ConfigSource source;
  Gatherer gatherer;
  if (const char* defaults = std::getenv(kDefaultsVariable))
    REDOUBT_TRY(gatherer.AddText(defaults, kDefaultsVariable, 0));
  if (!arguments.empty() && arguments[0][0] != '-') {
    REDOUBT_TRY_ASSIGN(const std::string text, ReadConfigText(arguments[0]));
    REDOUBT_TRY(gatherer.AddText(text, arguments[0], 0));
    // It is valid, but more often what a failed template or copy has left.
    if (text.empty()) log::Warning("{} is empty, so it sets nothing", arguments[0]);
    source.path = AbsolutePath(arguments[0]);
    arguments = arguments.subspan(1);
  }
  const auto is_dash = [](std::string_view argument) { return argument == "-"; };
  if (!arguments.empty() && (is_dash(arguments.front()) || is_dash(arguments.back()))) {
    REDOUBT_TRY_ASSIGN(const std::string text, ReadAll(STDIN_FILENO, "standard input"));
    REDOUBT_TRY(gatherer.AddText(text, "standard input", 0));
    arguments = arguments.subspan(is_dash(arguments.front()) ? 1 : 0, arguments.size() - 1);
  }
  REDOUBT_TRY_ASSIGN(std::vector<ConfigLine> options, ParseOptions(arguments));
  for (ConfigLine& option : options) REDOUBT_TRY(gatherer.AddLine(std::move(option), 0));
  source.lines = gatherer.Take();
  return source;
}

std::string QuoteIfNeeded(std::string_view word) {
  const bool plain = !word.empty() && std::all_of(word.begin(), word.end(), [](char c) {
    return c > ' ' && c <= '~' && c != '"' && c != '\'' && c != '\\';
  });
  return plain ? std::string(word) : Quote(word);
}

std::optional<int64_t> ParseMemorySize(std::string_view text) {
  static constexpr std::pair<std::string_view, int64_t> kUnits[] = {
      {"", 1},         {"b", 1},        {"k", 1000},         {"kb", 1 << 10},
      {"m", 1000'000}, {"mb", 1 << 20}, {"g", 1000'000'000}, {"gb", 1 << 30}};
  int64_t count = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), count);
  if (error != std::errc() || text.starts_with('-')) return std::nullopt;
  for (const auto& [unit, bytes] : kUnits) {
    if (EqualsIgnoreCase({end, text.end()}, unit)) return CheckedMultiply(count, bytes);
  }
  return std::nullopt;
}

std::optional<bool> ParseYesNo(std::string_view text) {
  if (EqualsIgnoreCase(text, "yes")) return true;
  if (EqualsIgnoreCase(text, "no")) return false;
  return std::nullopt;
}

std::string_view NearestName(std::string_view name, std::span<const std::string_view> known) {
  name = name.substr(0, 64);  // No name is longer, and the search takes time for each byte.
  return *std::min_element(known.begin(), known.end(), [&](auto a, auto b) {
    return EditDistance(name, a) < EditDistance(name, b);
  });
}

}  // namespace redoubt
