#include "node/engine/config/directives.h"

#include "common/config_file.h"
#include "common/numbers.h"
#include "common/text.h"

namespace redoubt {
namespace {

using Type = Directive::Type;

Result<int64_t> ParseOctal(std::string_view word) {
  int64_t number = 0;
  const auto [end, error] = std::from_chars(word.begin(), word.end(), number, 8);
  if (error != std::errc() || end != word.end()) {
    return Error("argument couldn't be parsed as an octal number");
  }
  return number;
}

Result<int64_t> ParseMemoryOrPercent(std::string_view word) {
  if (const std::optional<int64_t> bytes = ParseMemorySize(word)) return *bytes;
  const std::optional<int64_t> percent =
      word.ends_with('%') ? ParseInteger(word.substr(0, word.size() - 1)) : std::nullopt;
  if (!percent || *percent < 0) return Error("argument must be a memory or percent value");
  if (*percent > 100) return Error("percentage argument must be less or equal to 100");
  return -*percent;
}

Result<int64_t> ParseNumber(Type type, std::string_view word) {
  if (type == Type::kOctal) return ParseOctal(word);
  if (type == Type::kMemoryOrPercent) return ParseMemoryOrPercent(word);
  const bool memory = type == Type::kMemory;
  if (const auto number = memory ? ParseMemorySize(word) : ParseInteger(word)) return *number;
  return ErrorText{memory ? "argument must be a memory value"
                          : "argument couldn't be parsed into an integer"};
}

Result<DirectiveValue> NumberValue(const Directive& directive, std::string_view word) {
  REDOUBT_TRY_ASSIGN(const int64_t number, ParseNumber(directive.type, word));
  const bool octal = directive.type == Type::kOctal;
  const auto show = [&](int64_t n) { return octal ? fmt::format("{:o}", n) : std::to_string(n); };
  if (number < directive.min || number > directive.max) {
    return Error("argument must be between {} and {} inclusive", show(directive.min),
                 show(directive.max));
  }
  const bool percent = directive.type == Type::kMemoryOrPercent && number < 0;
  return DirectiveValue{.text = percent ? show(-number) + "%" : show(number), .integer = number};
}

Result<DirectiveValue> FlagValue(std::string_view word) {
  const std::optional<bool> flag = ParseYesNo(word);
  if (!flag) return Error("argument must be 'yes' or 'no'");
  return DirectiveValue{.text = ToLower(word), .flag = *flag};
}

Result<DirectiveValue> EnumValue(std::string_view choices, std::string_view word) {
  std::string choice = ToLower(word);
  if (choice.find(',') != std::string::npos ||
      fmt::format(", {},", choices).find(fmt::format(", {},", choice)) == std::string::npos) {
    return Error("argument(s) must be one of the following: {}", choices);
  }
  return DirectiveValue{.text = std::move(choice)};
}

DirectiveValue WordsValue(std::vector<std::string> words) {
  DirectiveValue value{.words = std::move(words)};
  for (const std::string& word : value.words) value.text += (value.text.empty() ? "" : " ") + word;
  return value;
}

// A list may also come as one word: CONFIG SET save "60 1", or --replicaof "host 6379".
Status SplitLoneWord(std::vector<std::string>& words) {
  if (words.size() != 1) return Ok();
  std::optional<std::vector<std::string>> split = SplitWords(words[0]);
  if (!split) return Error("unbalanced quotes");
  words = *std::move(split);
  return Ok();
}

}  // namespace

Result<DirectiveValue> Directive::Parse(std::vector<std::string> words,
                                        const DirectiveValue& current) const {
  if (type == Type::kWords) {
    REDOUBT_TRY(SplitLoneWord(words));
  } else if (words.size() != 1) {
    const bool comment = words.size() > 1 && words[1].starts_with('#');
    return Error("wrong number of arguments: it takes one value{}",
                 comment ? ", and a comment needs a line of its own" : "");
  }
  if (normalize != nullptr) REDOUBT_TRY(normalize(words, current));
  switch (type) {
    case Type::kFlag:
      return FlagValue(words[0]);
    case Type::kEnum:
      return EnumValue(choices, words[0]);
    case Type::kText:
    case Type::kLines:
      return DirectiveValue{.text = std::move(words[0])};
    case Type::kWords:
      return WordsValue(std::move(words));
    default:
      return NumberValue(*this, words[0]);
  }
}

}  // namespace redoubt
