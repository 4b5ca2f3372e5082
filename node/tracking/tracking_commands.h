#pragma once

#include "node/commands/context.h"

namespace redoubt {

class Clients;
class CommandTable;
class Tracking;

// CLIENT TRACKING, CACHING, GETREDIR and TRACKINGINFO. The table must have CLIENT already.
class TrackingCommands {
 public:
  TrackingCommands(CommandTable& table, const Clients& clients, Tracking& tracking);

  Status Track(CommandContext& ctx, ArgParser& args);
  Status Caching(CommandContext& ctx, ArgParser& args);
  Status GetRedirect(CommandContext& ctx, ArgParser& args);
  Status Info(CommandContext& ctx, ArgParser& args);

 private:
  const Clients& clients_;
  Tracking& tracking_;
};

}  // namespace redoubt
