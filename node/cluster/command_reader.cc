#include "node/cluster/command_reader.h"

#include "common/text.h"
#include "node/keyspace/entry.h"

namespace redoubt {

Result<size_t> CommandReader::Read(std::string_view input, Visitor visit) {
  for (size_t at = 0;;) {
    parsed_.Clear();
    if (at == input.size()) return at;
    const auto [kind, bytes] =
        parser_.Parse(input.substr(at), {.max_bulk_bytes = Entry::kMaxKeyBytes}, parsed_);
    if (kind == RequestParser::Outcome::kIncomplete) return at;
    if (kind == RequestParser::Outcome::kError) return ErrorText{parser_.error()};
    const Args args = parsed_.views;
    if (args.empty()) return ErrorText{"a command is empty"};
    const Command* command = table_.Resolve(args);
    if (!CommandTable::Check(command, args).ok())
      return Error("the command {} is unknown or renamed", Quote(args[0].substr(0, 64)));
    REDOUBT_TRY(visit(*command, args, input.substr(at, bytes)));
    at += bytes;
  }
}

}  // namespace redoubt
