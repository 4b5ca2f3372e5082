#pragma once

#include <array>
#include <cstdint>
#include <string_view>

#include "common/text.h"

namespace redoubt {

// A set of categories has bit i for name i.
inline constexpr std::array<std::string_view, 21> kAclCategoryNames = {
    "keyspace", "read",   "write",       "set",       "sortedset",  "list",        "hash",
    "string",   "bitmap", "hyperloglog", "geo",       "stream",     "pubsub",      "admin",
    "fast",     "slow",   "blocking",    "dangerous", "connection", "transaction", "scripting"};

// 0 if there is no such category.
constexpr uint32_t AclCategory(std::string_view name) {
  for (size_t i = 0; i < kAclCategoryNames.size(); ++i) {
    if (EqualsIgnoreCase(name, kAclCategoryNames[i])) return 1U << i;
  }
  return 0;
}

// Of "@admin @slow".
constexpr uint32_t AclCategories(std::string_view names) {
  uint32_t categories = 0;
  for (size_t at = names.find('@'); at != std::string_view::npos; at = names.find('@')) {
    names.remove_prefix(at + 1);
    categories |= AclCategory(names.substr(0, names.find(' ')));
  }
  return categories;
}

}  // namespace redoubt
