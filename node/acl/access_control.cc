#include "node/acl/access_control.h"

#include <algorithm>

#include "common/log.h"
#include "node/engine/clients/clients.h"
#include "node/engine/config/config.h"
#include "node/engine/info_registry.h"
#include "node/monitoring/client_description.h"

namespace redoubt {
namespace {

// Rules that were written for Redis may name these, whether or not this node has them.
constexpr std::string_view kCommandsKnownToAcl[] = {"cluster", "lolwut",     "module",
                                                    "pfdebug", "pfselftest", "restore-asking"};

AclDialect::Name LookUpForAcl(const CommandTable& table, std::string_view name) {
  using enum AclDialect::Name;
  if (const Command* command = table.FindByFullName(name))
    return command->subcommands.empty() ? kCommand : kContainer;
  const bool known = std::ranges::count(kCommandsKnownToAcl, name.substr(0, name.find('|'))) != 0;
  return known && !name.ends_with('|') ? kCommand : kUnknown;
}

// The client that asked for the change still gets its reply.
void DismissClient(Client& client) {
  if (client.executing) {
    client.quitting = true;
  } else if (client.connection != nullptr) {
    client.Dismiss("its user was deleted, or lost a permission that it needs");
  }
}

}  // namespace

AccessControl::AccessControl(Config& config, InfoRegistry& info, const CommandTable& table,
                             Clients& clients, Dispatcher& dispatcher, Authenticator& authenticator,
                             const Subscriptions& subscriptions, const ClientDescriber& describer)
    : AclAdministration(authenticator.users_, config.Text("aclfile"), denials_),
      config_(config),
      table_(table),
      clients_(clients),
      dispatcher_(dispatcher),
      authenticator_(authenticator),
      subscriptions_(subscriptions),
      password_(config.Text("requirepass")),
      channels_at_first_(config.Text("acl-pubsub-default")),
      denials_(clients.clock(), config.Integer("acllog-max-len")),
      guard_(denials_, describer) {
  info.Add("stats", [this](InfoWriter& out) {
    denials_.ForEachCount([&](std::string_view field, uint64_t count) { out.Field(field, count); });
  });
  info.OnResetStats([this] { denials_.ResetCounts(); });
  authenticator.on_refusal_ = [this, &describer](Client& client, std::string_view user) {
    const std::string_view asked = client.last_command ? client.last_command->spec.name : "";
    denials_.Record(AclLog::Reason::kAuth, asked == "exec" ? "multi" : "toplevel",
                    asked == "hello" ? "HELLO" : "AUTH", user, describer.Describe(client));
  };
  clients.OnClose([this](Client& client) {
    if (orphans_.erase(&client) != 0 && orphans_.empty()) SwitchGuard();
  });
  config.OnChange("requirepass", [this] {
    authenticator_.users_.SetDefaultPassword(password_);
    return Changed();
  });
}

Status AccessControl::Start() {
  const std::vector<ConfigLine>& lines = config_.Lines("user");
  if (has_file() && !lines.empty())
    return Error("{}: define users either by 'user' lines or in the 'aclfile', not both",
                 lines[0].origin);
  AclUsers defined = BeforeAnyRule();
  for (const ConfigLine& line : lines) {
    REDOUBT_TRY(
        defined.Define(std::span(line.words).subspan(1), Dialect()).WithContext(line.origin));
  }
  if (has_file()) REDOUBT_TRY(defined.DefineFromFile(path(), Dialect()).WithContext("aclfile"));
  REDOUBT_TRY(Replace(defined));
  if (!password_.empty() && authenticator_.open())
    log::Warning("'requirepass' has no effect, as the rules of the user 'default' say 'nopass'");
  return Ok();
}

AclDialect AccessControl::Dialect() const {
  return {[this](std::string_view name) { return LookUpForAcl(table_, name); },
          channels_at_first_ == "allchannels"};
}

AclUsers AccessControl::BeforeAnyRule() const {
  AclUsers plain;
  plain.SetDefaultPassword(password_);
  return plain;
}

std::vector<std::string_view> AccessControl::CommandsIn(uint32_t category) const {
  std::vector<std::string_view> names;
  for (const auto& command : table_.all()) {
    if ((command->categories & category) != 0) names.push_back(command->spec.name);
  }
  return names;
}

Result<AclUsers> AccessControl::ReadUsers() const {
  AclUsers defined = BeforeAnyRule();
  REDOUBT_TRY(defined.DefineFromFile(path(), Dialect()));
  return defined;
}

void AccessControl::Dismiss(const AclUser& user) {
  for (const auto& [id, client] : clients_.all()) {
    if (client->user != &user) continue;
    client->user = &nobody_;
    orphans_.insert(client);
    DismissClient(*client);
  }
}

Status AccessControl::Changed() {
  for (const auto& [id, client] : clients_.all()) {
    if (client->subscribed && client->user != nullptr &&
        !MayStaySubscribed(*client->user, subscriptions_, client))
      DismissClient(*client);
  }
  SwitchGuard();
  if (!has_file()) OfferToRewrite();
  for (const auto& hook : authenticator_.change_hooks_) hook();
  return Ok();
}

void AccessControl::SwitchGuard() {
  const auto unrestricted = [](const auto& entry) { return entry.second.unrestricted(); };
  const bool idle = orphans_.empty() && std::ranges::all_of(users().all(), unrestricted);
  dispatcher_.SetGuard(Guard::Stage::kAcl, idle ? nullptr : &guard_);
}

void AccessControl::OfferToRewrite() {
  // An unnecessary `user default` line would override a later edit of `requirepass`.
  const std::string implied = BeforeAnyRule().default_user().Describe();
  std::vector<ConfigLine> lines;
  for (const auto& [name, user] : users().all()) {
    if (const std::string line = user.Describe(); line != implied)
      lines.push_back({SplitAclWords(line)});
  }
  config_.ReplaceLines("user", std::move(lines));
}

}  // namespace redoubt
