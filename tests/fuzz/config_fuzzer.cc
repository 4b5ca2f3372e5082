// Any line that parses can be quoted and read back, and no value upsets its directive.
#include "common/config_file.h"
#include "node/engine/config/directives.h"
#include "tests/fuzz/fuzzer.h"

namespace redoubt {

void Fuzz(std::string_view input) {
  const Result<std::vector<ConfigLine>> lines = ParseConfigText(input, "fuzz.conf");
  if (!lines.ok()) return;
  for (const ConfigLine& line : *lines) {
    const Directive* directive = FindDirective(line.words[0]);
    if (directive == nullptr) continue;
    const std::vector<std::string> values(line.words.begin() + 1, line.words.end());
    std::string rewritten = line.words[0];
    for (const std::string& value : values) rewritten += " " + QuoteIfNeeded(value);
    const auto again = ParseConfigText(rewritten, "rewritten.conf");
    REDOUBT_CHECK(again.ok() && again->size() == 1 && again->front().words == line.words);

    if (directive->type == Directive::Type::kLines) continue;
    const auto initial = directive->Parse({std::string(directive->initial)}, {});
    static_cast<void>(directive->Parse(values, initial.ok() ? *initial : DirectiveValue()));
  }
}

}  // namespace redoubt
