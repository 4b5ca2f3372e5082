#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "node/keyspace/encoding_limits.h"
#include "node/keyspace/entry.h"
#include "node/persistence/rdb_input.h"
#include "node/structures/listpack.h"

namespace redoubt {

// Turns the values of any RDB version into entries. Every byte is checked, whoever wrote it, so no
// command can later trip over a value that was accepted.
class RdbValueReader {
 public:
  RdbValueReader(RdbInput& in, const EncodingLimits& limits) : in_(in), limits_(limits) {}

  // Null if the input has failed, or else if the value is an empty collection, which no key may
  // hold. `key` must not be a view from the input.
  EntryPtr Read(rdb::Type type, std::string_view key, UnixMillis expiry);

 private:
  using ValueResult = Result<std::unique_ptr<Value>>;

  ValueResult ReadCollection(rdb::Type type);
  ValueResult ReadList(rdb::Type type);
  ValueResult ReadSet();
  ValueResult ReadIntset();
  ValueResult ReadHash(bool with_ttls);
  ValueResult ReadHashListpackWithTtls();
  ValueResult ReadSortedSet(bool text_scores);
  template <typename T>
  ValueResult Adopt(Result<Listpack> pack);
  double ReadTextScore();

  RdbInput& in_;
  const EncodingLimits& limits_;
  std::string first_;  // Of a pair, while the second is read.
};

// Takes a module's id from the input, and returns the name in it.
std::string ReadModuleName(RdbInput& in);

}  // namespace redoubt
