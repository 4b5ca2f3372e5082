// Every command that the node knows, by name.
//
// Thread: the reactor's. Commands are added at start and never move.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/function_ref.h"
#include "common/resp/request_parser.h"
#include "node/commands/command_spec.h"
#include "node/commands/command_stats.h"

namespace redoubt {

struct Command {
  const CommandSpec& spec;
  void* receiver;
  CommandStats stats;
  // Of the first key if it is always in one place, else 0.
  int first_key;
  // The same, or else where the first of its counted keys would be.
  int likely_key;
  // Its reply may tell something about the data, so it is subject to lease and barrier.
  bool reveals_data;
  // The row's, and those that its flags imply.
  uint32_t categories;
  // Its place in CommandTable::all().
  size_t id;
  std::string_view group;
  Command* parent;
  std::vector<Command*> subcommands;

  bool Accepts(size_t arg_count) const {
    const auto count = static_cast<int64_t>(arg_count);
    return spec.arity > 0 ? count == spec.arity : count >= -spec.arity;
  }
};

class CommandTable {
 public:
  // `receiver` is the object of the rows' Method<> handlers.
  void Add(CommandFamily family, void* receiver = nullptr);
  // `rename-command`: an empty name takes the command away from clients.
  Status Rename(std::string_view name, std::string_view new_name);

  // A top-level command, in any case; null if there is none.
  Command* Find(std::string_view name) const;
  // "get" or "config|get", whatever it has been renamed to.
  Command* FindByFullName(std::string_view name) const;
  // What `args` asks for. If the subcommand is missing or unknown, that is its parent.
  Command* Resolve(Args args) const { return Descend(Find(args[0]), args); }
  // The same by the name that a renamed command had, which is how effects are written. A master
  // gets no administrative command this way.
  Command* ResolveRenamed(Args args) const;
  // Redis's error unless `command`, which Resolve gave, can run with `args`.
  static Status Check(const Command* command, Args args) {
    const bool fine =
        command != nullptr && command->subcommands.empty() && command->Accepts(args.size());
    return fine ? Ok() : Diagnose(command, args);
  }

  // Subcommands included.
  const std::vector<std::unique_ptr<Command>>& all() const { return commands_; }

 private:
  struct Slot {
    uint64_t prefix = 0;
    Command* command = nullptr;
    std::string name;
  };

  static Command* Descend(Command* command, Args args) {
    const bool leaf = command == nullptr || command->subcommands.empty() || args.size() < 2;
    return leaf ? command : Subcommand(*command, args[1]);
  }
  static Command* Subcommand(Command& parent, std::string_view name);
  static Status Diagnose(const Command* command, Args args);
  size_t SlotOf(std::string_view name) const;
  void Index(std::string_view name, Command* command);

  std::vector<std::unique_ptr<Command>> commands_;
  std::vector<Command*> renamed_;
  // Open addressing, a quarter full. A slot whose command was renamed keeps its name.
  static constexpr int kSlotBits = 10;
  std::vector<Slot> slots_{size_t{1} << kSlotBits};
};

// Visits the position of each key in `args`, with its key:: flags. False if `args` is malformed.
bool ForEachKey(const Command& command, Args args,
                FunctionRef<void(size_t position, uint16_t flags)> visit);
// The hash slot of the first key, if there is one.
std::optional<uint16_t> FirstSlotOf(const Command& command, Args args);

}  // namespace redoubt
