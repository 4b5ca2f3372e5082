#include "node/admin/command_catalog.h"

#include <algorithm>
#include <bit>

#include "common/acl/categories.h"
#include "common/glob.h"
#include "node/admin/argument_docs.h"
#include "node/commands/command_syntax.h"
#include "node/commands/command_table.h"
#include "node/commands/help.h"

namespace redoubt {
namespace {

using Commands = std::vector<const Command*>;
using Find = KeySpec::Find;

// The names are in the order of the flags' bits. The last has no bit, and follows from the key
// specs.
constexpr std::string_view kFlagNames[] = {
    "write",    "readonly",     "denyoom",           "admin",
    "pubsub",   "noscript",     "blocking",          "loading",
    "stale",    "skip_monitor", "skip_slowlog",      "asking",
    "fast",     "no_auth",      "no_mandatory_keys", "no_async_loading",
    "no_multi", "allow_busy",   "movablekeys"};
constexpr uint32_t kMovableKeys = kAllowBusy << 1;

constexpr std::string_view kKeyFlagNames[] = {
    "RO",     "RW",     "OW",      "RM",         "access",        "update",
    "insert", "delete", "not_key", "incomplete", "variable_flags"};

// The first key, the last key and the step, which are all that older clients know about keys.
struct KeyRange {
  int first = 0;
  int last = 0;
  int step = 0;
  bool movable = false;  // There are keys that the range does not cover.
};

std::span<const KeySpec> KeySpecsOf(const CommandSpec& spec) {
  return {spec.keys.begin(),
          std::find_if(spec.keys.begin(), spec.keys.end(),
                       [](const KeySpec& key) { return key.find == Find::kNone; })};
}

KeyRange KeyRangeOf(const CommandSpec& spec) {
  KeyRange range;
  for (const KeySpec& keys : KeySpecsOf(spec)) {
    const bool adjoins = range.first == 0 || (keys.step == 1 && keys.index == range.last + 1);
    if (keys.find != Find::kRange || !keys.keyword.empty() || !adjoins) {
      range.movable = true;
      continue;
    }
    if (range.first == 0) range.first = keys.index;
    range.last = keys.last < 0 ? keys.last : keys.index + keys.last;
    range.step = keys.step;
  }
  return range;
}

void WriteBits(RespWriter& reply, uint32_t bits, std::span<const std::string_view> names,
               std::string_view prefix = "") {
  reply.Set(std::popcount(bits));
  for (; bits != 0; bits &= bits - 1) {
    reply.Simple(std::string(prefix).append(names[std::countr_zero(bits)]));
  }
}

using Numbers = std::initializer_list<std::pair<std::string_view, int>>;

void WriteSearch(RespWriter& reply, std::string_view type, Numbers numbers,
                 std::string_view keyword = "") {
  reply.Map(2);
  for (const std::string_view word : {std::string_view("type"), type, {"spec"}}) reply.Bulk(word);
  reply.Map(numbers.size() + (keyword.empty() ? 0 : 1));
  if (!keyword.empty()) {
    reply.Bulk("keyword");
    reply.Bulk(ToUpper(keyword));
  }
  for (const auto& [name, number] : numbers) {
    reply.Bulk(name);
    reply.Integer(number);
  }
}

void WriteKeySpec(RespWriter& reply, const KeySpec& keys) {
  reply.Map(3);
  reply.Bulk("flags");
  WriteBits(reply, keys.flags, kKeyFlagNames);
  reply.Bulk("begin_search");
  if (keys.find == Find::kUnknown) {
    WriteSearch(reply, "unknown", {});
  } else if (keys.keyword.empty()) {
    WriteSearch(reply, "index", {{"index", keys.index}});
  } else {
    WriteSearch(reply, "keyword", {{"startfrom", keys.index}}, keys.keyword);
  }
  reply.Bulk("find_keys");
  if (keys.find == Find::kUnknown) {
    WriteSearch(reply, "unknown", {});
  } else if (keys.find == Find::kCounted) {
    WriteSearch(reply, "keynum", {{"keynumidx", 0}, {"firstkey", 1}, {"keystep", keys.step}});
  } else {
    WriteSearch(reply, "range",
                {{"lastkey", keys.last}, {"keystep", keys.step}, {"limit", keys.limit}});
  }
}

void WriteInfo(RespWriter& reply, const Command& command) {
  const CommandSpec& spec = command.spec;
  const KeyRange range = KeyRangeOf(spec);
  reply.Array(10);
  reply.Bulk(spec.name);
  reply.Integer(spec.arity);
  WriteBits(reply, (spec.flags & (kMovableKeys - 1)) | (range.movable ? kMovableKeys : 0),
            kFlagNames);
  for (const int position : {range.first, range.last, range.step}) reply.Integer(position);
  WriteBits(reply, command.categories, kAclCategoryNames, "@");
  const std::vector<std::string> tips = *SplitWords(spec.tips);
  reply.Set(tips.size());
  for (const std::string& tip : tips) reply.Bulk(tip);
  reply.Set(KeySpecsOf(spec).size());
  for (const KeySpec& keys : KeySpecsOf(spec)) WriteKeySpec(reply, keys);
  command.subcommands.empty() ? reply.Set(0) : reply.Array(command.subcommands.size());
  for (const Command* subcommand : command.subcommands) WriteInfo(reply, *subcommand);
}

void WriteDocs(RespWriter& reply, const Command& command) {
  reply.Bulk(command.spec.name);
  const std::string_view syntax = SyntaxOf(command.spec.name);
  reply.Map(2 + !syntax.empty() + !command.subcommands.empty());
  reply.Bulk("summary");
  reply.Bulk(command.spec.summary);
  reply.Bulk("group");
  reply.Bulk(command.group);
  if (!syntax.empty()) {
    reply.Bulk("arguments");
    WriteArgumentDocs(reply, syntax, KeySpecsOf(command.spec).size());
  }
  if (command.subcommands.empty()) return;
  reply.Bulk("subcommands");
  reply.Map(command.subcommands.size());
  for (const Command* subcommand : command.subcommands) WriteDocs(reply, *subcommand);
}

// A command that `rename-command` has hidden is not listed.
bool IsListed(const CommandTable& table, const Command& command) {
  const Command& top = command.parent != nullptr ? *command.parent : command;
  return table.Find(top.spec.name) == &top;
}

// The named commands, with null for an unknown one; without names, all top-level commands.
Commands Select(const CommandTable& table, Args names) {
  Commands commands;
  for (const std::string_view name : names) {
    const Command* command = table.FindByFullName(name);
    commands.push_back(command != nullptr && IsListed(table, *command) ? command : nullptr);
  }
  for (const auto& command : table.all()) {
    if (names.empty() && command->parent == nullptr && IsListed(table, *command)) {
      commands.push_back(command.get());
    }
  }
  return commands;
}

bool InCategory(const Command& command, std::string_view name) {
  for (size_t bit = 0; bit < kAclCategoryNames.size(); ++bit) {
    if (EqualsIgnoreCase(name, kAclCategoryNames[bit])) return (command.categories >> bit & 1) != 0;
  }
  return false;
}

}  // namespace

Status CommandCatalog::Count(CommandContext& ctx, ArgParser&) {
  ctx.reply().Integer(std::ssize(Select(table_, {})));
  return Ok();
}

Status CommandCatalog::Info(CommandContext& ctx, ArgParser& args) {
  const Commands commands = Select(table_, args.Rest());
  ctx.reply().Array(commands.size());
  for (const Command* command : commands) {
    command != nullptr ? WriteInfo(ctx.reply(), *command) : ctx.reply().Null();
  }
  return Ok();
}

Status CommandCatalog::Docs(CommandContext& ctx, ArgParser& args) {
  Commands commands = Select(table_, args.Rest());
  std::erase(commands, nullptr);
  ctx.reply().Map(commands.size());
  for (const Command* command : commands) WriteDocs(ctx.reply(), *command);
  return Ok();
}

Status CommandCatalog::List(CommandContext& ctx, ArgParser& args) {
  const bool filtered = args.Keyword("filterby");
  const std::string filter = filtered ? ToLower(args.String()) : "pattern";
  const std::string_view value = filtered ? args.String() : "*";
  REDOUBT_TRY(args.Finish());
  if (filter != "pattern" && filter != "aclcat" && filter != "module") return errors::kSyntax;
  std::vector<std::string_view> names;
  for (const auto& command : table_.all()) {
    const bool wanted = filter == "pattern" ? GlobMatch(value, command->spec.name, true)
                                            : filter == "aclcat" && InCategory(*command, value);
    if (wanted && IsListed(table_, *command)) names.push_back(command->spec.name);
  }
  ctx.reply().BulkArray(names);
  return Ok();
}

template <bool kWithFlags>
Status CommandCatalog::GetKeys(CommandContext& ctx, ArgParser& args) {
  const Args request = args.Rest();
  const Command* command = table_.Resolve(request);
  if (command == nullptr || (!command->subcommands.empty() && request.size() > 1)) {
    return Error("ERR Invalid command specified");
  }
  const KeySpec& first = command->spec.keys[0];
  if (first.find == Find::kNone || (first.flags & key::kNotKey) != 0) {
    return Error("ERR The command has no key arguments");
  }
  if (!command->Accepts(request.size())) {
    return Error("ERR Invalid number of arguments specified for command");
  }
  std::vector<std::pair<size_t, uint16_t>> keys;
  if (!ForEachKey(*command, request,
                  [&](size_t at, uint16_t how) { keys.emplace_back(at, how); })) {
    keys.clear();
  }
  if (keys.empty() && (command->spec.flags & kNoMandatoryKeys) == 0) {
    return Error("ERR Invalid arguments specified for command");
  }
  ctx.reply().Array(keys.size());
  for (const auto& [position, flags] : keys) {
    if (kWithFlags) ctx.reply().Array(2);
    ctx.reply().Bulk(request[position]);
    if (kWithFlags) WriteBits(ctx.reply(), flags, kKeyFlagNames);
  }
  return Ok();
}

namespace {

constexpr uint32_t kFlags = kLoading | kStale;
constexpr std::string_view kAnyOrder = "nondeterministic_output_order";

// clang-format off
constexpr CommandSpec kCatalogCommands[] = {
    {"command", -1, kFlags, acl::kConnection, {}, Method<&CommandCatalog::Info>,
     "Describes all commands.", kAnyOrder},
    {"command|count", 2, kFlags, acl::kConnection, {}, Method<&CommandCatalog::Count>,
     "Counts the commands."},
    {"command|docs", -2, kFlags, acl::kConnection, {}, Method<&CommandCatalog::Docs>,
     "Tells what commands do.", kAnyOrder},
    {"command|getkeys", -3, kFlags, acl::kConnection, {}, Method<&CommandCatalog::GetKeys<false>>,
     "Picks the keys out of a request."},
    {"command|getkeysandflags", -3, kFlags, acl::kConnection, {},
     Method<&CommandCatalog::GetKeys<true>>, "Picks the keys out of a request, with their uses."},
    {"command|info", -2, kFlags, acl::kConnection, {}, Method<&CommandCatalog::Info>,
     "Gives the arity, flags and key positions of commands.", kAnyOrder},
    {"command|list", -2, kFlags, acl::kConnection, {}, Method<&CommandCatalog::List>,
     "Names the commands, perhaps only those of a category or pattern.", kAnyOrder},
    HelpRow("command|help", acl::kConnection),
};
// clang-format on

}  // namespace

CommandCatalog::CommandCatalog(CommandTable& table) : table_(table) {
  table.Add({"server", kCatalogCommands}, this);
}

}  // namespace redoubt
