#include "deploy/ctl/preflight/server_checks.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cstdio>

#include "common/acl/user.h"
#include "common/numbers.h"
#include "common/resp/writer.h"
#include "common/text.h"
#include "deploy/ctl/preflight/definitions.h"
#include "deploy/ctl/preflight/known_commands.h"

namespace redoubt::ctl::preflight {
namespace {

using InfoFields = std::map<std::string, std::string>;

Result<InfoFields> AskInfo(NodeClient& server, std::string_view section) {
  REDOUBT_TRY_ASSIGN(const RespValue reply, server.Call({"INFO", section}));
  InfoFields fields;
  for (std::string_view text = reply.text; !text.empty();) {
    const std::string_view line = TakeConfigLine(text);
    if (const size_t colon = line.find(':'); colon != line.npos)
      fields.emplace(line.substr(0, colon), line.substr(colon + 1));
  }
  return fields;
}

// In a map as RESP2 gives it. Empty if there is no such field.
std::string TextField(const RespValue& map, std::string_view name) {
  for (size_t i = 0; i + 1 < map.elements.size(); i += 2) {
    if (map.elements[i].text == name) return map.elements[i + 1].text;
  }
  return {};
}

std::pair<int, int> MajorAndMinor(const std::string& version) {
  std::pair<int, int> numbers;
  return std::sscanf(version.c_str(), "%d.%d", &numbers.first, &numbers.second) == 2
             ? numbers
             : std::pair(0, 0);
}

void CheckKindOfServer(InfoFields& info, Report& report) {
  const bool valkey = info.contains("valkey_version");
  const std::string& version = info[valkey ? "valkey_version" : "redis_version"];
  const std::string name = fmt::format("{} {}", valkey ? "Valkey" : "Redis", version);
  report.Note(fmt::format("The server is {}, and has been up for {}.", name,
                          Counted(ParseUnsigned(info["uptime_in_days"]).value_or(0), "day")));
  if (MajorAndMinor(version) > (valkey ? std::pair(9, 1) : std::pair(8, 4))) {
    report.Add({Severity::kWarning, "server", name,
                "it may store known types in new forms, which only a snapshot shows",
                "Check a snapshot too, with --rdb"});
  }
  if (info["role"] == "slave") {
    report.Add({Severity::kWarning, "server", "replica",
                "its statistics lack the reads that clients send to the master",
                "Check the master too"});
  }
  if (info["cluster_enabled"] == "1") {
    report.Add({Severity::kWarning, "server", "cluster",
                "this is one shard, and Redoubt's nodes cannot join its cluster",
                "Check each master, and form a new cluster with 'redoubtctl cluster create'"});
  }
}

Status CheckCommandsInUse(NodeClient& server, Report& report) {
  constexpr std::string_view kPrefix = "cmdstat_";
  constexpr std::string_view kCalls = "calls=";
  REDOUBT_TRY_ASSIGN(const InfoFields statistics, AskInfo(server, "commandstats"));
  for (const auto& [field, counters] : statistics) {
    if (!field.starts_with(kPrefix) || !counters.starts_with(kCalls)) continue;
    std::string name = field.substr(kPrefix.size());
    const uint64_t calls =
        ParseUnsigned(counters.substr(kCalls.size(), counters.find(',') - kCalls.size()))
            .value_or(0);
    if (calls == 0 || IsKnownCommand(name)) continue;
    std::ranges::replace(name, '|', ' ');
    report.Add({Severity::kBlocker, "commands", ToUpper(name),
                fmt::format("it has had {}, and Redoubt lacks it", Counted(calls, "call")),
                "Change the clients that send it; then CONFIG RESETSTAT, and check again"});
  }
  return Ok();
}

Status CheckModules(NodeClient& server, Report& report) {
  REDOUBT_TRY_ASSIGN(const RespValue modules, server.Call({"MODULE", "LIST"}));
  for (const RespValue& module : modules.elements) {
    const std::string name = TextField(module, "name");
    // Valkey lists its own Lua engine here. Redis 8 has vector sets built in, used or not.
    if (name == "lua" || name == "vectorset") continue;
    report.Add({Severity::kWarning, "modules", name,
                "Redoubt loads no modules; its keys and commands are listed if they are in use",
                "Make sure that nothing else depends on it, such as an index or a hook"});
  }
  return Ok();
}

Status CheckFunctions(NodeClient& server, Report& report) {
  const Result<RespValue> libraries = server.Call({"FUNCTION", "LIST", "WITHCODE"});
  // There are no functions before Redis 7.
  if (!libraries.ok() && libraries.status().message().starts_with("ERR unknown command"))
    return Ok();
  REDOUBT_TRY(libraries.status());
  for (const RespValue& library : libraries->elements)
    CheckLibrary(TextField(library, "library_code"), report);
  return Ok();
}

Status CheckUsers(NodeClient& server, Report& report) {
  REDOUBT_TRY_ASSIGN(const RespValue lines, server.Call({"ACL", "LIST"}));
  for (const RespValue& line : lines.elements) {
    const std::vector<std::string> words = SplitAclWords(line.text);
    if (!words.empty()) CheckUser(std::span(words).subspan(1), report);
  }
  if (lines.elements.size() > 1) {
    report.Add({Severity::kWarning, "users", Counted(lines.elements.size(), "user"),
                "neither replication nor a snapshot carries users over",
                "Give each node the same 'user' lines or 'aclfile'; ACL LIST prints them"});
  }
  return Ok();
}

Status CheckDirectives(NodeClient& server, Report& report) {
  REDOUBT_TRY_ASSIGN(const RespValue all, server.Call({"CONFIG", "GET", "*"}));
  std::map<std::string_view, std::string_view> sorted;
  for (size_t i = 0; i + 1 < all.elements.size(); i += 2)
    sorted.emplace(all.elements[i].text, all.elements[i + 1].text);
  for (const auto& [name, value] : sorted) CheckShownDirective(name, value, report);
  return Ok();
}

using KeyCounts = std::map<std::string, uint64_t>;

// TYPE does not count as a use of a key, so the order of eviction stays as it is.
Status CheckTypes(NodeClient& server, int db, const std::vector<RespValue>& keys, KeyCounts& counts,
                  Report& report) {
  constexpr std::string_view kOwnTypes[] = {"string", "list", "set", "zset", "hash", "stream"};
  ByteBuffer requests;
  for (const RespValue& key : keys) RespWriter(requests).BulkArray({"TYPE", key.text});
  REDOUBT_TRY(server.link().Send(requests.view()));
  Status refusal;
  for (const RespValue& key : keys) {
    REDOUBT_TRY_ASSIGN(const RespValue type, server.link().Receive());
    if (type.type == RespValue::Type::kError) {
      refusal = Error("{}", type.text);
    } else if (type.text != "none") {
      ++counts[type.text];
      if (std::ranges::count(kOwnTypes, type.text) == 0)
        report.AddForeignKey(type.text, db, key.text);
    }
  }
  return refusal;
}

Status CheckKeys(NodeClient& server, Report& report) {
  REDOUBT_TRY_ASSIGN(const InfoFields databases, AskInfo(server, "keyspace"));
  KeyCounts counts;
  for (const auto& [name, sizes] : databases) {
    const std::optional<int64_t> db =
        name.starts_with("db") ? ParseInteger(name.substr(2)) : std::nullopt;
    if (!db) continue;
    REDOUBT_TRY(server.Call({"SELECT", name.substr(2)}).status());
    std::string cursor = "0";
    do {
      REDOUBT_TRY_ASSIGN(const RespValue page, server.Call({"SCAN", cursor, "COUNT", "500"}));
      if (page.elements.size() != 2) return Error("the reply to SCAN is malformed");
      cursor = page.elements[0].text;
      REDOUBT_TRY(
          CheckTypes(server, static_cast<int>(*db), page.elements[1].elements, counts, report));
    } while (cursor != "0");
  }
  std::vector<std::string> parts;
  for (const auto& [type, count] : counts) parts.push_back(fmt::format("{} {}", count, type));
  report.Note(parts.empty() ? "It has no keys."
                            : fmt::format("Its keys by type: {}.", fmt::join(parts, ", ")));
  return Ok();
}

}  // namespace

Status CheckServer(NodeClient& server, ServerScope scope, Report& report) {
  REDOUBT_TRY_ASSIGN(InfoFields info, AskInfo(server, "default"));
  CheckKindOfServer(info, report);
  const auto run = [&](std::string_view check, std::string_view needs, const Status& outcome) {
    if (outcome.ok()) return;
    report.Add({Severity::kUnsure, check, "not examined", std::string(outcome.message()),
                fmt::format("Check again, as a user who may run {}", needs)});
  };
  run("commands", "INFO", CheckCommandsInUse(server, report));
  run("modules", "MODULE LIST", CheckModules(server, report));
  run("functions", "FUNCTION LIST", CheckFunctions(server, report));
  run("users", "ACL LIST", CheckUsers(server, report));
  if (scope.directives) run("directives", "CONFIG GET", CheckDirectives(server, report));
  if (!scope.keys) return Ok();
  if (info["cluster_enabled"] == "1") run("types", "READONLY", server.Call({"READONLY"}).status());
  run("types", "SELECT, SCAN and TYPE on all keys", CheckKeys(server, report));
  return Ok();
}

}  // namespace redoubt::ctl::preflight
