// Every directive that a node knows, as data.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/result.h"

namespace redoubt {

// Only the member that suits the directive's type has a meaning, but `text` is always what
// CONFIG GET shows.
struct DirectiveValue {
  std::string text;
  int64_t integer = 0;
  bool flag = false;
  std::vector<std::string> words;
};

struct Directive {
  enum class Type : uint8_t {
    kFlag,
    kInteger,
    kMemory,           // An integer that may carry a unit.
    kMemoryOrPercent,  // "5%" is stored as -5.
    kOctal,
    kEnum,
    kText,
    kWords,
    kLines,  // May repeat, as `user` does. Unknown to CONFIG GET and SET.
  };
  enum Trait : uint8_t {
    kImmutable = 1 << 0,
    kSensitive = 1 << 1,  // Kept out of logs.
    kProtected = 1 << 2,  // CONFIG SET needs `enable-protected-configs`.
    kHidden = 1 << 3,     // CONFIG GET shows it only when asked by its full name.
    kReapplied = 1 << 4,  // Setting it again has an effect, even with the same value.
  };
  // Checks the words of a new value and puts them in their one spelling. Text is a single word.
  using Normalizer = Status (*)(std::vector<std::string>& words, const DirectiveValue& current);

  std::string_view name;
  std::string_view old_name;
  Type type = Type::kText;
  uint8_t traits = 0;
  std::string_view initial;
  int64_t min = 0;
  int64_t max = 0;
  std::string_view choices;  // Of an enum, separated by ", ".
  Normalizer normalize = nullptr;

  bool Has(Trait trait) const { return (traits & trait) != 0; }

  // The value that `words` spell, or the reason that they do not in Redis's wording.
  Result<DirectiveValue> Parse(std::vector<std::string> words, const DirectiveValue& current) const;
};

std::span<const Directive> AllDirectives();

// By either of its names, in any letter case; null if there is none.
const Directive* FindDirective(std::string_view name);

}  // namespace redoubt
