// Writes Prometheus's text format. Every name gets "redoubt_" in front.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "common/monitoring/http_server.h"

namespace redoubt {

class MetricsText {
 public:
  struct Label {
    std::string_view name;
    std::string_view value;  // Any UTF-8.
  };
  using Labels = std::vector<Label>;

  // Begins a family, whose samples follow. It is a counter if its name ends in "_total".
  MetricsText& Family(std::string_view name, std::string_view help);
  MetricsText& Histogram(std::string_view name, std::string_view help);
  // `suffix` is for a histogram's "_bucket", "_sum" and "_count".
  void Sample(double value, const Labels& labels = {}, std::string_view suffix = "");

  HttpResponse Finish() &&;

 private:
  MetricsText& Begin(std::string_view name, std::string_view type, std::string_view help);

  std::string text_;
  std::string name_;
  std::string heading_;  // Held back, so that a family without samples does not show.
};

}  // namespace redoubt
