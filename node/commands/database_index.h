#pragma once

#include "node/commands/context.h"

namespace redoubt {

// The database that the next argument numbers.
inline Result<Database*> ReadDatabase(CommandContext& ctx, ArgParser& args,
                                      ErrorText malformed = {}) {
  const int64_t index = args.IntegerIn(INT32_MIN, INT32_MAX, malformed);
  REDOUBT_TRY(args.Check());
  if (index < 0 || index >= std::ssize(ctx.keyspace().databases())) return errors::kDbOutOfRange;
  return &ctx.keyspace().database(static_cast<int>(index));
}

}  // namespace redoubt
