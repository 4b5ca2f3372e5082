#include "deploy/ctl/terminal.h"

#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstdlib>

#include "common/file.h"

namespace redoubt::ctl {
namespace {

std::string_view Variable(const char* name) {
  const char* value = std::getenv(name);
  return value == nullptr ? "" : value;
}

}  // namespace

Row Heading(std::initializer_list<const char*> titles) {
  Row row;
  for (const char* title : titles) row.push_back({title, Style::kDim});
  return row;
}

Terminal::Terminal()
    : interactive_(isatty(STDOUT_FILENO) == 1 && Variable("TERM") != "dumb"),
      colour_(interactive_ && Variable("NO_COLOR").empty()) {}

std::string Terminal::Paint(std::string_view text, Style style) const {
  constexpr int kCodes[] = {0, 1, 2, 32, 33, 31};
  std::string safe(text);
  std::ranges::replace_if(
      safe, [](unsigned char byte) { return byte < ' ' || byte == 0x7f; }, '?');
  if (!colour_ || style == Style::kPlain) return safe;
  return fmt::format("\x1b[{}m{}\x1b[0m", kCodes[static_cast<int>(style)], safe);
}

std::string Terminal::Table(const std::vector<Row>& rows, std::string_view indent) const {
  constexpr size_t kGap = 2;
  std::vector<size_t> widths;
  for (const Row& row : rows) {
    widths.resize(std::max(widths.size(), row.size()));
    for (size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], row[i].text.size());
  }
  std::string text;
  for (const Row& row : rows) {
    text += indent;
    for (size_t i = 0; i < row.size(); ++i) {
      if (!row[i].text.empty()) text += Paint(row[i].text, row[i].style);
      text.append(widths[i] - row[i].text.size() + kGap, ' ');
    }
    text.erase(text.find_last_not_of(' ') + 1);
    text += '\n';
  }
  return text;
}

void Terminal::Print(std::string_view text) {
  if (WriteAll(STDOUT_FILENO, text).ok()) return;
  // The reactor ignores SIGPIPE, but `redoubtctl watch | head` should end as any filter does.
  std::signal(SIGPIPE, SIG_DFL);
  std::raise(SIGPIPE);
}

void Terminal::Redraw(std::string_view text) { Print(fmt::format("\x1b[H\x1b[J{}", text)); }

}  // namespace redoubt::ctl
