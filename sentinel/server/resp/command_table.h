// A sentinel's commands. Dispatch, arity errors, ACL rules, COMMAND and HELP all read these rows.
#pragma once

#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "common/result.h"
#include "sentinel/server/resp/client.h"

namespace redoubt::sentinel {

// The categories of every SENTINEL subcommand.
inline constexpr std::string_view kAdmin = "@admin @slow @dangerous";

struct Denial {
  AclDenial::Reason reason;
  std::string_view object;  // The command or the channel.
};

struct Command {
  enum Flag : uint8_t { kBeforeLogin = 1, kWhileSubscribed = 2 };

  std::string_view name;  // In lower case; a subcommand is "sentinel|master".
  int arity;              // Of all words. If negative, at least so many.
  std::string_view categories;
  std::string_view help;  // A subcommand's arguments, a colon, and what it does.
  // Gets the words after the name. It writes its reply, unless it fails.
  std::function<Status(Client&, Args)> run;
  uint8_t flags = 0;

  bool is_subcommand() const { return name.find('|') != std::string_view::npos; }
  std::string_view summary() const { return help.substr(help.find(": ") + 2); }
  // Nothing if the user may make this request.
  std::optional<Denial> Judge(const AclUser& user, Args words) const;
};

class CommandTable {
 public:
  // A command that has subcommands needs no row of its own, and gets a HELP.
  void Add(std::initializer_list<Command> commands);
  void AddAlias(std::string_view alias, std::string_view name);

  // The row for a request, or the error that Redis gives.
  Result<const Command*> Resolve(Args words) const;

  const Command* Find(std::string_view name) const;
  std::vector<const Command*> SubcommandsOf(std::string_view name) const;
  const std::map<std::string, Command, std::less<>>& all() const { return rows_; }

 private:
  void Insert(std::string name, Command command);
  Status Help(std::string_view parent, Client& client, Args args) const;

  std::map<std::string, Command, std::less<>> rows_;
};

Status WrongArity(std::string_view command);

// A client's word, cut to a length fit for an error.
inline constexpr size_t kExcerptBytes = 128;
inline std::string_view Excerpt(std::string_view word) { return word.substr(0, kExcerptBytes); }

}  // namespace redoubt::sentinel
