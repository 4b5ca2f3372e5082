#include "common/acl/selector.h"

#include <algorithm>

#include "common/acl/categories.h"
#include "common/glob.h"

namespace redoubt {
namespace {

constexpr ErrorText kBadRule{"Syntax error"};
constexpr ErrorText kUnknownSubject{"Unknown command or category name in ACL"};
constexpr uint8_t kReadsAndWrites = AclRequest::kReads | AclRequest::kWrites;

// Whether `name` is "parent|something".
bool IsBelow(std::string_view name, std::string_view parent) {
  return name.size() > parent.size() && name[parent.size()] == '|' && name.starts_with(parent);
}

Status CheckSubject(std::string_view subject, bool allows, const AclDialect& dialect) {
  using enum AclDialect::Name;
  if (!dialect.look_up || dialect.look_up(subject) != kUnknown) return Ok();
  const size_t bar = subject.rfind('|');
  if (bar == std::string_view::npos || !allows) return kUnknownSubject;
  const std::string_view parent = subject.substr(0, bar);
  const AclDialect::Name kind = dialect.look_up(parent);
  if (kind == kUnknown) return kUnknownSubject;
  if (parent.find('|') != std::string_view::npos)
    return ErrorText{"Allowing first-arg of a subcommand is not supported"};
  if (bar + 1 == subject.size()) return kBadRule;
  return kind == kContainer ? kUnknownSubject : Ok();
}

void AppendRule(std::string& text, std::string_view prefix, std::string_view rest = {}) {
  if (!text.empty() && !prefix.empty()) text += ' ';
  text.append(prefix).append(rest);
}

}  // namespace

bool IsAclWord(std::string_view text) {
  using std::string_view_literals::operator""sv;
  return text.find_first_of(" \t\n\v\f\r\0"sv) == std::string_view::npos;
}

Status AclSelector::Apply(std::string_view rule, const AclDialect& dialect) {
  const std::string word = ToLower(rule);
  if (word == "allkeys" || word == "~*" || word == "resetkeys") {
    all_keys_ = word != "resetkeys";
    keys_.clear();
  } else if (word == "allchannels" || word == "&*" || word == "resetchannels") {
    all_channels_ = word != "resetchannels";
    channels_.clear();
  } else if (word == "allcommands" || word == "+@all" || word == "nocommands" || word == "-@all") {
    all_commands_ = word == "allcommands" || word == "+@all";
    rules_.clear();
    known_allowed_.clear();
  } else if (word.starts_with('~') || word.starts_with('%')) {
    return AddKeyPattern(rule);
  } else if (word.starts_with('&')) {
    return AddChannelPattern(rule.substr(1));
  } else {
    return word.starts_with('+') || word.starts_with('-') ? ApplyCommandRule(word, dialect)
                                                          : kBadRule;
  }
  return Ok();
}

Status AclSelector::ApplyCommandRule(std::string_view rule, const AclDialect& dialect) {
  CommandRule added{rule[0] == '+', std::string(rule.substr(1)), 0};
  if (added.subject.starts_with('@')) {
    added.category = AclCategory(rule.substr(2));
    if (added.category == 0) return kUnknownSubject;
  } else {
    REDOUBT_TRY(CheckSubject(added.subject, added.allows, dialect));
    if (!IsAclWord(rule)) return kBadRule;
  }
  std::erase_if(rules_, [&](const CommandRule& earlier) {
    return earlier.subject == added.subject || IsBelow(earlier.subject, added.subject);
  });
  rules_.push_back(std::move(added));
  known_allowed_.clear();
  return Ok();
}

Status AclSelector::AddKeyPattern(std::string_view rule) {
  if (all_keys_) {
    return ErrorText{
        "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not "
        "have any effect. Try 'resetkeys' to start with an empty list of patterns"};
  }
  const size_t tilde = std::min(rule.find('~'), rule.size());
  uint8_t grants = tilde == 0 ? kReadsAndWrites : 0;
  for (size_t i = 1; i < tilde; ++i) {
    const char letter = LowerAscii(rule[i]);
    if (letter != 'r' && letter != 'w') return kBadRule;
    grants |= letter == 'r' ? AclRequest::kReads : AclRequest::kWrites;
  }
  const std::string_view glob = rule.substr(std::min(tilde + 1, rule.size()));
  if (grants == 0 || !IsAclWord(glob)) return kBadRule;
  auto pattern = std::ranges::find(keys_, glob, &KeyPattern::glob);
  if (pattern == keys_.end()) pattern = keys_.insert(pattern, {std::string(glob), 0});
  pattern->grants |= grants;
  return Ok();
}

Status AclSelector::AddChannelPattern(std::string_view glob) {
  if (all_channels_) {
    return ErrorText{
        "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does "
        "not have any effect. Try 'resetchannels' to start with an empty list of channels"};
  }
  if (!IsAclWord(glob)) return kBadRule;
  if (std::ranges::count(channels_, glob) == 0) channels_.emplace_back(glob);
  return Ok();
}

std::optional<AclDenial> AclSelector::Check(const AclRequest& request) const {
  using enum AclDenial::Reason;
  if (!MayRun(request)) return AclDenial{kCommand};
  for (size_t i = 0; i < request.keys.size() && !all_keys_; ++i) {
    if (!MayUseKey(request.keys[i])) return AclDenial{kKey, i};
  }
  for (size_t i = 0; i < request.channels.size(); ++i) {
    if (!MayUseChannel(request.channels[i], request.channels_are_patterns))
      return AclDenial{kChannel, i};
  }
  if (request.reads_any_key && !MayReadAnyKey()) return AclDenial{kAnyKey};
  return std::nullopt;
}

bool AclSelector::MayRun(const AclRequest& request) const {
  if (const std::optional<size_t> id = request.command_id) {
    if (known_allowed_.size() <= *id) known_allowed_.resize(*id + 1);
    if (!known_allowed_[*id]) known_allowed_[*id] = RulesAllow(request, {});
    if (known_allowed_[*id]) return true;
  }
  return RulesAllow(request, request.first_argument);
}

bool AclSelector::RulesAllow(const AclRequest& request, std::string_view first_argument) const {
  for (auto rule = rules_.rbegin(); rule != rules_.rend(); ++rule) {
    const std::string_view subject = rule->subject;
    if ((rule->category & request.categories) != 0 || subject == request.command ||
        IsBelow(request.command, subject) ||
        (IsBelow(subject, request.command) &&
         EqualsIgnoreCase(subject.substr(request.command.size() + 1), first_argument))) {
      return rule->allows;
    }
  }
  return all_commands_;
}

bool AclSelector::MayUseKey(const AclRequest::Key& key) const {
  return std::ranges::any_of(keys_, [&](const KeyPattern& pattern) {
    return (key.needs & ~pattern.grants) == 0 && GlobMatch(pattern.glob, key.name);
  });
}

bool AclSelector::MayReadAnyKey() const {
  return all_keys_ || std::ranges::any_of(keys_, [](const KeyPattern& pattern) {
           return pattern.glob == "*" && (pattern.grants & AclRequest::kReads) != 0;
         });
}

bool AclSelector::MayUseChannel(std::string_view channel, bool is_pattern) const {
  return all_channels_ || std::ranges::any_of(channels_, [&](const std::string& glob) {
           return is_pattern ? glob == channel : GlobMatch(glob, channel);
         });
}

std::string AclSelector::DescribeCommands() const {
  std::string text = all_commands_ ? "+@all" : "-@all";
  for (const CommandRule& rule : rules_) AppendRule(text, rule.allows ? "+" : "-", rule.subject);
  return text;
}

std::string AclSelector::DescribeKeys() const {
  std::string text = all_keys_ ? "~*" : "";
  for (const auto& [glob, grants] : keys_) {
    // "~*" would read back as `allkeys`, after which no pattern may come.
    const std::string_view both = glob == "*" && keys_.size() > 1 ? "%RW~" : "~";
    AppendRule(text,
               grants == kReadsAndWrites      ? both
               : grants == AclRequest::kReads ? "%R~"
                                              : "%W~",
               glob);
  }
  return text;
}

std::string AclSelector::DescribeChannels() const {
  std::string text = all_channels_ ? "&*" : "";
  for (const std::string& glob : channels_) AppendRule(text, "&", glob);
  return text;
}

std::string AclSelector::Describe() const {
  std::string text = DescribeKeys();
  if (!all_channels_) AppendRule(text, "resetchannels");
  AppendRule(text, DescribeChannels());
  AppendRule(text, DescribeCommands());
  return text;
}

}  // namespace redoubt
