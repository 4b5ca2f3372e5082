#include "node/commands/command_table.h"

#include <algorithm>

#include "common/text.h"
#include "node/commands/errors.h"
#include "node/commands/help.h"

namespace redoubt {
namespace {

// The first eight bytes in lower case, which for most commands is all of the name.
uint64_t PrefixOf(std::string_view name) {
  uint64_t prefix = 0;
  for (const char c : name.substr(0, 8)) prefix = prefix << 8 | static_cast<uint8_t>(LowerAscii(c));
  return prefix;
}

uint32_t CategoriesOf(const CommandSpec& spec) {
  uint32_t categories = spec.categories;
  const auto imply = [&](uint32_t flag, uint32_t implied) {
    categories |= (spec.flags & flag) != 0 ? implied : 0;
  };
  imply(kWrite, acl::kWrite);
  if ((categories & acl::kScripting) == 0) imply(kReadOnly, acl::kRead);
  imply(kAdmin, acl::kAdmin | acl::kDangerous);
  imply(kPubSub, acl::kPubSub);
  imply(kBlocking, acl::kBlocking);
  imply(kFast, acl::kFast);
  return (categories & acl::kFast) != 0 ? categories : categories | acl::kSlow;
}

int FirstKeyOf(const CommandSpec& spec) {
  const KeySpec& first = spec.keys[0];
  const bool fixed = first.find == KeySpec::Find::kRange && first.keyword.empty();
  return fixed && (first.flags & key::kNotKey) == 0 ? first.index : 0;
}

int LikelyKeyOf(const CommandSpec& spec) {
  const KeySpec& first = spec.keys[0];
  return first.find == KeySpec::Find::kCounted ? first.index + 1 : FirstKeyOf(spec);
}

bool RevealsData(const CommandSpec& spec) {
  return (spec.flags & (kWrite | kReadOnly | kMayReplicate | kShowsData)) != 0 ||
         spec.keys[0].find != KeySpec::Find::kNone;
}

// As much of a client's text as Redis quotes in an error.
std::string_view Excerpt(std::string_view text, size_t limit = 128) {
  return text.substr(0, std::min(limit, text.find('\0')));
}

}  // namespace

void CommandTable::Add(CommandFamily family, void* receiver) {
  for (const CommandSpec& spec : family.commands) {
    REDOUBT_CHECK(FindByFullName(spec.name) == nullptr);
    const size_t bar = spec.name.find('|');
    Command* parent =
        bar == std::string_view::npos ? nullptr : FindByFullName(spec.name.substr(0, bar));
    REDOUBT_CHECK(bar == std::string_view::npos || parent != nullptr);
    Command* command =
        commands_
            .emplace_back(new Command{.spec = spec,
                                      .receiver = spec.handler == Help ? parent : receiver,
                                      .first_key = FirstKeyOf(spec),
                                      .likely_key = LikelyKeyOf(spec),
                                      .reveals_data = RevealsData(spec),
                                      .categories = CategoriesOf(spec),
                                      .id = commands_.size(),
                                      .group = family.group,
                                      .parent = parent})
            .get();
    parent != nullptr ? parent->subcommands.push_back(command) : Index(spec.name, command);
  }
}

Status CommandTable::Rename(std::string_view name, std::string_view new_name) {
  Command* command = Find(name);
  if (command == nullptr) return Error("there is no command {} to rename", Quote(name));
  Index(name, nullptr);
  renamed_.push_back(command);
  if (new_name.empty()) return Ok();
  if (Find(new_name) != nullptr) return Error("a command named {} already exists", Quote(new_name));
  Index(new_name, command);
  return Ok();
}

inline size_t CommandTable::SlotOf(std::string_view name) const {
  const uint64_t prefix = PrefixOf(name);
  size_t index = (prefix + name.size()) * 0x9e3779b97f4a7c15 >> (64 - kSlotBits);
  for (;; index = (index + 1) & ((1 << kSlotBits) - 1)) {
    const Slot& slot = slots_[index];
    const bool alike = slot.prefix == prefix && slot.name.size() == name.size();
    if ((alike && (name.size() <= 8 || EqualsIgnoreCase(slot.name, name))) || slot.name.empty())
      return index;
  }
}

void CommandTable::Index(std::string_view name, Command* command) {
  slots_[SlotOf(name)] = {PrefixOf(name), command, std::string(name)};
}

Command* CommandTable::Find(std::string_view name) const { return slots_[SlotOf(name)].command; }

Command* CommandTable::FindByFullName(std::string_view name) const {
  for (const auto& command : commands_) {
    if (EqualsIgnoreCase(command->spec.name, name)) return command.get();
  }
  return nullptr;
}

Command* CommandTable::ResolveRenamed(Args args) const {
  for (Command* renamed : renamed_) {
    if (!EqualsIgnoreCase(renamed->spec.name, args[0])) continue;
    Command* command = Descend(renamed, args);
    return (command->spec.flags & kAdmin) == 0 ? command : nullptr;
  }
  return nullptr;
}

Command* CommandTable::Subcommand(Command& parent, std::string_view name) {
  for (Command* subcommand : parent.subcommands) {
    if (EqualsIgnoreCase(subcommand->spec.name.substr(parent.spec.name.size() + 1), name))
      return subcommand;
  }
  return &parent;
}

Status CommandTable::Diagnose(const Command* command, Args args) {
  if (command == nullptr) {
    std::string quoted;
    for (size_t i = 1; i < args.size() && quoted.size() < 128; ++i) {
      quoted += fmt::format("'{}' ", Excerpt(args[i], 128 - quoted.size()));
    }
    return Error("ERR unknown command '{}', with args beginning with: {}", Excerpt(args[0]),
                 quoted);
  }
  if (!command->subcommands.empty() && args.size() > 1) {
    return Error("ERR unknown subcommand '{}'. Try {} HELP.", Excerpt(args[1]), ToUpper(args[0]));
  }
  const bool runs = command->Accepts(args.size()) && command->spec.handler != nullptr;
  return runs ? Ok() : errors::WrongArity(command->spec.name);
}

}  // namespace redoubt
