#include "node/tracking/tracking_commands.h"

#include "node/commands/command_table.h"
#include "node/engine/clients/clients.h"
#include "node/tracking/tracking.h"

namespace redoubt {
namespace {

constexpr uint32_t kFlags = kNoScript | kLoading | kStale;

// clang-format off
constexpr CommandSpec kCommands[] = {
    {"client|tracking", -3, kFlags, acl::kConnection, {}, Method<&TrackingCommands::Track>,
     "Starts or stops the messages that keep a client's cache fresh."},
    {"client|caching", 3, kFlags, acl::kConnection, {}, Method<&TrackingCommands::Caching>,
     "Says whether the keys of the next command will be cached."},
    {"client|getredir", 2, kFlags, acl::kConnection, {}, Method<&TrackingCommands::GetRedirect>,
     "Tells which client gets this one's invalidations."},
    {"client|trackinginfo", 2, kFlags, acl::kConnection, {}, Method<&TrackingCommands::Info>,
     "Describes how this connection tracks keys."},
};
// clang-format on

}  // namespace

TrackingCommands::TrackingCommands(CommandTable& table, const Clients& clients, Tracking& tracking)
    : clients_(clients), tracking_(tracking) {
  table.Add({"connection", kCommands}, this);
}

Status TrackingCommands::Track(CommandContext& ctx, ArgParser& args) {
  const auto exists = [this](int64_t id) { return clients_.Find(id) != nullptr; };
  REDOUBT_TRY_ASSIGN(auto options,
                     ParseTracking(args.Rest(), tracking_.OptionsOf(ctx.client()), exists));
  options ? tracking_.Start(ctx.client(), *std::move(options)) : tracking_.Stop(ctx.client());
  ctx.reply().Ok();
  return Ok();
}

Status TrackingCommands::Caching(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY(CheckCaching(args.String(), tracking_.OptionsOf(ctx.client())));
  tracking_.ChooseCaching(ctx.client());
  ctx.reply().Ok();
  return Ok();
}

Status TrackingCommands::GetRedirect(CommandContext& ctx, ArgParser&) {
  ctx.reply().Integer(RedirectOf(tracking_.OptionsOf(ctx.client())));
  return Ok();
}

Status TrackingCommands::Info(CommandContext& ctx, ArgParser&) {
  WriteTrackingInfo(ctx.reply(), tracking_.OptionsOf(ctx.client()));
  return Ok();
}

}  // namespace redoubt
