#include "node/acl/acl_commands.h"

#include "common/acl/categories.h"
#include "node/acl/access_control.h"
#include "node/commands/help.h"
#include "node/monitoring/client_description.h"

namespace redoubt {
namespace {

static_assert(AclCategory("keyspace") == acl::kKeyspace && AclCategory("admin") == acl::kAdmin &&
              AclCategory("scripting") == acl::kScripting);

Status AclWhoAmI(CommandContext& ctx, ArgParser&) {
  ctx.reply().Bulk(UserNameOf(ctx.client()));
  return Ok();
}

template <AclAdministration::Subcommand kRun, bool kAtMostOne = false>
constexpr auto kSharedAcl = Method<&AclCommands::Shared<kRun, kAtMostOne>>;

constexpr uint32_t kAclOpen = kNoScript | kLoading | kStale;
constexpr uint32_t kAclAdmin = kAclOpen | kAdmin;
constexpr std::string_view kAclTips = "request_policy:all_nodes response_policy:all_succeeded";

// clang-format off
constexpr CommandSpec kAclCommands[] = {
    {"acl", -2, 0, 0, {}, nullptr, "Manages users and their permissions."},
    {"acl|cat", -2, kAclOpen, 0, {}, kSharedAcl<&AclAdministration::Cat, true>,
     "Lists the categories, or the commands in one."},
    {"acl|deluser", -3, kAclAdmin, 0, {}, kSharedAcl<&AclAdministration::DelUser>,
     "Removes users, and closes their connections.", kAclTips},
    {"acl|dryrun", -4, kAclAdmin, 0, {}, Method<&AclCommands::DryRun>,
     "Says whether a user may run a command, without running it."},
    {"acl|genpass", -2, kAclOpen, 0, {}, kSharedAcl<&AclAdministration::GenPass, true>,
     "Makes up a password."},
    {"acl|getuser", 3, kAclAdmin, 0, {}, kSharedAcl<&AclAdministration::GetUser>,
     "Describes a user."},
    {"acl|list", 2, kAclAdmin, 0, {}, kSharedAcl<&AclAdministration::List>,
     "Gives every user's rules, as in an ACL file."},
    {"acl|load", 2, kAclAdmin, 0, {}, kSharedAcl<&AclAdministration::Load>,
     "Replaces all users by those of the ACL file."},
    {"acl|log", -2, kAclAdmin, 0, {}, kSharedAcl<&AclAdministration::Log, true>,
     "Lists, or forgets, what was denied lately."},
    {"acl|save", 2, kAclAdmin, 0, {}, kSharedAcl<&AclAdministration::Save>,
     "Writes all users to the ACL file.", kAclTips},
    {"acl|setuser", -3, kAclAdmin, 0, {}, kSharedAcl<&AclAdministration::SetUser>,
     "Applies rules to a user, who is created if need be.", kAclTips},
    {"acl|users", 2, kAclAdmin, 0, {}, kSharedAcl<&AclAdministration::Users>,
     "Lists the users' names."},
    {"acl|whoami", 2, kAclOpen, 0, {}, AclWhoAmI,
     "Names the connection's user."},
    HelpRow("acl|help"),
};
// clang-format on

}  // namespace

AclCommands::AclCommands(CommandTable& table, AccessControl& access)
    : table_(table), access_(access) {
  table.Add({"server", kAclCommands}, this);
}

template <AclAdministration::Subcommand kRun, bool kAtMostOne>
Status AclCommands::Shared(CommandContext& ctx, ArgParser& args) {
  const Args words = args.Rest();
  if (kAtMostOne) REDOUBT_TRY(AtMostOneAclArgument(ctx.args()[1], words));
  return (static_cast<AclAdministration&>(access_).*kRun)(words, ctx.reply());
}

Status AclCommands::DryRun(CommandContext& ctx, ArgParser& args) {
  const std::string_view name = args.String();
  const AclUser* user = access_.users().Find(name);
  if (user == nullptr) return Error("ERR User '{}' not found", name);
  const Args request = args.Rest();
  const Command* command = table_.Resolve(request);
  if (command == nullptr || (!command->subcommands.empty() && request.size() > 1))
    return Error("ERR Command '{}' not found", request[0]);
  if (!command->Accepts(request.size())) return errors::WrongArity(command->spec.name);
  const std::optional<AclGuard::Verdict> verdict = access_.guard().Judge(*user, *command, request);
  // SORT itself refuses a pattern, and only when it runs, so that does not count as a denial here.
  const bool denied = verdict && verdict->reason != AclDenial::Reason::kAnyKey;
  denied ? ctx.reply().Bulk(ExplainDenial(*user, verdict->reason, verdict->object))
         : ctx.reply().Ok();
  return Ok();
}

}  // namespace redoubt
