#include "tests/unit/node/replies.h"

#include <fmt/format.h>

#include <functional>

namespace redoubt {
namespace {

using Type = RespValue::Type;

class Predicate {
 public:
  using is_gtest_matcher = void;

  Predicate(std::string description, std::function<bool(const RespValue&)> holds)
      : description_(std::move(description)), holds_(std::move(holds)) {}

  bool MatchAndExplain(const RespValue& reply, std::ostream*) const { return holds_(reply); }
  void DescribeTo(std::ostream* out) const { *out << "is " << description_; }
  void DescribeNegationTo(std::ostream* out) const { *out << "is not " << description_; }

 private:
  std::string description_;
  std::function<bool(const RespValue&)> holds_;
};

std::string ShowBulk(std::string_view text) {
  std::string shown = "\"";
  for (const unsigned char byte : text) {
    const bool plain = byte >= ' ' && byte <= '~' && byte != '"' && byte != '\\';
    shown += plain ? std::string(1, static_cast<char>(byte)) : fmt::format("\\x{:02x}", byte);
  }
  return shown + '"';
}

}  // namespace

std::string Show(const RespValue& reply) {
  const std::string mark(1, static_cast<char>(reply.type));
  switch (reply.type) {
    case Type::kNull:
      return "nil";
    case Type::kInteger:
      return std::to_string(reply.integer);
    case Type::kBool:
      return reply.integer != 0 ? "#t" : "#f";
    case Type::kBulk:
      return ShowBulk(reply.text);
    case Type::kArray:
    case Type::kMap:
    case Type::kSet:
    case Type::kPush: {
      std::string inside;
      for (const RespValue& element : reply.elements)
        inside += (inside.empty() ? "" : ", ") + Show(element);
      return fmt::format("{}[{}]", reply.type == Type::kArray ? "" : mark, inside);
    }
    default:
      return mark + reply.text;
  }
}

void PrintTo(const RespValue& reply, std::ostream* out) { *out << Show(reply).substr(0, 2000); }

ReplyMatcher Is(std::string shown) {
  const auto holds = [shown](const RespValue& reply) { return Show(reply) == shown; };
  return Predicate(std::move(shown), holds);
}

ReplyMatcher IsOk() { return Is("+OK"); }

ReplyMatcher IsNil() { return Is("nil"); }

ReplyMatcher IsInteger(int64_t value) { return Is(std::to_string(value)); }

ReplyMatcher IsBulk(std::string_view text) { return Is(ShowBulk(text)); }

ReplyMatcher IsError(std::string prefix) {
  const std::string description = "an error that begins with " + prefix;
  return Predicate(description, [prefix = std::move(prefix)](const RespValue& reply) {
    return reply.type == Type::kError && reply.text.starts_with(prefix);
  });
}

ReplyMatcher IsArray(const std::vector<ReplyMatcher>& elements) {
  std::string description = "an array of:";
  for (const ReplyMatcher& element : elements)
    description += " (" + testing::DescribeMatcher<const RespValue&>(element) + ")";
  return Predicate(description, [elements](const RespValue& reply) {
    const auto matches = [](const ReplyMatcher& matcher, const RespValue& element) {
      return matcher.Matches(element);
    };
    return reply.type == Type::kArray && std::ranges::equal(elements, reply.elements, matches);
  });
}

}  // namespace redoubt
