#include "node/monitoring/redaction.h"

#include <algorithm>

#include "common/text.h"
#include "node/commands/command_table.h"
#include "node/engine/config/directives.h"

namespace redoubt {

std::vector<std::string_view> Redacted(const Command& command, Args args) {
  std::vector<std::string_view> words(args.begin(), args.end());
  const auto hide = [&](size_t first, size_t count) {
    std::fill_n(words.begin() + first, std::min(count, words.size() - first), "(redacted)");
  };
  const std::string_view name = command.spec.name;
  if (name == "auth") {
    hide(1, SIZE_MAX);
  } else if (name == "acl|setuser") {
    hide(2, SIZE_MAX);
  } else if (name == "acl|dryrun") {
    hide(4, SIZE_MAX);
  } else if (name == "hello" || name == "migrate") {
    for (size_t i = 1; i < args.size(); ++i) {
      if (EqualsIgnoreCase(args[i], "auth")) hide(i + 1, name == "hello" ? 2 : 1);
      if (EqualsIgnoreCase(args[i], "auth2")) hide(i + 1, 2);
    }
  } else if (name == "config|set") {
    // The value of an unknown directive is hidden too, since its name may be a mistyped
    // `requirepass`.
    for (size_t i = 2; i < args.size(); i += 2) {
      const Directive* directive = FindDirective(args[i]);
      if (directive == nullptr || directive->Has(Directive::kSensitive)) hide(i + 1, 1);
    }
  }
  return words;
}

}  // namespace redoubt
