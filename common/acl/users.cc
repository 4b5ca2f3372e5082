#include "common/acl/users.h"

#include <set>

#include "common/config_file.h"
#include "common/text.h"

namespace redoubt {

Status CheckUserName(std::string_view name) {
  if (name.empty()) return ErrorText{"Usernames can't be empty"};
  return IsAclWord(name) ? Ok() : ErrorText{"Usernames can't contain spaces or null characters"};
}

AclUsers::AclUsers() {
  REDOUBT_CHECK(Define(SplitAclWords("default on nopass ~* &* +@all"), {}).ok());
}

const AclUser* AclUsers::Find(std::string_view name) const {
  const auto found = users_.find(name);
  return found != users_.end() ? &found->second : nullptr;
}

const AclUser* AclUsers::LogIn(std::string_view name, std::string_view password) const {
  const AclUser* user = Find(name);
  // An unknown name takes as long as a known one.
  return (user != nullptr ? *user : default_user()).Accepts(password) ? user : nullptr;
}

void AclUsers::Put(AclUser user) {
  std::string name = user.name();
  users_.insert_or_assign(std::move(name), std::move(user));
}

void AclUsers::Remove(std::string_view name) {
  REDOUBT_CHECK(name != kDefaultName);
  users_.erase(std::string(name));
}

void AclUsers::SetDefaultPassword(std::string_view password) {
  users_.find(kDefaultName)->second.SetPassword(password);
}

Status AclUsers::Define(std::span<const std::string> words, const AclDialect& dialect) {
  if (words.empty()) return Error("expected 'user NAME RULE...'");
  REDOUBT_TRY(CheckUserName(words[0]));
  size_t unclosed = 0;
  const auto rules = JoinSelectors(words.subspan(1), unclosed);
  if (!rules) return Error("rule {}: its parenthesis is never closed", unclosed + 1);
  AclUser user(words[0], dialect);
  for (size_t i = 0; i < rules->size(); ++i) {
    REDOUBT_TRY(user.Apply((*rules)[i], dialect).WithContext(fmt::format("rule {}", i + 1)));
  }
  Put(std::move(user));
  return Ok();
}

Status AclUsers::DefineFromFile(const std::string& path, const AclDialect& dialect) {
  REDOUBT_TRY_ASSIGN(const std::string text, ReadConfigText(path));
  std::set<std::string> names;
  std::string_view rest = text;
  for (int number = 1; !rest.empty(); ++number) {
    const std::vector<std::string> words = SplitAclWords(TakeConfigLine(rest));
    if (words.empty() || words[0].starts_with('#')) continue;
    const std::string origin = fmt::format("{}:{}", path, number);
    if (!EqualsIgnoreCase(words[0], "user"))
      return Error("{}: expected 'user NAME RULE...'", origin);
    REDOUBT_TRY(Define(std::span(words).subspan(1), dialect).WithContext(origin));
    if (!names.insert(words[1]).second)
      return Error("{}: the user {} is defined twice", origin, Quote(words[1]));
  }
  return Ok();
}

}  // namespace redoubt
