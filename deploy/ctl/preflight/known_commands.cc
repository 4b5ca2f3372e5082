#include "deploy/ctl/preflight/known_commands.h"

#include <map>
#include <string>

#include "common/text.h"
#include "node/commands/families.h"

namespace redoubt::ctl::preflight {
namespace {

// The rows of these lie in the parts of a node, which would all have to be linked to read them.
// test_preflight.py compares the lists with a running node's.
constexpr std::string_view kServerCommands =
    "asking auth bgrewriteaof bgsave clusterscan debug discard dump echo eval eval_ro evalsha "
    "evalsha_ro exec failover fcall fcall_ro hello info lastsave lolwut migrate monitor "
    "multi ping psubscribe psync publish punsubscribe quit readonly readwrite replconf "
    "replicaof reset restore restore-asking role save select shutdown slaveof spublish "
    "ssubscribe subscribe sunsubscribe sync time unsubscribe unwatch wait waitaof watch";

constexpr std::pair<std::string_view, std::string_view> kServerSubcommands[] = {
    {"acl", "cat deluser dryrun genpass getuser help list load log save setuser users whoami"},
    {"client",
     "caching capa getname getredir help id info kill list no-evict no-touch pause reply "
     "setinfo setname tracking trackinginfo unblock unpause"},
    {"cluster",
     "addslots addslotsrange bumpepoch count-failure-reports countkeysinslot delslots "
     "delslotsrange failover flushslots forget generation getkeysinslot help import info "
     "keyslot links meet myid myshardid nodes relay replicas replicate reset saveconfig "
     "set-config-epoch setslot shards slaves slot-stats slots"},
    {"commandlog", "get help len reset"},
    {"command", "count docs getkeys getkeysandflags help info list"},
    {"config", "get help resetstat rewrite set"},
    {"function", "delete dump flush help kill list load restore stats"},
    {"latency", "doctor graph help histogram history latest reset"},
    {"memory", "doctor help malloc-stats purge stats usage"},
    {"module", "help list"},
    {"pubsub", "channels help numpat numsub shardchannels shardnumsub"},
    {"script", "debug exists flush help kill load show"},
    {"session", "attach confirm end help peer"},
    {"slowlog", "get help len reset"},
};

using CommandKinds = std::map<std::string, AclDialect::Name>;

CommandKinds ListCommands() {
  CommandKinds kinds;
  const auto add = [&kinds](std::string_view name) {
    kinds.emplace(name, AclDialect::Name::kCommand);
    if (const size_t bar = name.find('|'); bar != name.npos)
      kinds[std::string(name.substr(0, bar))] = AclDialect::Name::kContainer;
  };
  const auto words = [](std::string_view text) { return SplitWords(text).value(); };
  for (const CommandFamily& family : DataCommandFamilies()) {
    for (const CommandSpec& spec : family.commands) add(spec.name);
  }
  for (const std::string& name : words(kServerCommands)) add(name);
  for (const auto& [parent, names] : kServerSubcommands) {
    for (const std::string& name : words(names)) add(std::string(parent) + "|" + name);
  }
  return kinds;
}

}  // namespace

AclDialect::Name LookUpCommand(std::string_view name) {
  static const CommandKinds kinds = ListCommands();
  const auto found = kinds.find(ToLower(name));
  return found != kinds.end() ? found->second : AclDialect::Name::kUnknown;
}

}  // namespace redoubt::ctl::preflight
