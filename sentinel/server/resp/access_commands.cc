#include "sentinel/server/resp/access_commands.h"

#include "common/acl/categories.h"
#include "common/text.h"

namespace redoubt::sentinel {
namespace {

// Rules that were written for Redis 7.2's sentinel may name it.
constexpr std::string_view kOnlyInRedisSentinel = "client|no-touch";

Status WhoAmI(Client& client, Args /*args*/) {
  client.reply().Bulk(client.user->name());
  return Ok();
}

}  // namespace

AccessCommands::AccessCommands(FrontEnd& front, Driver& driver, SentinelOptions& options,
                               const Overrides& overrides)
    : AclAdministration(options.users, options.acl_file, front.denials()),
      front_(front),
      driver_(driver),
      options_(options),
      overrides_(overrides) {
  const auto to = [this](Subcommand run, std::string_view takes_one = {}) {
    return [=, this](Client& client, Args args) {
      if (!takes_one.empty()) REDOUBT_TRY(AtMostOneAclArgument(takes_one, args));
      RespWriter reply = client.reply();
      return (this->*run)(args, reply);
    };
  };
  using Acl = AclAdministration;
  front.commands().Add({
      {"acl|cat", -2, "@slow", "[<category>]: List the categories, or the commands in one.",
       to(&Acl::Cat, "CAT")},
      {"acl|deluser", -3, kAdmin, "<user> ...: Remove users, and close their connections.",
       to(&Acl::DelUser)},
      {"acl|dryrun", -4, kAdmin, "<user> <command> [<arg> ...]: Say whether the user may run it.",
       std::bind_front(&AccessCommands::DryRun, this)},
      {"acl|genpass", -2, "@slow", "[<bits>]: Make up a password.", to(&Acl::GenPass, "GENPASS")},
      {"acl|getuser", 3, kAdmin, "<user>: Describe it.", to(&Acl::GetUser)},
      {"acl|list", 2, kAdmin, ": Give every user's rules.", to(&Acl::List)},
      {"acl|load", 2, kAdmin, ": Replace all users by those of the ACL file.", to(&Acl::Load)},
      {"acl|log", -2, kAdmin, "[<count>|RESET]: List, or forget, what was denied lately.",
       to(&Acl::Log, "LOG")},
      {"acl|save", 2, kAdmin, ": Write all users to the ACL file.", to(&Acl::Save)},
      {"acl|setuser", -3, kAdmin, "<user> [<rule> ...]: Change or create it, on this sentinel.",
       to(&Acl::SetUser)},
      {"acl|users", 2, kAdmin, ": List the users' names.", to(&Acl::Users)},
      {"acl|whoami", 2, "@slow", ": Name this connection's user.", WhoAmI},
  });
}

Status AccessCommands::DryRun(Client& client, Args args) const {
  const AclUser* user = users().Find(args[0]);
  if (user == nullptr) return Error("ERR User '{}' not found", Excerpt(args[0]));
  const Args words = args.subspan(1);
  if (front_.commands().Find(words[0]) == nullptr)
    return Error("ERR Command '{}' not found", Excerpt(words[0]));
  REDOUBT_TRY_ASSIGN(const Command* const command, front_.commands().Resolve(words));
  const std::optional<Denial> denial = command->Judge(*user, words);
  denial ? client.reply().Bulk(ExplainDenial(*user, denial->reason, denial->object))
         : client.reply().Ok();
  return Ok();
}

AclDialect AccessCommands::Dialect() const {
  const auto look_up = [&table = front_.commands()](std::string_view name) {
    using enum AclDialect::Name;
    if (table.Find(name) != nullptr)
      return table.SubcommandsOf(ToLower(name)).empty() ? kCommand : kContainer;
    return EqualsIgnoreCase(name, kOnlyInRedisSentinel) ? kCommand : kUnknown;
  };
  return {look_up, options_.all_channels_at_first};
}

std::vector<std::string_view> AccessCommands::CommandsIn(uint32_t category) const {
  std::vector<std::string_view> names;
  for (const auto& [name, command] : front_.commands().all()) {
    if ((AclCategories(command.categories) & category) != 0) names.push_back(name);
  }
  return names;
}

Result<AclUsers> AccessCommands::ReadUsers() const { return ConfiguredUsers(options_); }

void AccessCommands::Dismiss(const AclUser& user) {
  for (const auto& [id, client] : front_.clients()) {
    if (client->user != &user) continue;
    client->user = nullptr;
    front_.Dismiss(*client);
  }
}

Status AccessCommands::Changed() {
  for (const auto& [id, client] : front_.clients()) {
    if (client->user != nullptr &&
        !MayStaySubscribed(*client->user, front_.subscriptions(), client))
      front_.Dismiss(*client);
  }
  driver_.OnUsersChanged();
  const Status saved = has_file() ? Ok() : overrides_.Save();
  if (saved.ok()) return saved;
  return Error("ERR The change is in force, but a restart will undo it: {}", saved.message());
}

}  // namespace redoubt::sentinel
