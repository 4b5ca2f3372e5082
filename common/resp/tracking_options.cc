#include "common/resp/tracking_options.h"

#include <vector>

#include "common/numbers.h"
#include "common/text.h"

namespace redoubt {
namespace {

constexpr ErrorText kTrackingSyntax{"ERR syntax error"};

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

Status CheckTrackingModes(const TrackingOptions& wanted, const TrackingOptions* present) {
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

std::vector<std::string_view> TrackingFlagsOf(const TrackingOptions* options) {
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

Result<TrackingOptions> ReadTrackingOptions(Args words, FunctionRef<bool(int64_t id)> client_exists,
                                            std::vector<std::string>& prefixes) {
  TrackingOptions options;
  for (size_t i = 0; i < words.size(); ++i) {
    const std::string word = ToLower(words[i]);
    const bool has_value = i + 1 < words.size();
    if (word == "redirect" && has_value) {
      if (options.redirect != 0)
        return Error("ERR A client can only redirect to a single other client");
      const std::optional<int64_t> id = ParseInteger(words[++i]);
      if (!id) return Error("ERR value is not an integer or out of range");
      if (!client_exists(*id))
        return Error("ERR The client ID you want redirect to does not exist");
      options.redirect = *id;
    } else if (word == "prefix" && has_value) {
      prefixes.emplace_back(words[++i]);
    } else if (word == "bcast") {
      options.broadcast = true;
    } else if (word == "optin") {
      options.opt_in = true;
    } else if (word == "optout") {
      options.opt_out = true;
    } else if (word == "noloop") {
      options.no_loop = true;
    } else {
      return kTrackingSyntax;
    }
  }
  return options;
}

}  // namespace

Result<std::optional<TrackingOptions>> ParseTracking(Args words, const TrackingOptions* present,
                                                     FunctionRef<bool(int64_t id)> client_exists) {
  std::vector<std::string> prefixes;
  REDOUBT_TRY_ASSIGN(TrackingOptions options,
                     ReadTrackingOptions(words.subspan(1), client_exists, prefixes));
  if (EqualsIgnoreCase(words[0], "off")) return std::optional<TrackingOptions>();
  if (!EqualsIgnoreCase(words[0], "on")) return kTrackingSyntax;
  if (!options.broadcast && !prefixes.empty())
    return Error("ERR PREFIX option requires BCAST mode to be enabled");
  REDOUBT_TRY(CheckTrackingModes(options, present));
  if (present != nullptr) options.prefixes = present->prefixes;
  if (options.broadcast) REDOUBT_TRY(AddPrefixes(prefixes, options.prefixes));
  return std::optional(std::move(options));
}

Status CheckCaching(std::string_view choice, const TrackingOptions* present) {
  if (present == nullptr) {
    return Error(
        "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or "
        "OPTOUT mode enabled");
  }
  const bool yes = EqualsIgnoreCase(choice, "yes");
  if (!yes && !EqualsIgnoreCase(choice, "no")) return kTrackingSyntax;
  if (yes ? present->opt_in : present->opt_out) return Ok();
  return Error("ERR CLIENT CACHING {} is only valid when tracking is enabled in {} mode.",
               yes ? "YES" : "NO", yes ? "OPTIN" : "OPTOUT");
}

void WriteTrackingInfo(RespWriter& reply, const TrackingOptions* present) {
  const std::vector<std::string_view> flags = TrackingFlagsOf(present);
  std::vector<std::string_view> prefixes;
  if (present != nullptr) prefixes.assign(present->prefixes.begin(), present->prefixes.end());
  reply.Map(3);
  reply.Bulk("flags");
  reply.Set(flags.size());
  for (const std::string_view flag : flags) reply.Bulk(flag);
  reply.Bulk("redirect");
  reply.Integer(RedirectOf(present));
  reply.Bulk("prefixes");
  reply.BulkArray(prefixes);
}

}  // namespace redoubt
