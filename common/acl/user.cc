#include "common/acl/user.h"

#include <openssl/sha.h>

#include <algorithm>
#include <array>

#include "common/text.h"

namespace redoubt {
namespace {

constexpr std::string_view kDigestAlphabet = "0123456789abcdef";
constexpr size_t kDigestDigits = 2 * size_t{SHA256_DIGEST_LENGTH};

std::string DigestOfPassword(std::string_view password) {
  std::array<uint8_t, SHA256_DIGEST_LENGTH> bytes{};
  REDOUBT_CHECK(SHA256(reinterpret_cast<const uint8_t*>(password.data()), password.size(),
                       bytes.data()) != nullptr);
  std::string hex;
  for (const uint8_t byte : bytes) hex += {kDigestAlphabet[byte >> 4], kDigestAlphabet[byte & 15]};
  return hex;
}

}  // namespace

std::vector<std::string> SplitAclWords(std::string_view text) {
  std::vector<std::string> words;
  while (!text.empty()) {
    const std::string_view word = text.substr(0, text.find_first_of(" \t"));
    if (!word.empty()) words.emplace_back(word);
    text.remove_prefix(std::min(text.size(), word.size() + 1));
  }
  return words;
}

std::optional<std::vector<std::string>> JoinSelectors(std::span<const std::string> words,
                                                      size_t& unclosed) {
  std::vector<std::string> rules;
  for (size_t i = 0; i < words.size(); ++i) {
    unclosed = i;
    std::string& rule = rules.emplace_back(words[i]);
    while (rule.starts_with('(') && !rule.ends_with(')')) {
      if (++i == words.size()) return std::nullopt;
      rule.append(" ").append(words[i]);
    }
  }
  return rules;
}

Status AclUser::Apply(std::string_view rule, const AclDialect& dialect) {
  if (rule.empty()) return Ok();
  if (std::string_view("><#!").find(rule[0]) != std::string_view::npos)
    return ApplyPasswordRule(rule[0], rule.substr(1));
  if (rule.starts_with('(') && rule.ends_with(')'))
    return AddSelector(rule.substr(1, rule.size() - 2), dialect);
  const std::string word = ToLower(rule);
  if (word == "on" || word == "off") {
    enabled_ = word == "on";
  } else if (word == "nopass" || word == "resetpass") {
    no_password_ = word == "nopass";
    digests_.clear();
  } else if (word == "sanitize-payload" || word == "skip-sanitize-payload") {
    skips_sanitizing_ = word != "sanitize-payload";
  } else if (word == "clearselectors") {
    selectors_.erase(selectors_.begin() + 1, selectors_.end());
  } else if (word == "reset") {
    *this = AclUser(name_, dialect);
  } else {
    return selectors_[0].Apply(rule, dialect);
  }
  return Ok();
}

Status AclUser::ApplyPasswordRule(char sign, std::string_view text) {
  const std::string digest =
      sign == '>' || sign == '<' ? DigestOfPassword(text) : std::string(text);
  if (digest.size() != kDigestDigits ||
      digest.find_first_not_of(kDigestAlphabet) != std::string::npos) {
    return ErrorText{
        "The password hash must be exactly 64 characters and contain only lowercase hexadecimal "
        "characters"};
  }
  if (sign == '<' || sign == '!') {
    if (std::erase(digests_, digest) != 0) return Ok();
    return ErrorText{"The password you are trying to remove from the user does not exist"};
  }
  if (std::ranges::count(digests_, digest) == 0) digests_.push_back(digest);
  no_password_ = false;
  return Ok();
}

Status AclUser::AddSelector(std::string_view rules, const AclDialect& dialect) {
  AclSelector selector(dialect);
  for (const std::string& rule : SplitAclWords(rules)) {
    // Written to a file, it would read back as the selector's end.
    if (rule.ends_with(')')) return ErrorText{"Syntax error"};
    REDOUBT_TRY(selector.Apply(rule, dialect));
  }
  selectors_.push_back(std::move(selector));
  return Ok();
}

void AclUser::SetPassword(std::string_view password) {
  no_password_ = password.empty();
  digests_.clear();
  if (!no_password_) digests_.push_back(DigestOfPassword(password));
}

bool AclUser::Accepts(std::string_view password) const {
  const std::string guess = DigestOfPassword(password);
  bool matches = no_password_;
  for (const std::string& digest : digests_) matches |= EqualsConstantTime(guess, digest);
  return matches && enabled_;
}

std::optional<AclDenial> AclUser::Check(const AclRequest& request) const {
  std::optional<AclDenial> furthest;
  for (const AclSelector& selector : selectors_) {
    const std::optional<AclDenial> denial = selector.Check(request);
    if (!denial) return std::nullopt;
    if (!furthest || *furthest < *denial) furthest = denial;
  }
  return furthest;
}

bool AclUser::MayUseChannel(std::string_view channel, bool is_pattern) const {
  return std::ranges::any_of(selectors_, [&](const AclSelector& selector) {
    return selector.MayUseChannel(channel, is_pattern);
  });
}

std::vector<std::string_view> AclUser::Flags() const {
  std::vector<std::string_view> flags{enabled_ ? "on" : "off"};
  if (no_password_) flags.emplace_back("nopass");
  flags.emplace_back(skips_sanitizing_ ? "skip-sanitize-payload" : "sanitize-payload");
  return flags;
}

std::string AclUser::Describe() const {
  std::string text = "user " + name_;
  for (const std::string_view flag : Flags()) text.append(" ").append(flag);
  for (const std::string& digest : digests_) text.append(" #").append(digest);
  text.append(" ").append(selectors_[0].Describe());
  for (const AclSelector& selector : std::span(selectors_).subspan(1))
    text.append(" (").append(selector.Describe()).append(")");
  return text;
}

}  // namespace redoubt
