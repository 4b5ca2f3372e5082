#include "node/server/tracking/tracking_commands.h"

#include "node/commands/command_table.h"
#include "node/server/clients/clients.h"
#include "node/server/tracking/tracking.h"

namespace redoubt {
namespace {

using Options = Tracking::Options;
using Prefixes = std::set<std::string>;

// Of prefixes that do not overlap each other, only a neighbour in order can overlap `prefix`.
const std::string* FindOverlap(const Prefixes& prefixes, const std::string& prefix) {
  const auto next = prefixes.lower_bound(prefix);
  if (next != prefixes.end() && next->starts_with(prefix)) return &*next;
  const bool previous = next != prefixes.begin() && prefix.starts_with(*std::prev(next));
  return previous ? &*std::prev(next) : nullptr;
}

Status AddPrefixes(const std::vector<std::string>& given, Prefixes& prefixes) {
  static constexpr std::string_view kRule = "Prefixes for a single client must not overlap.";
  Prefixes added;
  for (const std::string& prefix : given) {
    if (const std::string* other = FindOverlap(prefixes, prefix)) {
      return Error("ERR Prefix '{}' overlaps with an existing prefix '{}'. {}", prefix, *other,
                   kRule);
    }
    if (const std::string* other = FindOverlap(added, prefix)) {
      return Error("ERR Prefix '{}' overlaps with another provided prefix '{}'. {}", *other, prefix,
                   kRule);
    }
    added.insert(prefix);
  }
  prefixes.merge(added);
  if (given.empty()) prefixes.insert("");
  return Ok();
}

Result<Options> ReadOptions(ArgParser& args, const Clients& clients,
                            std::vector<std::string>& prefixes) {
  Options options;
  while (!args.AtEnd()) {
    if (args.remaining() >= 2 && args.Keyword("redirect")) {
      if (options.redirect != 0)
        return Error("ERR A client can only redirect to a single other client");
      options.redirect = args.Integer();
      REDOUBT_TRY(args.Check());
      if (clients.Find(options.redirect) == nullptr) {
        return Error("ERR The client ID you want redirect to does not exist");
      }
    } else if (args.remaining() >= 2 && args.Keyword("prefix")) {
      prefixes.emplace_back(args.String());
    } else if (args.Keyword("bcast")) {
      options.broadcast = true;
    } else if (args.Keyword("optin")) {
      options.opt_in = true;
    } else if (args.Keyword("optout")) {
      options.opt_out = true;
    } else if (args.Keyword("noloop")) {
      options.no_loop = true;
    } else {
      return errors::kSyntax;
    }
  }
  return options;
}

Status CheckModes(const Options& wanted, const Options* present) {
  static constexpr std::string_view kHowToSwitch =
      "before disabling tracking for this client, and then re-enabling it with a different mode.";
  if (present != nullptr && present->broadcast != wanted.broadcast) {
    return Error("ERR You can't switch BCAST mode on/off {}", kHowToSwitch);
  }
  if (wanted.broadcast && (wanted.opt_in || wanted.opt_out)) {
    return Error("ERR OPTIN and OPTOUT are not compatible with BCAST");
  }
  if (wanted.opt_in && wanted.opt_out) {
    return Error("ERR You can't specify both OPTIN mode and OPTOUT mode");
  }
  if (present != nullptr &&
      ((wanted.opt_in && present->opt_out) || (wanted.opt_out && present->opt_in))) {
    return Error("ERR You can't switch OPTIN/OPTOUT mode {}", kHowToSwitch);
  }
  return Ok();
}

std::vector<std::string_view> FlagsOf(const Options* options) {
  if (options == nullptr) return {"off"};
  const std::pair<std::string_view, bool> flags[] = {
      {"bcast", options->broadcast},
      {"optin", options->opt_in},
      {"caching-yes", options->opt_in && options->caching_chosen},
      {"optout", options->opt_out},
      {"caching-no", options->opt_out && options->caching_chosen},
      {"noloop", options->no_loop},
      {"broken_redirect", options->redirect_broken},
  };
  std::vector<std::string_view> names = {"on"};
  for (const auto& [name, set] : flags) {
    if (set) names.push_back(name);
  }
  return names;
}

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
  const std::string state = ToLower(args.String());
  std::vector<std::string> prefixes;
  REDOUBT_TRY_ASSIGN(Options options, ReadOptions(args, clients_, prefixes));
  if (state == "on") {
    if (!options.broadcast && !prefixes.empty()) {
      return Error("ERR PREFIX option requires BCAST mode to be enabled");
    }
    const Options* present = tracking_.OptionsOf(ctx.client());
    REDOUBT_TRY(CheckModes(options, present));
    if (present != nullptr) options.prefixes = present->prefixes;
    if (options.broadcast) REDOUBT_TRY(AddPrefixes(prefixes, options.prefixes));
    tracking_.Start(ctx.client(), std::move(options));
  } else if (state == "off") {
    tracking_.Stop(ctx.client());
  } else {
    return errors::kSyntax;
  }
  ctx.reply().Ok();
  return Ok();
}

Status TrackingCommands::Caching(CommandContext& ctx, ArgParser& args) {
  const Options* options = tracking_.OptionsOf(ctx.client());
  if (options == nullptr) {
    return Error(
        "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or "
        "OPTOUT mode enabled");
  }
  const bool yes = args.Keyword("yes");
  if (!yes && !args.Keyword("no")) return errors::kSyntax;
  if (!(yes ? options->opt_in : options->opt_out)) {
    return Error("ERR CLIENT CACHING {} is only valid when tracking is enabled in {} mode.",
                 yes ? "YES" : "NO", yes ? "OPTIN" : "OPTOUT");
  }
  tracking_.ChooseCaching(ctx.client());
  ctx.reply().Ok();
  return Ok();
}

Status TrackingCommands::GetRedirect(CommandContext& ctx, ArgParser&) {
  const Options* options = tracking_.OptionsOf(ctx.client());
  ctx.reply().Integer(options != nullptr ? options->redirect : -1);
  return Ok();
}

Status TrackingCommands::Info(CommandContext& ctx, ArgParser& args) {
  const Options* options = tracking_.OptionsOf(ctx.client());
  const std::vector<std::string_view> flags = FlagsOf(options);
  std::vector<std::string_view> prefixes;
  if (options != nullptr) prefixes.assign(options->prefixes.begin(), options->prefixes.end());
  RespWriter& reply = ctx.reply();
  reply.Map(3);
  reply.Bulk("flags");
  reply.Set(flags.size());
  for (const std::string_view flag : flags) reply.Bulk(flag);
  reply.Bulk("redirect");
  REDOUBT_TRY(GetRedirect(ctx, args));
  reply.Bulk("prefixes");
  reply.BulkArray(prefixes);
  return Ok();
}

}  // namespace redoubt
