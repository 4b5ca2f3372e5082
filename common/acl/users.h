// Everybody who may log in to a node or a sentinel.
//
// Invariant: there is a user `default`, and a user keeps its address until it is removed.
// Thread: any one; another takes a copy.
#pragma once

#include <map>

#include "common/acl/user.h"

namespace redoubt {

class AclUsers {
 public:
  static constexpr std::string_view kDefaultName = "default";
  using ByName = std::map<std::string, AclUser, std::less<>>;

  // The default user needs no password, and may do everything.
  AclUsers();

  const ByName& all() const { return users_; }
  const AclUser* Find(std::string_view name) const;
  const AclUser& default_user() const { return *Find(kDefaultName); }
  // Null if they do not match.
  const AclUser* LogIn(std::string_view name, std::string_view password) const;

  // Adds it, or replaces the one of that name.
  void Put(AclUser user);
  // Not the default user.
  void Remove(std::string_view name);
  // `requirepass`.
  void SetDefaultPassword(std::string_view password);

  // `words` are the name and the rules of a `user` line. No error of these two repeats a rule,
  // which may be a password.
  Status Define(std::span<const std::string> words, const AclDialect& dialect);
  // An ACL file. After an error some of its users may have been defined.
  Status DefineFromFile(const std::string& path, const AclDialect& dialect);

 private:
  ByName users_;
};

Status CheckUserName(std::string_view name);

}  // namespace redoubt
