#include "deploy/ctl/terminal.h"

#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstdlib>

#include "common/file.h"
#include "proto/model/report_words.h"

namespace redoubt::ctl {
namespace {

std::string_view Variable(const char* name) {
  const char* value = std::getenv(name);
  return value == nullptr ? "" : value;
}

// Without its colours, and taking each character for one column.
size_t VisibleWidth(std::string_view line) {
  size_t width = 0;
  bool in_escape = false;
  for (const char c : line) {
    in_escape |= c == '\x1b';
    if (!in_escape && (c & 0xc0) != 0x80) ++width;
    in_escape &= c != 'm';
  }
  return width;
}

}  // namespace

Row Heading(std::initializer_list<const char*> titles) {
  Row row;
  for (const char* title : titles) row.push_back({title, Style::kDim});
  return row;
}

bool IsInteractive(int fd) { return isatty(fd) == 1 && Variable("TERM") != "dumb"; }

Screen ScreenOf(int fd) {
  winsize size{};
  if (ioctl(fd, TIOCGWINSZ, &size) != 0 || size.ws_row == 0 || size.ws_col == 0) return {24, 80};
  return {size.ws_row, size.ws_col};
}

Terminal::Terminal()
    : interactive_(IsInteractive(STDOUT_FILENO)),
      colour_(interactive_ && Variable("NO_COLOR").empty()) {}

std::string Terminal::Paint(std::string_view text, Style style) const {
  constexpr int kCodes[] = {0, 1, 2, 32, 33, 31};
  std::string safe = WithoutControls(text);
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

std::string Terminal::Paragraph(std::string_view text, size_t indent, Style style) const {
  const size_t room = std::max(ScreenOf(STDOUT_FILENO).columns, 2 * indent) - indent;
  std::string lines;
  while (interactive_ && text.size() > room) {
    const size_t space = text.rfind(' ', room);
    if (space == std::string_view::npos) break;
    lines += Paint(text.substr(0, space), style) + "\n" + std::string(indent, ' ');
    text.remove_prefix(space + 1);
  }
  return lines + Paint(text, style);
}

void Terminal::Print(std::string_view text) {
  if (WriteAll(STDOUT_FILENO, text).ok()) return;
  // The reactor ignores SIGPIPE, but `redoubtctl watch | head` should end as any filter does.
  std::signal(SIGPIPE, SIG_DFL);
  std::raise(SIGPIPE);
}

void Terminal::Redraw(std::string_view text) {
  const Screen screen = ScreenOf(STDOUT_FILENO);
  std::string_view rest = text;
  // The last row is the cursor's, or tells what is missing.
  for (size_t rows = 1; !rest.empty();) {
    const std::string_view line = rest.substr(0, rest.find('\n'));
    rows += 1 + (std::max<size_t>(VisibleWidth(line), 1) - 1) / screen.columns;
    if (rows > screen.rows) break;
    rest.remove_prefix(std::min(rest.size(), line.size() + 1));
  }
  const std::string missing = fmt::format("({} more lines)", std::ranges::count(rest, '\n'));
  Print(fmt::format("\x1b[H\x1b[J{}{}", text.substr(0, text.size() - rest.size()),
                    rest.empty() ? "" : Paint(missing, Style::kDim)));
}

}  // namespace redoubt::ctl
