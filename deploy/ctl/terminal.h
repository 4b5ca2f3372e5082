#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace redoubt::ctl {

enum class Style { kPlain, kBold, kDim, kGood, kWarning, kBad };

struct Cell {
  std::string text;
  Style style = Style::kPlain;
};
using Row = std::vector<Cell>;

Row Heading(std::initializer_list<const char*> titles);

struct Screen {
  size_t rows;
  size_t columns;
};

bool IsInteractive(int fd);
Screen ScreenOf(int fd);

// Standard output. It has colour only if it is a terminal, and NO_COLOR is not set.
class Terminal {
 public:
  Terminal();

  bool interactive() const { return interactive_; }

  // Control characters become '?', so that text from elsewhere cannot drive the terminal.
  std::string Paint(std::string_view text, Style style = Style::kPlain) const;
  // Lines with aligned columns, each after `indent`.
  std::string Table(const std::vector<Row>& rows, std::string_view indent = "  ") const;
  // Painted and, on a terminal, broken into lines that all start at column `indent`.
  std::string Paragraph(std::string_view text, size_t indent, Style style) const;

  void Print(std::string_view text);
  // In place of what the screen shows, and only as much as fits on it.
  void Redraw(std::string_view text);

 private:
  bool interactive_;
  bool colour_;
};

}  // namespace redoubt::ctl
