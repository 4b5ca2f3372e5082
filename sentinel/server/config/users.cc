#include "sentinel/server/config/users.h"

#include <openssl/sha.h>

#include <algorithm>
#include <array>

#include "common/text.h"

namespace redoubt {
namespace {

constexpr size_t kDigestDigits = 2 * size_t{SHA256_DIGEST_LENGTH};

constexpr std::string_view kRulesWithoutEffect[] = {
    "allkeys",        "resetkeys",        "allchannels",          "resetchannels",
    "clearselectors", "sanitize-payload", "skip-sanitize-payload"};

std::string Digest(std::string_view password) {
  std::array<uint8_t, SHA256_DIGEST_LENGTH> bytes{};
  SHA256(reinterpret_cast<const uint8_t*>(password.data()), password.size(), bytes.data());
  std::string hex;
  for (const uint8_t byte : bytes) hex += fmt::format("{:02x}", byte);
  return hex;
}

bool Covers(std::string_view subject, const Permission& permission) {
  if (subject.starts_with('@')) {
    return subject == "@all" ||
           fmt::format("{} ", permission.categories).find(fmt::format("{} ", subject)) !=
               std::string::npos;
  }
  return subject == permission.command ||
         subject == permission.command.substr(0, permission.command.find('|'));
}

}  // namespace

bool User::Accepts(std::string_view password) const {
  const std::string guess = Digest(password);
  bool matches = no_password_;
  for (const std::string& digest : digests_) matches |= EqualsConstantTime(guess, digest);
  return matches && enabled_;
}

bool User::May(const Permission& permission) const {
  bool allowed = false;
  for (const std::string_view rule : command_rules_) {
    if (Covers(rule.substr(1), permission)) allowed = rule[0] == '+';
  }
  return allowed;
}

Status User::Apply(std::string_view rule) {
  const std::string word = ToLower(rule);
  const char sign = word.empty() ? ' ' : word[0];
  if (sign == '>' || sign == '<' || sign == '#' || sign == '!') {
    const std::string digest = sign == '>' || sign == '<' ? Digest(rule.substr(1)) : word.substr(1);
    if (digest.size() != kDigestDigits) return Error("a password hash has 64 hex digits");
    std::erase(digests_, digest);
    if (sign == '<' || sign == '!') return Ok();
    digests_.push_back(digest);
    no_password_ = false;
  } else if (sign == '+' || sign == '-') {
    command_rules_.push_back(word);
  } else if (word == "allcommands" || word == "nocommands") {
    command_rules_ = {word == "allcommands" ? "+@all" : "-@all"};
  } else if (word == "on" || word == "off") {
    enabled_ = word == "on";
  } else if (word == "nopass" || word == "resetpass") {
    no_password_ = word == "nopass";
    digests_.clear();
  } else if (word == "reset") {
    *this = User(name_);
  } else if (sign != '~' && sign != '%' && sign != '&' &&
             std::ranges::count(kRulesWithoutEffect, word) == 0) {
    return Error("it is not an ACL rule that a sentinel knows");
  }
  return Ok();
}

Users::Users() {
  REDOUBT_CHECK(Define(std::vector<std::string>{"default", "on", "nopass", "+@all"}).ok());
}

Status Users::Define(std::span<const std::string> line) {
  User user(line[0]);
  for (size_t i = 1; i < line.size(); ++i) {
    REDOUBT_TRY(user.Apply(line[i]).WithContext(fmt::format("rule {}", i)));
  }
  users_.insert_or_assign(line[0], std::move(user));
  return Ok();
}

void Users::RequirePassword(std::string_view password) {
  REDOUBT_CHECK(users_.at("default").Apply(fmt::format(">{}", password)).ok());
}

const User* Users::LogIn(std::string_view name, std::string_view password) const {
  const auto found = users_.find(name.empty() ? "default" : name);
  return found != users_.end() && found->second.Accepts(password) ? &found->second : nullptr;
}

}  // namespace redoubt
