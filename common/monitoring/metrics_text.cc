#include "common/monitoring/metrics_text.h"

namespace redoubt {

MetricsText& MetricsText::Family(std::string_view name, std::string_view help) {
  return Begin(name, name.ends_with("_total") ? "counter" : "gauge", help);
}

MetricsText& MetricsText::Histogram(std::string_view name, std::string_view help) {
  return Begin(name, "histogram", help);
}

MetricsText& MetricsText::Begin(std::string_view name, std::string_view type,
                                std::string_view help) {
  name_ = fmt::format("redoubt_{}", name);
  heading_ = fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n", name_, help, type);
  return *this;
}

void MetricsText::Sample(double value, const Labels& labels, std::string_view suffix) {
  text_.append(std::exchange(heading_, {})).append(name_).append(suffix);
  char separator = '{';
  for (const Label& label : labels) {
    text_.append(1, std::exchange(separator, ',')).append(label.name).append("=\"");
    for (const char c : label.value) {
      if (c == '\\' || c == '"' || c == '\n') text_ += '\\';
      text_ += c == '\n' ? 'n' : c;
    }
    text_ += '"';
  }
  text_ += fmt::format("{} {}\n", labels.empty() ? "" : "}", value);
}

HttpResponse MetricsText::Finish() && {
  return {.body = std::move(text_), .content_type = "text/plain; version=0.0.4; charset=utf-8"};
}

}  // namespace redoubt
