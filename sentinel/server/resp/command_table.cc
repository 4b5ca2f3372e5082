#include "sentinel/server/resp/command_table.h"

#include "common/acl/categories.h"
#include "common/text.h"

namespace redoubt::sentinel {

Status WrongArity(std::string_view command) {
  return Error("ERR wrong number of arguments for '{}' command", command);
}

std::optional<Denial> Command::Judge(const AclUser& user, Args words) const {
  if ((flags & kBeforeLogin) != 0) return std::nullopt;
  AclRequest request{.command = name,
                     .categories = AclCategories(categories),
                     .channels_are_patterns = name == "psubscribe"};
  if (name == "subscribe" || name == "psubscribe") request.channels = words.subspan(1);
  if (name == "publish") request.channels = words.subspan(1, 1);
  const std::optional<AclDenial> denial = user.Check(request);
  if (!denial) return std::nullopt;
  const bool of_channel = denial->reason == AclDenial::Reason::kChannel;
  return Denial{denial->reason, of_channel ? request.channels[denial->index] : name};
}

void CommandTable::Insert(std::string name, Command command) {
  const auto row = rows_.try_emplace(std::move(name), std::move(command)).first;
  row->second.name = row->first;
}

void CommandTable::Add(std::initializer_list<Command> commands) {
  for (const Command& command : commands) {
    Insert(std::string(command.name), command);
    if (!command.is_subcommand()) continue;
    const std::string parent(command.name.substr(0, command.name.find('|')));
    Insert(parent, {"", -2, parent == "sentinel" ? kAdmin : "@slow", ": See its HELP."});
    const bool of_connection = parent == "client" || parent == "command";
    Insert(parent + "|help",
           {"", 2, of_connection ? "@slow @connection" : "@slow", ": Print this help.",
            std::bind_front(&CommandTable::Help, this, parent)});
  }
}

void CommandTable::AddAlias(std::string_view alias, std::string_view name) {
  Insert(std::string(alias), *Find(name));
}

const Command* CommandTable::Find(std::string_view name) const {
  const auto found = rows_.find(ToLower(name));
  return found == rows_.end() ? nullptr : &found->second;
}

std::vector<const Command*> CommandTable::SubcommandsOf(std::string_view name) const {
  const std::string prefix = fmt::format("{}|", name);
  std::vector<const Command*> found;
  for (const auto& [full_name, command] : rows_) {
    if (full_name.starts_with(prefix)) found.push_back(&command);
  }
  return found;
}

Result<const Command*> CommandTable::Resolve(Args words) const {
  const Command* command = Find(words[0]);
  if (command == nullptr || command->is_subcommand()) {
    std::string shown;
    for (const std::string_view word : words.subspan(1)) {
      if (shown.size() < kExcerptBytes) shown += fmt::format("'{}' ", Excerpt(word));
    }
    return Error("ERR unknown command '{}', with args beginning with: {}", Excerpt(words[0]),
                 shown);
  }
  if (words.size() > 1 && rows_.contains(fmt::format("{}|help", command->name))) {
    command = Find(fmt::format("{}|{}", command->name, words[1]));
    if (command == nullptr) {
      return Error("ERR unknown subcommand '{}'. Try {} HELP.", Excerpt(words[1]),
                   ToUpper(words[0]));
    }
  }
  const int count = static_cast<int>(words.size());
  if (command->arity < 0 ? count < -command->arity : count != command->arity) {
    return WrongArity(command->name);
  }
  return command;
}

Status CommandTable::Help(std::string_view parent, Client& client, Args /*args*/) const {
  const std::vector<const Command*> subcommands = SubcommandsOf(parent);
  RespWriter reply = client.reply();
  reply.Array(1 + 2 * subcommands.size());
  reply.Simple(fmt::format("{} <subcommand> [<arg> ...]. Subcommands are:", ToUpper(parent)));
  for (const Command* command : subcommands) {
    const size_t colon = command->help.find(": ");
    reply.Simple(fmt::format("{}{}{}", ToUpper(command->name.substr(parent.size() + 1)),
                             colon == 0 ? "" : " ", command->help.substr(0, colon)));
    reply.Simple(fmt::format("    {}", command->summary()));
  }
  return Ok();
}

}  // namespace redoubt::sentinel
