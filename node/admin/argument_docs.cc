#include "node/admin/argument_docs.h"

#include <algorithm>
#include <string>
#include <vector>

#include "common/resp/writer.h"
#include "common/text.h"

namespace redoubt {
namespace {

struct Argument {
  std::string_view type;
  std::string name;
  std::string_view token;
  bool optional = false;
  bool multiple = false;
  bool multiple_token = false;  // The token repeats with the value.
  std::vector<Argument> parts;
};

class SyntaxParser {
 public:
  explicit SyntaxParser(std::string_view syntax) : rest_(syntax) {}

  std::vector<Argument> Sequence() {
    std::vector<Argument> parts;
    while (!rest_.empty() && rest_.find_first_of("|)]") != 0) {
      Argument next = Item();
      const bool follows_token = !parts.empty() && parts.back().type == "pure-token" &&
                                 !parts.back().optional && next.token.empty() && !next.optional;
      if (follows_token) {
        next.token = parts.back().token;
        parts.pop_back();
      }
      parts.push_back(std::move(next));
      Skip(" ");
    }
    return parts;
  }

 private:
  static Argument Joined(std::string_view type, std::vector<Argument> parts) {
    if (parts.size() == 1) return std::move(parts[0]);
    std::string name;
    for (const Argument& part : parts) name += (name.empty() ? "" : "-") + part.name;
    return {.type = type, .name = std::move(name), .parts = std::move(parts)};
  }

  Argument Item() {
    const bool optional = Skip("[");
    Argument item = optional || Skip("(") ? Group() : Word();
    item.optional |= optional;
    if (Skip("...")) {
      item.multiple = true;
      item.multiple_token = !item.token.empty();
    }
    return item;
  }

  Argument Group() {
    std::vector<Argument> choices;
    do {
      choices.push_back(Joined("block", Sequence()));
    } while (Skip("|"));
    rest_.remove_prefix(1);
    return Joined("oneof", std::move(choices));
  }

  Argument Word() {
    const std::string_view type =
        Skip("@") ? "key" : (Skip("#") ? "integer" : (Skip("%") ? "double" : "string"));
    const std::string_view word = rest_.substr(0, rest_.find_first_of(" .|)]"));
    rest_.remove_prefix(word.size());
    if (ToUpper(word) != word) return {.type = type, .name = std::string(word)};
    return {.type = "pure-token", .name = ToLower(word), .token = word};
  }

  bool Skip(std::string_view text) {
    if (!rest_.starts_with(text)) return false;
    rest_.remove_prefix(text.size());
    return true;
  }

  std::string_view rest_;
};

class DocsWriter {
 public:
  DocsWriter(RespWriter& reply, size_t key_spec_count)
      : reply_(reply), last_key_spec_(std::max<size_t>(key_spec_count, 1) - 1) {}

  void Write(const std::vector<Argument>& arguments) {
    reply_.Array(arguments.size());
    for (const Argument& argument : arguments) Write(argument);
  }

 private:
  void Write(const Argument& argument) {
    const bool is_key = argument.type == "key";
    const int flags = argument.optional + argument.multiple + argument.multiple_token;
    reply_.Map(3 + is_key + !argument.token.empty() + (flags > 0));
    Field("name", argument.name);
    Field("type", argument.type);
    if (argument.parts.empty()) Field("display_text", argument.name);
    if (is_key) {
      reply_.Bulk("key_spec_index");
      reply_.Integer(static_cast<int64_t>(std::min(keys_seen_++, last_key_spec_)));
    }
    if (!argument.token.empty()) Field("token", argument.token == "\"\"" ? "" : argument.token);
    if (flags > 0) {
      reply_.Bulk("flags");
      reply_.Set(flags);
      if (argument.optional) reply_.Simple("optional");
      if (argument.multiple) reply_.Simple("multiple");
      if (argument.multiple_token) reply_.Simple("multiple_token");
    }
    if (argument.parts.empty()) return;
    reply_.Bulk("arguments");
    Write(argument.parts);
  }

  void Field(std::string_view name, std::string_view value) {
    reply_.Bulk(name);
    reply_.Bulk(value);
  }

  RespWriter& reply_;
  const size_t last_key_spec_;
  size_t keys_seen_ = 0;
};

}  // namespace

void WriteArgumentDocs(RespWriter& reply, std::string_view syntax, size_t key_spec_count) {
  DocsWriter(reply, key_spec_count).Write(SyntaxParser(syntax).Sequence());
}

}  // namespace redoubt
