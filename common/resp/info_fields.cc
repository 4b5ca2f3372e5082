#include "common/resp/info_fields.h"

#include <algorithm>

namespace redoubt {
namespace {

InfoFields SplitFields(std::string_view text, char between, char within) {
  InfoFields fields;
  while (!text.empty()) {
    std::string_view item = text.substr(0, text.find(between));
    text.remove_prefix(std::min(text.size(), item.size() + 1));
    if (item.ends_with('\r')) item.remove_suffix(1);
    if (const size_t split = item.find(within); split != std::string_view::npos) {
      fields.emplace(item.substr(0, split), item.substr(split + 1));
    }
  }
  return fields;
}

}  // namespace

InfoFields SplitInfo(std::string_view text) { return SplitFields(text, '\n', ':'); }

InfoFields SplitInfoValue(std::string_view text) { return SplitFields(text, ',', '='); }

}  // namespace redoubt
