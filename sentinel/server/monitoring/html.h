// Builds HTML in which only string literals can be markup:
//
//   Html row = Markup("<td>{}</td>{}", name_from_a_user, Markup("<td>{}</td>", 7));
#pragma once

#include <fmt/format.h>

#include <string>
#include <string_view>

#include "proto/model/report_words.h"

namespace redoubt {

struct Html {
  std::string text;

  Html& operator+=(const Html& more) {
    text += more.text;
    return *this;
  }
};

// Safe between tags, and in an attribute in quotes.
inline std::string ForHtml(std::string_view text) {
  std::string safe;
  for (const char c : WithoutControls(text)) {
    const bool special = c == '<' || c == '>' || c == '&' || c == '"' || c == '\'';
    safe += special ? fmt::format("&#{};", int{c}) : std::string(1, c);
  }
  return safe;
}
inline std::string_view ForHtml(const Html& html) { return html.text; }
template <typename Number>
requires std::is_arithmetic_v<Number> Number ForHtml(Number number) { return number; }

template <typename... Args>
Html Markup(fmt::format_string<decltype(ForHtml(std::declval<const Args&>()))...> pattern,
            const Args&... args) {
  return {fmt::format(pattern, ForHtml(args)...)};
}

}  // namespace redoubt
