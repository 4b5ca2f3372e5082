// Who may log in to a sentinel, and what they may ask: `requirepass` and Redis's `user` lines.
// A sentinel has no keys and no secret channels, so only the rules about commands matter.
#pragma once

#include <map>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/result.h"

namespace redoubt {

// A command as ACL rules see it.
struct Permission {
  std::string_view command;     // "ping" or "sentinel|set".
  std::string_view categories;  // "@admin @slow".
};

// The categories of every SENTINEL subcommand.
inline constexpr std::string_view kAdmin = "@admin @slow @dangerous";

class User {
 public:
  explicit User(std::string name) : name_(std::move(name)) {}

  const std::string& name() const { return name_; }
  bool needs_no_password() const { return enabled_ && no_password_; }
  bool Accepts(std::string_view password) const;
  bool May(const Permission& permission) const;

  // One word of a `user` line. An error never repeats it.
  Status Apply(std::string_view rule);

 private:
  std::string name_;
  bool enabled_ = false;
  bool no_password_ = false;
  std::vector<std::string> digests_;
  std::vector<std::string> command_rules_;  // "+@all", "-sentinel|set". The last that fits decides.
};

// Invariant: there is a user `default`.
class Users {
 public:
  Users();

  // Replaces the user. `line` is its name and its rules.
  Status Define(std::span<const std::string> line);
  void RequirePassword(std::string_view password);

  const User& default_user() const { return users_.at("default"); }
  // Null if they do not match. An empty name is `default`.
  const User* LogIn(std::string_view name, std::string_view password) const;

 private:
  std::map<std::string, User, std::less<>> users_;
};

}  // namespace redoubt
