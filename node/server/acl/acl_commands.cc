#include "node/server/acl/acl_commands.h"

#include <algorithm>

#include "common/acl/categories.h"
#include "common/log.h"
#include "common/random.h"
#include "node/commands/help.h"
#include "node/server/acl/access_control.h"
#include "node/server/clients/client_description.h"

namespace redoubt {
namespace {

static_assert(AclCategory("keyspace") == acl::kKeyspace && AclCategory("admin") == acl::kAdmin &&
              AclCategory("scripting") == acl::kScripting);

constexpr ErrorText kNoAclFile{
    "ERR This Redis instance is not configured to use an ACL file. You may want to specify users "
    "via the ACL SETUSER command and then issue a CONFIG REWRITE (assuming you have a Redis "
    "configuration file set) in order to store users in the Redis configuration."};

Status AtMostOneAclArgument(const CommandContext& ctx, const ArgParser& args) {
  if (args.remaining() <= 1) return Ok();
  return Error("ERR unknown subcommand or wrong number of arguments for '{}'. Try ACL HELP.",
               ctx.args()[1]);
}

Status AclGenPass(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY(AtMostOneAclArgument(ctx, args));
  const int64_t bits = args.AtEnd() ? 256 : args.Integer();
  REDOUBT_TRY(args.Finish());
  if (bits <= 0 || bits > 4096) {
    return ErrorText{
        "ERR ACL GENPASS argument must be the number of bits for the output password, a positive "
        "number up to 4096"};
  }
  ctx.reply().Bulk(RandomHex((bits + 3) / 4));
  return Ok();
}

Status AclWhoAmI(CommandContext& ctx, ArgParser&) {
  ctx.reply().Bulk(UserNameOf(ctx.client()));
  return Ok();
}

void ReplySelectorFields(RespWriter& reply, const AclSelector& selector) {
  reply.Bulk("commands"), reply.Bulk(selector.DescribeCommands());
  reply.Bulk("keys"), reply.Bulk(selector.DescribeKeys());
  reply.Bulk("channels"), reply.Bulk(selector.DescribeChannels());
}

constexpr uint32_t kAclOpen = kNoScript | kLoading | kStale;
constexpr uint32_t kAclAdmin = kAclOpen | kAdmin;
constexpr std::string_view kAclTips = "request_policy:all_nodes response_policy:all_succeeded";

// clang-format off
constexpr CommandSpec kAclCommands[] = {
    {"acl", -2, 0, 0, {}, nullptr, "Manages users and their permissions."},
    {"acl|cat", -2, kAclOpen, 0, {}, Method<&AclCommands::Cat>,
     "Lists the categories, or the commands in one."},
    {"acl|deluser", -3, kAclAdmin, 0, {}, Method<&AclCommands::DelUser>,
     "Removes users, and closes their connections.", kAclTips},
    {"acl|dryrun", -4, kAclAdmin, 0, {}, Method<&AclCommands::DryRun>,
     "Says whether a user may run a command, without running it."},
    {"acl|genpass", -2, kAclOpen, 0, {}, AclGenPass,
     "Makes up a password."},
    {"acl|getuser", 3, kAclAdmin, 0, {}, Method<&AclCommands::GetUser>,
     "Describes a user."},
    {"acl|list", 2, kAclAdmin, 0, {}, Method<&AclCommands::List>,
     "Gives every user's rules, as in an ACL file."},
    {"acl|load", 2, kAclAdmin, 0, {}, Method<&AclCommands::Load>,
     "Replaces all users by those of the ACL file."},
    {"acl|log", -2, kAclAdmin, 0, {}, Method<&AclCommands::Log>,
     "Lists, or forgets, what was denied lately."},
    {"acl|save", 2, kAclAdmin, 0, {}, Method<&AclCommands::Save>,
     "Writes all users to the ACL file.", kAclTips},
    {"acl|setuser", -3, kAclAdmin, 0, {}, Method<&AclCommands::SetUser>,
     "Applies rules to a user, who is created if need be.", kAclTips},
    {"acl|users", 2, kAclAdmin, 0, {}, Method<&AclCommands::Users>,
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

Status AclCommands::Cat(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY(AtMostOneAclArgument(ctx, args));
  if (args.AtEnd()) {
    ctx.reply().BulkArray(kAclCategoryNames);
    return Ok();
  }
  const uint32_t category = AclCategory(args.Peek());
  if (category == 0) return Error("ERR Unknown category '{}'", args.Peek().substr(0, 128));
  std::vector<std::string_view> names;
  for (const auto& command : table_.all()) {
    if ((command->categories & category) != 0) names.push_back(command->spec.name);
  }
  ctx.reply().BulkArray(names);
  return Ok();
}

Status AclCommands::DelUser(CommandContext& ctx, ArgParser& args) {
  const Args names = args.Rest();
  if (std::ranges::count(names, AclUsers::kDefaultName) != 0)
    return ErrorText{"ERR The 'default' user cannot be removed"};
  int64_t removed = 0;
  for (const std::string_view name : names) removed += access_.Remove(name) ? 1 : 0;
  ctx.reply().Integer(removed);
  return Ok();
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
  verdict ? ctx.reply().Bulk(verdict->Explain(*user)) : ctx.reply().Ok();
  return Ok();
}

Status AclCommands::GetUser(CommandContext& ctx, ArgParser& args) {
  RespWriter& reply = ctx.reply();
  const AclUser* user = access_.users().Find(args.String());
  if (user == nullptr) {
    reply.Null();
    return Ok();
  }
  const std::vector<std::string_view> flags = user->Flags();
  reply.Map(6);
  reply.Bulk("flags"), reply.Set(flags.size());
  for (const std::string_view flag : flags) reply.Bulk(flag);
  reply.Bulk("passwords"), reply.Array(user->digests().size());
  for (const std::string& digest : user->digests()) reply.Bulk(digest);
  ReplySelectorFields(reply, user->selectors()[0]);
  reply.Bulk("selectors"), reply.Array(user->selectors().size() - 1);
  for (const AclSelector& selector : std::span(user->selectors()).subspan(1)) {
    reply.Map(3);
    ReplySelectorFields(reply, selector);
  }
  return Ok();
}

Status AclCommands::List(CommandContext& ctx, ArgParser&) {
  ctx.reply().Array(access_.users().all().size());
  for (const auto& [name, user] : access_.users().all()) ctx.reply().Bulk(user.Describe());
  return Ok();
}

Status AclCommands::Users(CommandContext& ctx, ArgParser&) {
  ctx.reply().Array(access_.users().all().size());
  for (const auto& [name, user] : access_.users().all()) ctx.reply().Bulk(name);
  return Ok();
}

Status AclCommands::Load(CommandContext& ctx, ArgParser&) {
  if (!access_.has_file()) return kNoAclFile;
  if (const Status loaded = access_.LoadFile(); !loaded.ok())
    return Error("ERR {}. No user was changed.", loaded.message());
  ctx.reply().Ok();
  return Ok();
}

Status AclCommands::Save(CommandContext& ctx, ArgParser&) {
  if (!access_.has_file()) return kNoAclFile;
  if (const Status saved = access_.SaveFile(); !saved.ok()) {
    log::Warning("Cannot save the ACL file: {}", saved.message());
    return Error("ERR There was an error trying to save the ACLs: {}", saved.message());
  }
  ctx.reply().Ok();
  return Ok();
}

Status AclCommands::Log(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY(AtMostOneAclArgument(ctx, args));
  if (args.Keyword("reset")) {
    access_.log().Clear();
    ctx.reply().Ok();
    return Ok();
  }
  const int64_t count = args.AtEnd() ? 10 : args.Integer();
  REDOUBT_TRY(args.Finish());
  access_.log().Reply(ctx.reply(), std::max<int64_t>(count, 0));
  return Ok();
}

Status AclCommands::SetUser(CommandContext& ctx, ArgParser& args) {
  const std::string_view name = args.String();
  if (const Status named = CheckUserName(name); !named.ok())
    return Error("ERR {}", named.message());
  const Args rest = args.Rest();
  const std::vector<std::string> words(rest.begin(), rest.end());
  size_t unclosed = 0;
  const auto rules = JoinSelectors(words, unclosed);
  if (!rules)
    return Error("ERR Unmatched parenthesis in acl selector starting at '{}'.", words[unclosed]);

  const AclDialect dialect = access_.Dialect();
  const AclUser* before = access_.users().Find(name);
  AclUser user = before != nullptr ? *before : AclUser(std::string(name), dialect);
  for (const std::string& rule : *rules) {
    if (const Status applied = user.Apply(rule, dialect); !applied.ok())
      return Error("ERR Error in ACL SETUSER modifier '{}': {}", rule, applied.message());
  }
  access_.Put(std::move(user));
  ctx.reply().Ok();
  return Ok();
}

}  // namespace redoubt
