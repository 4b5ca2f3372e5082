#include "deploy/ctl/preflight/definitions.h"

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "common/acl/user.h"
#include "common/text.h"
#include "deploy/ctl/preflight/known_commands.h"
#include "node/engine/config/directives.h"
#include "node/engine/config/unused_directives.h"
#include "node/lua/library.h"

namespace redoubt::ctl::preflight {
namespace {

void CheckValue(const Directive& directive, const std::string& subject,
                const std::vector<std::string>& words, Report& report) {
  std::string value = words.empty() ? "" : words[0];
  if (directive.type != Directive::Type::kLines) {
    const Result<DirectiveValue> parsed =
        directive.Parse(words, *directive.Parse({std::string(directive.initial)}, {}));
    if (!parsed.ok()) {
      return report.Add(
          {Severity::kBlocker, "directives", subject,
           fmt::format("a node would refuse its value: {}", parsed.status().message()),
           "Change it in the nodes' file"});
    }
    value = parsed->text;
  }
  const std::string_view consequence = ConsequenceOfIgnoring(directive.name, value);
  if (consequence.empty()) return;
  report.Add({Severity::kWarning, "directives", subject,
              fmt::format("it has no effect in Redoubt, so {}", consequence),
              "Make sure that you can do without it"});
}

// The names in calls such as redis.call('NAME', ...). A name that is computed goes unseen.
std::set<std::string> CalledCommands(std::string_view source) {
  std::set<std::string> names;
  for (const std::string_view call : {"redis.call", "redis.pcall", "server.call", "server.pcall"}) {
    for (size_t at = source.find(call); at != source.npos; at = source.find(call, at + 1)) {
      const size_t open = source.find_first_not_of("( \t\r\n", at + call.size());
      if (open == source.npos || (source[open] != '\'' && source[open] != '"')) continue;
      const size_t close = source.find(source[open], open + 1);
      if (close == source.npos) continue;
      const size_t next = source.find_first_not_of(" \t\r\n", close + 1);
      if (next != source.npos && (source[next] == ',' || source[next] == ')'))
        names.insert(ToUpper(source.substr(open + 1, close - open - 1)));
    }
  }
  return names;
}

// The name in a first line such as "#!lua name=mylib", whatever the engine.
std::string LibraryNameOf(std::string_view source) {
  for (const std::string& word : SplitAclWords(source.substr(0, source.find('\n')))) {
    if (word.starts_with("name=")) return word.substr(5);
  }
  return "a library without a name";
}

}  // namespace

void CheckShownDirective(std::string_view name, std::string_view value, Report& report) {
  const Directive* directive = FindDirective(name);
  if (directive == nullptr) {
    report.Add({Severity::kWarning, "directives", std::string(name),
                "Redoubt does not know it, and would not start from a file that sets it",
                "Leave it out of the nodes' file; --config checks a file"});
  } else if (name == directive->name) {
    CheckValue(*directive, std::string(name), {std::string(value)}, report);
  }
}

void CheckConfigLine(const ConfigLine& line, Report& report) {
  const std::string& name = line.words[0];
  // In "requirepass=secret", what follows the name must not be shown.
  const std::string subject =
      fmt::format("{} ({})", name.substr(0, name.find_first_of("=:")), line.origin);
  const std::vector<std::string> values(line.words.begin() + 1, line.words.end());
  const Directive* directive = FindDirective(name);
  if (directive == nullptr) {
    report.Add({Severity::kBlocker, "directives", subject,
                "Redoubt does not know it, so a node would not start",
                "Leave it out of the nodes' file"});
  } else if (name == "user") {
    CheckUser(values, report);
  } else if (name == "rename-command" && !values.empty() && !IsKnownCommand(values[0])) {
    report.Add({Severity::kBlocker, "directives", subject,
                fmt::format("there is no command {} to rename", Quote(values[0])),
                "Leave it out of the nodes' file"});
  } else {
    CheckValue(*directive, subject, values, report);
  }
}

void CheckUser(std::span<const std::string> words, Report& report) {
  if (words.empty()) return;
  const auto refuse = [&](std::string text) {
    report.Add({Severity::kBlocker, "users", words[0], std::move(text),
                "Take it out of the user's rules on the nodes, which otherwise do not start"});
  };
  size_t unclosed = 0;
  const std::optional<std::vector<std::string>> rules = JoinSelectors(words.subspan(1), unclosed);
  if (!rules) return refuse("a selector is not closed");

  // A node also takes rules for the subcommands of these two that it lacks.
  const AclDialect dialect{[](std::string_view name) {
    const bool spared = name.starts_with("module|") || name.starts_with("cluster|");
    return spared ? AclDialect::Name::kCommand : LookUpCommand(name);
  }};
  AclUser user(words[0], dialect);
  for (size_t i = 0; i < rules->size(); ++i) {
    const std::string& rule = (*rules)[i];
    const Status applied = user.Apply(rule, dialect);
    if (applied.ok()) continue;
    // Any other word might be a mistyped password.
    const bool showable = rule.find_first_of("+-%(") == 0 || rule.starts_with("db=") ||
                          rule == "alldbs" || rule == "resetdbs";
    refuse(fmt::format("a node would refuse the rule {}: {}",
                       showable ? Quote(rule) : fmt::format("number {}", i + 1),
                       applied.message()));
  }
}

void CheckLibrary(std::string_view source, Report& report) {
  static constexpr int64_t kLuaBytes = 1 << 30;
  const std::string name = LibraryNameOf(source);
  Interpreter interpreter(kLuaBytes);
  if (const Result<Library> built = BuildLibrary(interpreter, source, Seconds(5)); !built.ok()) {
    report.Add({Severity::kBlocker, "functions", name,
                fmt::format("it would not load: {}", built.status().message()),
                "Rewrite it in Lua as Redis 7.4 has it, or FUNCTION DELETE it"});
  }
  for (const std::string& command : CalledCommands(source)) {
    if (IsKnownCommand(command)) continue;
    report.Add({Severity::kBlocker, "functions", name,
                fmt::format("it calls {}, which Redoubt lacks", Quote(command)),
                "Change the function, or make sure that nobody calls it"});
  }
}

}  // namespace redoubt::ctl::preflight
