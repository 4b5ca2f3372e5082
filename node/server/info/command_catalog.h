#pragma once

#include <array>
#include <string_view>

#include "node/commands/context.h"

namespace redoubt {

class CommandTable;

// In the order of acl::Category's bits.
inline constexpr std::array<std::string_view, 21> kAclCategoryNames = {
    "keyspace", "read",   "write",       "set",       "sortedset",  "list",        "hash",
    "string",   "bitmap", "hyperloglog", "geo",       "stream",     "pubsub",      "admin",
    "fast",     "slow",   "blocking",    "dangerous", "connection", "transaction", "scripting"};

// COMMAND: the command table, as clients read it. Thread: the reactor's.
class CommandCatalog {
 public:
  explicit CommandCatalog(CommandTable& table);

  Status Count(CommandContext& ctx, ArgParser& args);
  Status Info(CommandContext& ctx, ArgParser& args);
  Status Docs(CommandContext& ctx, ArgParser& args);
  Status List(CommandContext& ctx, ArgParser& args);
  template <bool kWithFlags>
  Status GetKeys(CommandContext& ctx, ArgParser& args);

 private:
  const CommandTable& table_;
};

}  // namespace redoubt
