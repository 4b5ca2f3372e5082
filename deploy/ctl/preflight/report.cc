#include "deploy/ctl/preflight/report.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "common/text.h"
#include "deploy/ctl/json.h"
#include "deploy/ctl/terminal.h"

namespace redoubt::ctl::preflight {
namespace {

std::string_view NameOf(Severity severity) {
  constexpr std::string_view kNames[] = {"blocker", "unsure", "warning"};
  return kNames[static_cast<size_t>(severity)];
}

}  // namespace

std::string Counted(uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

void Report::AddForeignKey(std::string_view type, int db, std::string_view key) {
  constexpr size_t kExamples = 3;
  constexpr size_t kKeyBytes = 100;
  ForeignKeys& keys = foreign_keys_[std::string(type)];
  if (++keys.count > kExamples) return;
  keys.examples.push_back(fmt::format("{}{} in database {}", Quote(key.substr(0, kKeyBytes)),
                                      key.size() > kKeyBytes ? "..." : "", db));
}

std::vector<Finding> Report::AllFindings() const {
  std::vector<Finding> all;
  for (const auto& [type, keys] : foreign_keys_) {
    all.push_back({Severity::kBlocker, "types", type,
                   fmt::format("{} of this type, which Redoubt lacks, such as {}",
                               Counted(keys.count, "key"), fmt::join(keys.examples, ", ")),
                   "Store them as another type, or move them to a server that stays"});
  }
  all.insert(all.end(), findings_.begin(), findings_.end());
  std::ranges::stable_sort(all, {}, &Finding::severity);
  return all;
}

bool Report::clear() const {
  return foreign_keys_.empty() && std::ranges::all_of(findings_, [](const Finding& finding) {
           return finding.severity == Severity::kWarning;
         });
}

std::string Report::Text(const Terminal& terminal) const {
  constexpr size_t kIndent = 23;
  std::string text;
  for (const std::string& note : notes_) text += terminal.Paint(note) + "\n";
  const std::vector<Finding> findings = AllFindings();
  if (!findings.empty()) text += "\n";
  for (const auto& [severity, check, subject, what, remedy] : findings) {
    const Style style = severity == Severity::kBlocker ? Style::kBad : Style::kWarning;
    text += fmt::format(
        "{}{:<13}{}\n{:<{}}{}\n", terminal.Paint(fmt::format("{:<10}", NameOf(severity)), style),
        check, terminal.Paragraph(subject + ": " + what, kIndent, Style::kBold),
        "            remedy:", kIndent, terminal.Paragraph(remedy, kIndent, Style::kPlain));
  }
  if (findings.empty()) return text + "\nNothing was found that would not carry over.\n";
  return text + fmt::format("\n{}{}.\n", Counted(findings.size(), "finding"),
                            clear() ? ", and none stops the move" : "");
}

std::string Report::Json() const {
  std::vector<std::string> notes;
  std::ranges::transform(notes_, std::back_inserter(notes), JsonString);
  std::vector<std::string> items;
  for (const auto& [severity, check, subject, what, remedy] : AllFindings()) {
    items.push_back(
        fmt::format(R"({{"check":"{}","severity":"{}","subject":{},"text":{},"remedy":{}}})", check,
                    NameOf(severity), JsonString(subject), JsonString(what), JsonString(remedy)));
  }
  return fmt::format("{{\"ok\":{},\"examined\":[{}],\"findings\":[{}]}}\n", clear(),
                     fmt::join(notes, ","), fmt::join(items, ","));
}

}  // namespace redoubt::ctl::preflight
