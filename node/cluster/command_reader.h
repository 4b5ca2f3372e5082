#pragma once

#include "common/function_ref.h"
#include "node/commands/command_table.h"

namespace redoubt {

// Splits the journal's output into its commands, without running them.
class CommandReader {
 public:
  using Visitor = FunctionRef<Status(const Command& command, Args args, std::string_view encoded)>;

  explicit CommandReader(const CommandTable& table) : table_(table) {}

  // Visits the whole commands at the front of `input`, and returns their size. The next call's
  // input starts there. A command that this node does not know is an error.
  Result<size_t> Read(std::string_view input, Visitor visit);

 private:
  const CommandTable& table_;
  RequestParser parser_;
  ParsedArgs parsed_;
};

}  // namespace redoubt
