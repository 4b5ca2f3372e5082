// A user, as Redis's ACL rules describe it. Only digests of its passwords are kept.
#pragma once

#include <string>
#include <vector>

#include "common/acl/selector.h"

namespace redoubt {

class AclUser {
 public:
  // It is off, and may do nothing.
  AclUser(std::string name, const AclDialect& dialect)
      : name_(std::move(name)), selectors_{AclSelector(dialect)} {}

  // One word, or a whole selector in parentheses. An error never repeats the rule.
  Status Apply(std::string_view rule, const AclDialect& dialect);
  // In the place of all others; an empty one means `nopass`.
  void SetPassword(std::string_view password);

  const std::string& name() const { return name_; }
  bool needs_no_password() const { return enabled_ && no_password_; }
  // The time it takes tells nothing about the user's passwords.
  bool Accepts(std::string_view password) const;

  // Of the selectors' denials, the one that came furthest.
  std::optional<AclDenial> Check(const AclRequest& request) const;
  bool MayRun(std::string_view command, uint32_t categories) const {
    return !Check({command, categories});
  }
  bool MayUseChannel(std::string_view channel, bool is_pattern) const;
  bool unrestricted() const { return selectors_[0].unrestricted(); }

  std::vector<std::string_view> Flags() const;
  const std::vector<std::string>& digests() const { return digests_; }
  // The first is made of the rules outside parentheses.
  const std::vector<AclSelector>& selectors() const { return selectors_; }
  // "user NAME RULE...", which defines it again.
  std::string Describe() const;

 private:
  Status ApplyPasswordRule(char sign, std::string_view text);
  Status AddSelector(std::string_view rules, const AclDialect& dialect);

  std::string name_;
  bool enabled_ = false;
  bool no_password_ = false;
  // Only shown: payloads are always checked in depth.
  bool skips_sanitizing_ = false;
  std::vector<std::string> digests_;  // SHA-256, in hex.
  std::vector<AclSelector> selectors_;
};

// At blanks, with no quoting.
std::vector<std::string> SplitAclWords(std::string_view text);

// Makes one rule of the words from "(a" to "z)". Fails, with the index of the first of them in
// `unclosed`, if there is no last.
std::optional<std::vector<std::string>> JoinSelectors(std::span<const std::string> words,
                                                      size_t& unclosed);

}  // namespace redoubt
