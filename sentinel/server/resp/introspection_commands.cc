// COMMAND and its subcommands.
#include "common/acl/categories.h"
#include "common/glob.h"
#include "common/text.h"
#include "sentinel/server/resp/commands.h"

namespace redoubt::sentinel {
namespace {

void WriteWordSet(RespWriter reply, const std::vector<std::string>& words) {
  reply.Set(words.size());
  for (const std::string& word : words) reply.Simple(word);
}

void DescribeCommand(const CommandTable& table, const Command& command, RespWriter reply) {
  const std::vector<std::string> categories =
      SplitWords(command.categories).value_or(std::vector<std::string>());
  std::vector<std::string> flags;
  for (const std::string& category : categories) {
    if (category == "@admin" || category == "@pubsub" || category == "@fast") {
      flags.push_back(category.substr(1));
    }
  }
  if ((command.flags & Command::kBeforeLogin) != 0) flags.emplace_back("no_auth");
  reply.Array(10);
  reply.Bulk(command.name);
  reply.Integer(command.arity);
  WriteWordSet(reply, flags);
  for (int key_position = 0; key_position < 3; ++key_position) reply.Integer(0);
  WriteWordSet(reply, categories);
  reply.Set(0);  // Tips.
  reply.Set(0);  // Key specifications.
  const std::vector<const Command*> subcommands = table.SubcommandsOf(command.name);
  reply.Array(subcommands.size());
  for (const Command* subcommand : subcommands) DescribeCommand(table, *subcommand, reply);
}

std::vector<std::string_view> TopLevelNames(const CommandTable& table) {
  std::vector<std::string_view> names;
  for (const auto& [name, command] : table.all()) {
    if (!command.is_subcommand()) names.push_back(name);
  }
  return names;
}

Status CommandInfo(const CommandTable& table, Client& client, Args names) {
  const std::vector<std::string_view> all = TopLevelNames(table);
  if (names.empty()) names = all;
  client.reply().Array(names.size());
  for (const std::string_view name : names) {
    const Command* command = table.Find(name);
    command == nullptr ? client.reply().Null() : DescribeCommand(table, *command, client.reply());
  }
  return Ok();
}

Status CommandCount(const CommandTable& table, Client& client, Args /*args*/) {
  client.reply().Integer(std::ssize(TopLevelNames(table)));
  return Ok();
}

Status CommandList(const CommandTable& table, Client& client, Args args) {
  const std::string filter =
      args.size() == 3 && EqualsIgnoreCase(args[0], "filterby") ? ToLower(args[1]) : "";
  if (!args.empty() && filter != "pattern" && filter != "aclcat" && filter != "module")
    return kSyntax;
  std::vector<std::string_view> names;
  for (const auto& [name, command] : table.all()) {
    if (args.empty() || (filter == "pattern" && GlobMatch(args[2], name, /*ignore_case=*/true)) ||
        (filter == "aclcat" && (AclCategories(command.categories) & AclCategory(args[2])) != 0)) {
      names.push_back(name);
    }
  }
  client.reply().BulkArray(names);
  return Ok();
}

std::string_view GroupInDocs(const Command& command) {
  const std::string_view family = command.name.substr(0, command.name.find('|'));
  if (family == "sentinel") return family;
  if (command.categories.starts_with("@pubsub")) return "pubsub";
  const bool of_connection = command.categories.ends_with("@connection") && family != "command";
  return of_connection || family == "client" ? "connection" : "server";
}

void WriteDocs(const CommandTable& table, const std::vector<const Command*>& commands,
               RespWriter reply) {
  reply.Map(commands.size());
  for (const Command* command : commands) {
    const std::vector<const Command*> subcommands = table.SubcommandsOf(command->name);
    reply.Bulk(command->name);
    reply.Map(subcommands.empty() ? 2 : 3);
    reply.Bulk("summary");
    reply.Bulk(command->summary());
    reply.Bulk("group");
    reply.Bulk(GroupInDocs(*command));
    if (subcommands.empty()) continue;
    reply.Bulk("subcommands");
    WriteDocs(table, subcommands, reply);
  }
}

Status CommandDocs(const CommandTable& table, Client& client, Args names) {
  const std::vector<std::string_view> all = TopLevelNames(table);
  std::vector<const Command*> known;
  for (const std::string_view name : names.empty() ? Args(all) : names) {
    if (const Command* command = table.Find(name)) known.push_back(command);
  }
  WriteDocs(table, known, client.reply());
  return Ok();
}

Status CommandGetKeys(const CommandTable& table, Client& /*client*/, Args words) {
  if (table.Find(words[0]) == nullptr) return Error("ERR Invalid command specified");
  return Error("ERR The command has no key arguments");
}

}  // namespace

void AddIntrospectionCommands(CommandTable& table) {
  const auto with_table = [&](auto command) { return std::bind_front(command, std::cref(table)); };
  constexpr std::string_view kNoKeys = "<command> [<arg> ...]: An error, as no command has keys.";
  table.Add({
      {"command", -1, kSlowConnection, ": Describe all commands.", with_table(CommandInfo)},
      {"command|info", -2, kSlowConnection, "[<name> ...]: Describe commands.",
       with_table(CommandInfo)},
      {"command|docs", -2, kSlowConnection, "[<name> ...]: Say what commands do.",
       with_table(CommandDocs)},
      {"command|count", 2, kSlowConnection, ": Count the commands.", with_table(CommandCount)},
      {"command|list", -2, kSlowConnection,
       "[FILTERBY PATTERN|ACLCAT|MODULE <value>]: Name the commands.", with_table(CommandList)},
      {"command|getkeys", -3, kSlowConnection, kNoKeys, with_table(CommandGetKeys)},
      {"command|getkeysandflags", -3, kSlowConnection, kNoKeys, with_table(CommandGetKeys)},
  });
}

}  // namespace redoubt::sentinel
