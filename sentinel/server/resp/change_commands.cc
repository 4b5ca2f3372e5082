#include <algorithm>

#include "common/glob.h"
#include "common/numbers.h"
#include "common/text.h"
#include "proto/model/parsing.h"
#include "sentinel/server/resp/commands.h"

namespace redoubt::sentinel {
namespace {

class GroupChanges {
 public:
  GroupChanges(FrontEnd& front, Driver& driver) : front_(front), driver_(driver) {}

  Status Failover(Client& client, Args args) const {
    REDOUBT_TRY_ASSIGN(v1::Command command, CommandFor(args[0]));
    command.mutable_failover();
    return Submit(client, command);
  }

  Status Monitor(Client& client, Args args) const {
    if (!IsPlainName(args[0]))
      return Error("ERR A master's name must be printable, without spaces.");
    if (!IsPlainName(args[1])) return Error("ERR Invalid IP address or hostname specified");
    const std::optional<int64_t> quorum = ParseInteger(args[3]);
    if (!quorum || *quorum > INT32_MAX) return Error("ERR Invalid quorum");
    if (*quorum < 1) return Error("ERR Quorum must be 1 or greater.");
    const Result<v1::Address> address = ParseAddress(args[1], args[2]);
    if (!address.ok()) return Error("ERR Invalid port{}", ParseInteger(args[2]) ? " number." : "");
    v1::Command command;
    command.set_group(std::string(args[0]));
    *command.mutable_monitor()->mutable_address() = *address;
    command.mutable_monitor()->mutable_settings()->set_quorum(*quorum);
    return Submit(client, command);
  }

  Status Remove(Client& client, Args args) const {
    REDOUBT_TRY_ASSIGN(v1::Command command, CommandFor(args[0]));
    command.mutable_remove();
    return Submit(client, command);
  }

  Status Set(Client& client, Args args) const {
    REDOUBT_TRY_ASSIGN(v1::Command command, CommandFor(args[0]));
    for (size_t i = 1; i < args.size(); i += 2) {
      const std::string name = ToLower(args[i]);
      if (name == "notification-script" || name == "client-reconfig-script" ||
          name == "rename-command") {
        return Error("ERR '{}' can be set only in the config file", name);
      }
      if (!IsSettingName(name) || i + 1 == args.size()) {
        return Error("ERR Unknown option or number of arguments for SENTINEL SET '{}'",
                     Excerpt(args[i]));
      }
      if (!ParseSetting(name, args[i + 1], *command.mutable_set()).ok()) {
        return Error("ERR Invalid argument '{}' for SENTINEL SET '{}'", Excerpt(args[i + 1]), name);
      }
    }
    return Submit(client, command);
  }

  Status Reset(Client& client, Args args) const {
    std::vector<std::string> groups;
    for (const GroupView& group : driver_.machine().topology().groups) {
      if (GlobMatch(args[0], group.name)) groups.push_back(group.name);
    }
    if (groups.empty()) {
      client.reply().Integer(0);
    } else {
      ResetFrom(0, groups, front_.Suspend(client));
    }
    return Ok();
  }

 private:
  Result<v1::Command> CommandFor(std::string_view group) const {
    if (!driver_.machine().group(group)) return kNoSuchGroup;
    v1::Command command;
    command.set_group(std::string(group));
    return command;
  }

  Status Submit(Client& client, const v1::Command& command) const {
    driver_.Submit(command, [resume = front_.Suspend(client)](const std::string& error) {
      resume([&](RespWriter reply) { error.empty() ? reply.Ok() : reply.Error(error); });
    });
    return Ok();
  }

  void ResetFrom(size_t next, const std::vector<std::string>& groups,
                 const FrontEnd::Resume& resume) const {
    v1::Command command;
    command.set_group(groups[next]);
    command.mutable_reset();
    driver_.Submit(command, [=, *this](const std::string& error) {
      if (error.empty() && next + 1 < groups.size()) return ResetFrom(next + 1, groups, resume);
      resume([&](RespWriter reply) {
        error.empty() ? reply.Integer(std::ssize(groups)) : reply.Error(error);
      });
    });
  }

  FrontEnd& front_;
  Driver& driver_;
};

void ConfigGet(const SentinelOptions& options, RespWriter reply, Args patterns) {
  OptionValues values = ChangeableOptions(options);
  std::erase_if(values, [&](const auto& entry) {
    return std::ranges::none_of(patterns, [&](std::string_view pattern) {
      return GlobMatch(pattern, entry.first, /*ignore_case=*/true);
    });
  });
  reply.Map(values.size());
  for (const auto& [name, value] : values) {
    reply.Bulk(name);
    reply.Bulk(value);
  }
}

Status SetEach(SentinelOptions& options, const OptionValues& before, Args pairs) {
  for (size_t i = 0; i < pairs.size(); i += 2) {
    const std::string name = ToLower(pairs[i]);
    const auto old = std::ranges::find(before, name, &OptionValues::value_type::first);
    if (old == before.end()) {
      return Error("ERR Invalid argument '{}' to SENTINEL CONFIG SET", Excerpt(pairs[i]));
    }
    if (i + 1 == pairs.size()) return Error("ERR Missing argument '{}' value", name);
    if ((name == "announce-ip" || name == "announce-port") && old->second != pairs[i + 1]) {
      return Error("ERR '{}' can be changed only in the config file, with a restart", name);
    }
    if (!ChangeOption(options, name, pairs[i + 1]).ok()) {
      return Error("ERR Invalid value '{}' to SENTINEL CONFIG SET '{}'", Excerpt(pairs[i + 1]),
                   name);
    }
  }
  return Ok();
}

// All or nothing.
Status ConfigSet(SentinelOptions& options, const Overrides& overrides, Args pairs) {
  const OptionValues before = ChangeableOptions(options);
  Status changed = SetEach(options, before, pairs);
  if (changed.ok()) changed = overrides.Save().WithContext("ERR Nothing was changed");
  if (changed.ok()) return changed;
  for (const auto& [name, value] : before) REDOUBT_CHECK(ChangeOption(options, name, value).ok());
  return changed;
}

Status Config(SentinelOptions& options, const Overrides& overrides, Client& client, Args args) {
  if (EqualsIgnoreCase(args[0], "get")) {
    ConfigGet(options, client.reply(), args.subspan(1));
  } else if (EqualsIgnoreCase(args[0], "set")) {
    REDOUBT_TRY(ConfigSet(options, overrides, args.subspan(1)));
    client.reply().Ok();
  } else {
    return Error(
        "ERR Only SENTINEL CONFIG GET <param> [<param> <param> ...] / SET <param> <value> "
        "[<param> <value> ...] are supported.");
  }
  return Ok();
}

Status FlushConfig(Client& client, Args /*args*/) {
  client.reply().Ok();
  return Ok();
}

}  // namespace

void AddChangeCommands(FrontEnd& front, Driver& driver, SentinelOptions& options,
                       const Overrides& overrides) {
  using Self = GroupChanges;
  const auto to = [&](auto method) { return std::bind_front(method, Self(front, driver)); };
  front.commands().Add({
      {"sentinel|failover", 3, kAdmin, "<group>: Begin a switchover, which loses no write.",
       to(&Self::Failover)},
      {"sentinel|monitor", 6, kAdmin,
       "<group> <host> <port> <quorum>: Have all sentinels watch it.", to(&Self::Monitor)},
      {"sentinel|remove", 3, kAdmin, "<group>: Have all sentinels stop watching it.",
       to(&Self::Remove)},
      {"sentinel|set", -5, kAdmin,
       "<group> <option> <value> ...: Change settings, on all sentinels.", to(&Self::Set)},
      {"sentinel|reset", 3, kAdmin, "<pattern>: Forget the replicas and sentinels that are down.",
       to(&Self::Reset)},
      {"sentinel|config", -4, kAdmin,
       "GET <pattern> ... | SET <name> <value> ...: This sentinel's own options.",
       std::bind_front(Config, std::ref(options), std::cref(overrides))},
      {"sentinel|flushconfig", 2, kAdmin, ": Nothing to do: every change is saved at once.",
       FlushConfig},
  });
}

}  // namespace redoubt::sentinel
