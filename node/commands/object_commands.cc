#include "node/commands/context.h"
#include "node/commands/families.h"
#include "node/commands/help.h"

namespace redoubt {
namespace {

constexpr std::string_view kSwitchNote =
    "Please note that when switching between policies at runtime LRU and LFU data will take some "
    "time to adjust.";

Status Encoding(CommandContext& ctx, const Entry& entry) {
  ctx.reply().Bulk(entry.encoding());
  return Ok();
}

// No value is shared between keys.
Status RefCount(CommandContext& ctx, const Entry&) {
  ctx.reply().Integer(1);
  return Ok();
}

Status IdleTime(CommandContext& ctx, const Entry& entry) {
  const AccessClock& access = ctx.keyspace().access();
  if (access.count_frequency)
    return Error("ERR An LFU maxmemory policy is selected, idle time not tracked. {}", kSwitchNote);
  ctx.reply().Integer(access.IdleSeconds(entry));
  return Ok();
}

Status Frequency(CommandContext& ctx, const Entry& entry) {
  const AccessClock& access = ctx.keyspace().access();
  if (!access.count_frequency) {
    return Error("ERR An LFU maxmemory policy is not selected, access frequency not tracked. {}",
                 kSwitchNote);
  }
  ctx.reply().Integer(access.Frequency(entry));
  return Ok();
}

template <Status (*kDescribe)(CommandContext&, const Entry&)>
Status OfKey(CommandContext& ctx, ArgParser& args) {
  if (const Entry* entry = ctx.db().Inspect(args.String())) return kDescribe(ctx, *entry);
  ctx.reply().Null();
  return Ok();
}

constexpr KeySpec kKey = KeyAt(2, key::kRO);
constexpr std::string_view kVaries = "nondeterministic_output";

// clang-format off
constexpr CommandSpec kObjectCommands[] = {
    {"object", -2, 0, 0, {}, nullptr,
     "Tells how a key is stored and used."},
    {"object|encoding", 3, kReadOnly, acl::kKeyspace, {kKey}, OfKey<Encoding>,
     "Names the structure that holds a key's value.", kVaries},
    {"object|freq", 3, kReadOnly, acl::kKeyspace, {kKey}, OfKey<Frequency>,
     "Gives a key's logarithmic count of uses.", kVaries},
    {"object|idletime", 3, kReadOnly, acl::kKeyspace, {kKey}, OfKey<IdleTime>,
     "Gives the seconds since a key was last used.", kVaries},
    {"object|refcount", 3, kReadOnly, acl::kKeyspace, {kKey}, OfKey<RefCount>,
     "Counts the references to a key's value.", kVaries},
    HelpRow("object|help", acl::kKeyspace),
};
// clang-format on

}  // namespace

CommandFamily ObjectCommands() { return {"generic", kObjectCommands}; }

}  // namespace redoubt
