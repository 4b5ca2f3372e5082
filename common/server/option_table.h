// The directives of a program that reads its config once, as a table. Each row names the function
// that stores the directive's words in the program's options.
#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "common/config_file.h"
#include "common/numbers.h"

namespace redoubt::option_table {

using Words = std::span<const std::string>;

inline constexpr size_t kAny = SIZE_MAX;

template <typename Options>
struct Row {
  std::string_view name;
  std::string_view usage;
  size_t min_words;
  size_t max_words;
  Status (*apply)(Options&, Words);
};

// Returns nothing if the table has no such directive.
template <typename Options, size_t kSize>
std::optional<Status> Apply(const Row<Options> (&table)[kSize], Options& options,
                            std::string_view name, Words words) {
  const auto* row = std::ranges::find(table, name, &Row<Options>::name);
  if (row == std::end(table)) return std::nullopt;
  if (words.size() < row->min_words || words.size() > row->max_words)
    return Error("expected '{} {}'", name, row->usage);
  return row->apply(options, words).WithContext(name);
}

template <auto kField, typename Options>
Status SetText(Options& options, Words words) {
  options.*kField = words[0];
  return Ok();
}

template <auto kField, typename Options>
Status SetFlag(Options& options, Words words) {
  const std::optional<bool> value = ParseYesNo(words[0]);
  if (!value) return Error("it must be 'yes' or 'no'");
  options.*kField = *value;
  return Ok();
}

template <auto kField, int kMin, int kMax = INT32_MAX, typename Options>
Status SetInteger(Options& options, Words words) {
  const std::optional<int64_t> value = ParseInteger(words[0]);
  if (!value || *value < kMin || *value > kMax)
    return Error("it must be a whole number from {} to {}", kMin, kMax);
  options.*kField = static_cast<int>(*value);
  return Ok();
}

template <auto kField, int64_t kMin, typename Options>
Status SetBytes(Options& options, Words words) {
  const std::optional<int64_t> value = ParseMemorySize(words[0]);
  if (!value || *value < kMin) return Error("it must be a size, like 64mb, of at least {}", kMin);
  options.*kField = *value;
  return Ok();
}

}  // namespace redoubt::option_table
