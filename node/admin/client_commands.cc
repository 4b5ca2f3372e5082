#include "node/admin/client_commands.h"

#include "node/admin/client_filter.h"
#include "node/commands/command_table.h"
#include "node/commands/help.h"
#include "node/engine/clients/client_pause.h"
#include "node/engine/clients/clients.h"
#include "node/engine/clients/connection_commands.h"
#include "node/engine/dispatch/blocking.h"
#include "node/monitoring/client_description.h"

namespace redoubt {
namespace {

Result<bool> ReadChoice(ArgParser& args, std::string_view yes, std::string_view no) {
  if (args.Keyword(yes)) return true;
  if (args.Keyword(no)) return false;
  return errors::kSyntax;
}

Status Id(CommandContext& ctx, ArgParser&) {
  ctx.reply().Integer(static_cast<int64_t>(ctx.client().shown_id()));
  return Ok();
}

Status GetName(CommandContext& ctx, ArgParser&) {
  const std::string& name = ctx.client().name;
  name.empty() ? ctx.reply().Null() : ctx.reply().Bulk(name);
  return Ok();
}

Status SetName(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY(CheckClientName(args.Peek()));
  ctx.client().name = args.String();
  ctx.reply().Ok();
  return Ok();
}

Status SetInfo(CommandContext& ctx, ArgParser& args) {
  const std::string_view option = args.Peek();
  const bool is_name = args.Keyword("lib-name");
  if (!is_name && !args.Keyword("lib-ver")) return Error("ERR Unrecognized option '{}'", option);
  if (!CheckClientName(args.Peek()).ok()) {
    return Error("ERR {} cannot contain spaces, newlines or special characters.", option);
  }
  (is_name ? ctx.client().library_name : ctx.client().library_version) = args.String();
  ctx.reply().Ok();
  return Ok();
}

// Capabilities that this node does not know are ignored, so that a client can name them all.
Status Capabilities(CommandContext& ctx, ArgParser& args) {
  Client& client = ctx.client();
  // A proxy finds the master itself, and its client must not be sent past it.
  for (const std::string_view name : args.Rest())
    client.follows_redirects |= EqualsIgnoreCase(name, "redirect") && client.session == nullptr;
  ctx.reply().Ok();
  return Ok();
}

template <bool Client::*kSetting>
Status Switch(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(ctx.client().*kSetting, ReadChoice(args, "on", "off"));
  ctx.reply().Ok();
  return Ok();
}

Status Reply(CommandContext& ctx, ArgParser& args) {
  using enum Client::ReplyMode;
  Client::ReplyMode& mode = ctx.client().reply_mode;
  // Within EXEC's array, leaving a reply out would break the protocol.
  const bool in_other_command = ctx.client().last_command->spec.name != ctx.name();
  if (args.Keyword("on")) {
    mode = kOn;
  } else if (args.Keyword("off")) {
    mode = kOff;
  } else if (args.Keyword("skip")) {
    mode = mode == kOff ? kOff : kSkipNext;
  } else {
    return errors::kSyntax;
  }
  if (mode == kOn || in_other_command) ctx.reply().Ok();
  return Ok();
}

constexpr uint32_t kOwn = kNoScript | kLoading | kStale;
constexpr uint32_t kOthers = kOwn | kAdmin;
constexpr uint32_t kAcl = acl::kConnection;
constexpr std::string_view kEverywhere = "request_policy:all_nodes response_policy:all_succeeded";

// clang-format off
constexpr CommandSpec kClientCommands[] = {
    {"client", -2, 0, 0, {}, nullptr,
     "Looks at connections and steers them."},
    {"client|id", 2, kOwn, kAcl, {}, Id,
     "Gives this connection's number."},
    {"client|info", 2, kOwn, kAcl, {}, Method<&ClientCommands::Info>,
     "Describes this connection.", "nondeterministic_output"},
    {"client|list", -2, kOthers, kAcl, {}, Method<&ClientCommands::List>,
     "Describes all connections, or those that match.", "nondeterministic_output"},
    {"client|kill", -3, kOthers, kAcl, {}, Method<&ClientCommands::Kill>,
     "Closes the connections that match."},
    {"client|getname", 2, kOwn, kAcl, {}, GetName,
     "Gives this connection's name."},
    {"client|setname", 3, kOwn, kAcl, {}, SetName,
     "Names this connection.", kEverywhere},
    {"client|setinfo", 4, kOwn, kAcl, {}, SetInfo,
     "Notes the name or version of the client's library.", kEverywhere},
    {"client|capa", -3, kOwn | kAllowBusy, kAcl, {}, Capabilities,
     "Says what this client can do; with REDIRECT, a replica sends it to the master."},
    {"client|no-evict", 3, kOthers, kAcl, {}, Switch<&Client::no_evict>,
     "Spares this connection when clients take too much memory."},
    {"client|no-touch", 3, kOwn, kAcl, {}, Switch<&Client::no_touch>,
     "Keeps this connection's commands from counting as uses of keys."},
    {"client|reply", 3, kOwn, kAcl, {}, Reply,
     "Turns replies on or off, or skips the next."},
    {"client|pause", -3, kOthers, kAcl, {}, Method<&ClientCommands::Pause>,
     "Puts off all commands, or only writes, for some milliseconds."},
    {"client|unpause", 2, kOthers, kAcl, {}, Method<&ClientCommands::Unpause>,
     "Ends a pause."},
    {"client|unblock", -3, kOthers, kAcl, {}, Method<&ClientCommands::Unblock>,
     "Ends a blocked client's wait, as a timeout or with an error."},
    HelpRow("client|help", kAcl),
};
// clang-format on

}  // namespace

ClientCommands::ClientCommands(CommandTable& table, Clients& clients, Blocking& blocking,
                               ClientPause& pause, const ClientDescriber& describer,
                               const AclUsers& users)
    : clients_(clients), blocking_(blocking), pause_(pause), describer_(describer), users_(users) {
  table.Add({"connection", kClientCommands}, this);
}

Status ClientCommands::Info(CommandContext& ctx, ArgParser&) {
  ctx.reply().Verbatim(describer_.Describe(ctx.client()) + "\n");
  return Ok();
}

Status ClientCommands::List(CommandContext& ctx, ArgParser& args) {
  ClientFilter filter(ctx, users_, describer_, ClientFilter::Use::kList);
  REDOUBT_TRY(filter.Read(args));
  std::string lines;
  const auto add = [&](Client* client) {
    if (client != nullptr && filter.Matches(*client)) lines += describer_.Describe(*client) + "\n";
  };
  if (filter.ids()) {
    for (const uint64_t id : *filter.ids()) add(clients_.Find(id));
  } else {
    for (const auto& [id, client] : clients_.all()) add(client);
  }
  ctx.reply().Verbatim(lines);
  return Ok();
}

Status ClientCommands::Kill(CommandContext& ctx, ArgParser& args) {
  const bool by_address_alone = args.remaining() == 1;
  const std::string_view as_filters[] = {"addr", args.Peek(), "skipme", "no"};
  ArgParser filters(by_address_alone ? Args(as_filters) : args.Rest());
  ClientFilter filter(ctx, users_, describer_, ClientFilter::Use::kKill);
  REDOUBT_TRY(filter.Read(filters));
  int64_t killed = 0;
  for (const auto& [id, client] : clients_.all()) {
    if (!filter.Matches(*client)) continue;
    ++killed;
    if (client == &ctx.client()) {
      client->quitting = true;
    } else {
      client->Dismiss("CLIENT KILL closed it");
    }
  }
  if (by_address_alone && killed == 0) return Error("ERR No such client");
  by_address_alone ? ctx.reply().Ok() : ctx.reply().Integer(killed);
  return Ok();
}

Status ClientCommands::Pause(CommandContext& ctx, ArgParser& args) {
  if (args.remaining() > 2) return errors::kSyntax;
  ArgParser duration(args.Take(1));
  const bool only_writes = args.Keyword("write");
  if (!args.AtEnd() && !args.Keyword("all")) {
    return Error("ERR CLIENT PAUSE mode must be WRITE or ALL");
  }
  const int64_t millis = duration.TimeoutInMillis();
  REDOUBT_TRY(duration.Finish());
  pause_.Begin(only_writes ? ClientPause::Scope::kWrites : ClientPause::Scope::kEverything, millis);
  ctx.reply().Ok();
  return Ok();
}

Status ClientCommands::Unpause(CommandContext& ctx, ArgParser&) {
  pause_.End();
  ctx.reply().Ok();
  return Ok();
}

Status ClientCommands::Unblock(CommandContext& ctx, ArgParser& args) {
  Client* client = clients_.Find(args.Integer());
  const bool with_error = args.Keyword("error");
  if (!with_error && !args.AtEnd() && !args.Keyword("timeout")) {
    return Error("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR");
  }
  REDOUBT_TRY(args.Finish());
  ctx.reply().Integer(
      client != nullptr &&
      (with_error ? blocking_.Fail(*client, "UNBLOCKED client unblocked via CLIENT UNBLOCK")
                  : blocking_.TimeOut(*client)));
  return Ok();
}

}  // namespace redoubt
