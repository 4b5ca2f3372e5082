#include "node/acl/acl_guard.h"

#include "common/acl/administration.h"
#include "node/monitoring/client_description.h"

namespace redoubt {
namespace {

using DenialReason = AclDenial::Reason;

uint8_t NeedsOfKey(uint16_t flags) {
  constexpr uint16_t kChanges = key::kInsert | key::kUpdate | key::kDelete;
  return ((flags & key::kAccess) != 0 ? AclRequest::kReads : 0) |
         ((flags & kChanges) != 0 ? AclRequest::kWrites : 0);
}

Args ChannelsOfRequest(std::string_view name, Args args) {
  if (name == "publish" || name == "spublish") return args.subspan(1, 1);
  const bool subscribes = name == "subscribe" || name == "psubscribe" || name == "ssubscribe";
  return subscribes ? args.subspan(1) : Args();
}

// "BY" or "GET" if that option makes SORT read keys that the request does not name.
std::string_view SortOptionWithKeys(Args args) {
  for (size_t i = 2; i + 1 < args.size(); ++i) {
    if (EqualsIgnoreCase(args[i], "get")) return "GET";
    if (EqualsIgnoreCase(args[i], "by")) {
      if (args[++i].find('*') != std::string_view::npos) return "BY";
    } else if (EqualsIgnoreCase(args[i], "store")) {
      ++i;
    }
  }
  return {};
}

std::string_view ContextOfRequest(const Request& request) {
  if (request.origin == Request::Origin::kScript) return "lua";
  const bool queued = request.origin == Request::Origin::kTransaction || request.client.transaction;
  return queued ? "multi" : "toplevel";
}

Status DenialInsideExec(DenialReason reason) {
  return Error(
      "NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC "
      "call. This command is no longer allowed for the following reason: no permission to {}",
      reason == DenialReason::kCommand ? "execute the command or subcommand"
      : reason == DenialReason::kKey   ? "touch the specified keys"
                                       : "access one of the channels used as arguments");
}

}  // namespace

std::optional<AclGuard::Verdict> AclGuard::Judge(const AclUser& user, const Command& command,
                                                 Args args) {
  if (user.unrestricted() || (command.spec.flags & kNoAuth) != 0) return std::nullopt;
  const std::string_view name = command.spec.name;
  keys_.clear();
  // If malformed arguments hide some of the keys, that is harmless: the command then fails on the
  // same arguments.
  ForEachKey(command, args, [&](size_t position, uint16_t flags) {
    if ((flags & key::kNotKey) == 0) keys_.push_back({args[position], NeedsOfKey(flags)});
  });
  AclRequest request{name, command.categories, command.id, args.size() > 1 ? args[1] : "", keys_};
  if ((command.spec.flags & kPubSub) != 0) {
    request.channels = ChannelsOfRequest(name, args);
    request.channels_are_patterns = name == "psubscribe";
  }
  const std::string_view option =
      name == "sort" || name == "sort_ro" ? SortOptionWithKeys(args) : "";
  request.reads_any_key = !option.empty();

  const std::optional<AclDenial> denial = user.Check(request);
  if (!denial) return std::nullopt;
  const auto [reason, index] = *denial;
  if (reason == DenialReason::kKey) return Verdict{reason, keys_[index].name};
  if (reason == DenialReason::kChannel) return Verdict{reason, request.channels[index]};
  return Verdict{reason, reason == DenialReason::kCommand ? name : option};
}

Status AclGuard::Admit(Request& request) {
  Client& client = request.client;
  if (client.user == nullptr) return Ok();
  const std::optional<Verdict> verdict = Judge(*client.user, request.command, request.args);
  if (!verdict) return Ok();
  const DenialReason reason = verdict->reason;
  if (reason == DenialReason::kAnyKey) {
    // To clients this is SORT's own error, which arises only when it runs.
    const bool queueing = request.origin == Request::Origin::kClient && client.transaction;
    if (queueing || request.origin == Request::Origin::kInquiry) return Ok();
    return DenialError(*client.user, reason, verdict->object);
  }
  if (request.origin != Request::Origin::kInquiry) {
    log_.Record(AclLog::ReasonFor(reason), ContextOfRequest(request), verdict->object,
                client.user->name(), describer_.Describe(client));
  }
  if (request.origin == Request::Origin::kTransaction) return DenialInsideExec(reason);
  return DenialError(*client.user, reason, verdict->object);
}

}  // namespace redoubt
