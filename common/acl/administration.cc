#include "common/acl/administration.h"

#include <algorithm>

#include "common/acl/categories.h"
#include "common/file.h"
#include "common/log.h"
#include "common/numbers.h"
#include "common/random.h"
#include "common/resp/subscriptions.h"

namespace redoubt {
namespace {

constexpr ErrorText kNoAclFile{
    "ERR This Redis instance is not configured to use an ACL file. You may want to specify users "
    "via the ACL SETUSER command and then issue a CONFIG REWRITE (assuming you have a Redis "
    "configuration file set) in order to store users in the Redis configuration."};

Result<int64_t> OptionalCount(Args args, int64_t otherwise) {
  const std::optional<int64_t> count = args.empty() ? otherwise : ParseInteger(args[0]);
  if (!count) return ErrorText{"ERR value is not an integer or out of range"};
  return *count;
}

void ReplySelectorFields(RespWriter& reply, const AclSelector& selector) {
  reply.Bulk("commands"), reply.Bulk(selector.DescribeCommands());
  reply.Bulk("keys"), reply.Bulk(selector.DescribeKeys());
  reply.Bulk("channels"), reply.Bulk(selector.DescribeChannels());
}

}  // namespace

Status AtMostOneAclArgument(std::string_view subcommand, Args args) {
  if (args.size() <= 1) return Ok();
  return Error("ERR unknown subcommand or wrong number of arguments for '{}'. Try ACL HELP.",
               subcommand);
}

bool MayStaySubscribed(const AclUser& user, const Subscriptions& subscriptions, void* client) {
  using enum Subscriptions::Kind;
  if (user.unrestricted()) return true;
  for (const Subscriptions::Kind kind : {kChannel, kPattern, kShardChannel}) {
    for (const std::string_view name : subscriptions.NamesOf(client, kind)) {
      if (!user.MayUseChannel(name, kind == kPattern)) return false;
    }
  }
  return true;
}

std::string ExplainDenial(const AclUser& user, AclDenial::Reason reason, std::string_view object) {
  using enum AclDenial::Reason;
  if (reason == kAnyKey)
    return fmt::format("{} option of SORT denied due to insufficient ACL permissions.", object);
  if (reason == kCommand)
    return fmt::format("User {} has no permissions to run the '{}' command", user.name(), object);
  return fmt::format("User {} has no permissions to access the '{}' {}", user.name(), object,
                     reason == kKey ? "key" : "channel");
}

Status DenialError(const AclUser& user, AclDenial::Reason reason, std::string_view object) {
  using enum AclDenial::Reason;
  if (reason == kKey || reason == kChannel)
    return Error("NOPERM No permissions to access a {}", reason == kKey ? "key" : "channel");
  return Error("{} {}", reason == kCommand ? "NOPERM" : "ERR", ExplainDenial(user, reason, object));
}

Status AclAdministration::Cat(Args args, RespWriter& reply) {
  if (args.empty()) {
    reply.BulkArray(kAclCategoryNames);
    return Ok();
  }
  const uint32_t category = AclCategory(args[0]);
  if (category == 0) return Error("ERR Unknown category '{}'", args[0].substr(0, 128));
  reply.BulkArray(CommandsIn(category));
  return Ok();
}

Status AclAdministration::DelUser(Args args, RespWriter& reply) {
  if (std::ranges::count(args, AclUsers::kDefaultName) != 0)
    return ErrorText{"ERR The 'default' user cannot be removed"};
  int64_t removed = 0;
  for (const std::string_view name : args) {
    const AclUser* user = users_.Find(name);
    if (user == nullptr) continue;
    Erase(*user);
    ++removed;
  }
  REDOUBT_TRY(Changed());
  reply.Integer(removed);
  return Ok();
}

Status AclAdministration::GenPass(Args args, RespWriter& reply) {
  REDOUBT_TRY_ASSIGN(const int64_t bits, OptionalCount(args, 256));
  if (bits <= 0 || bits > 4096) {
    return ErrorText{
        "ERR ACL GENPASS argument must be the number of bits for the output password, a positive "
        "number up to 4096"};
  }
  reply.Bulk(RandomHex((bits + 3) / 4));
  return Ok();
}

Status AclAdministration::GetUser(Args args, RespWriter& reply) {
  const AclUser* user = users_.Find(args[0]);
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

Status AclAdministration::List(Args /*args*/, RespWriter& reply) {
  reply.Array(users_.all().size());
  for (const auto& [name, user] : users_.all()) reply.Bulk(user.Describe());
  return Ok();
}

Status AclAdministration::Users(Args /*args*/, RespWriter& reply) {
  reply.Array(users_.all().size());
  for (const auto& [name, user] : users_.all()) reply.Bulk(name);
  return Ok();
}

Status AclAdministration::Load(Args /*args*/, RespWriter& reply) {
  if (!has_file()) return kNoAclFile;
  const Result<AclUsers> defined = ReadUsers();
  if (!defined.ok()) return Error("ERR {}. No user was changed.", defined.status().message());
  REDOUBT_TRY(Replace(*defined));
  reply.Ok();
  return Ok();
}

Status AclAdministration::Save(Args /*args*/, RespWriter& reply) {
  if (!has_file()) return kNoAclFile;
  std::string text;
  for (const auto& [name, user] : users_.all()) text.append(user.Describe()).append("\n");
  if (const Status saved = ReplaceFileDurably(path_, text); !saved.ok()) {
    log::Warning("Cannot save the ACL file: {}", saved.message());
    return Error("ERR There was an error trying to save the ACLs: {}", saved.message());
  }
  reply.Ok();
  return Ok();
}

Status AclAdministration::Log(Args args, RespWriter& reply) {
  if (!args.empty() && EqualsIgnoreCase(args[0], "reset")) {
    log_.Clear();
    reply.Ok();
    return Ok();
  }
  REDOUBT_TRY_ASSIGN(const int64_t count, OptionalCount(args, 10));
  log_.Reply(reply, std::max<int64_t>(count, 0));
  return Ok();
}

Status AclAdministration::SetUser(Args args, RespWriter& reply) {
  const std::string_view name = args[0];
  if (const Status named = CheckUserName(name); !named.ok())
    return Error("ERR {}", named.message());
  const std::vector<std::string> words(args.begin() + 1, args.end());
  size_t unclosed = 0;
  const auto rules = JoinSelectors(words, unclosed);
  if (!rules)
    return Error("ERR Unmatched parenthesis in acl selector starting at '{}'.", words[unclosed]);

  const AclDialect dialect = Dialect();
  const AclUser* before = users_.Find(name);
  AclUser user = before != nullptr ? *before : AclUser(std::string(name), dialect);
  for (const std::string& rule : *rules) {
    if (const Status applied = user.Apply(rule, dialect); !applied.ok())
      return Error("ERR Error in ACL SETUSER modifier '{}': {}", rule, applied.message());
  }
  users_.Put(std::move(user));
  REDOUBT_TRY(Changed());
  reply.Ok();
  return Ok();
}

Status AclAdministration::Replace(const AclUsers& next) {
  for (auto entry = users_.all().begin(); entry != users_.all().end();) {
    const AclUser& user = (entry++)->second;
    if (next.Find(user.name()) == nullptr) Erase(user);
  }
  for (const auto& [name, user] : next.all()) users_.Put(user);
  return Changed();
}

void AclAdministration::Erase(const AclUser& user) {
  Dismiss(user);
  users_.Remove(user.name());
}

}  // namespace redoubt
