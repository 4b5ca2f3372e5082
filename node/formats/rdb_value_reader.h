#pragma once

#include <string>
#include <string_view>

#include "node/formats/rdb_input.h"
#include "node/keyspace/encoding_limits.h"
#include "node/keyspace/entry.h"
#include "node/structures/listpack.h"

namespace redoubt {

class HashValue;
class ListValue;
class SetValue;
class SortedSetValue;

// Turns the values of any RDB version into entries. Every byte is checked, whoever wrote it, so no
// command can later trip over a value that was accepted.
class RdbValueReader {
 public:
  RdbValueReader(RdbInput& in, const EncodingLimits& limits) : in_(in), limits_(limits) {}

  // Null if the input has failed, or else if the value is an empty collection, which no key may
  // hold. `key` must not be a view from the input.
  EntryPtr Read(int version, rdb::Type type, std::string_view key, UnixMillis expiry);

 private:
  Result<EntryPtr> ReadCollection(int version, rdb::Type type, std::string_view key,
                                  UnixMillis expiry);
  Result<ListValue> ReadList(rdb::Type type);
  Result<SetValue> ReadSet();
  Result<SetValue> ReadIntset();
  Result<HashValue> ReadHash();
  Result<SortedSetValue> ReadSortedSet(bool text_scores);
  template <typename T>
  Result<T> Adopt(Result<Listpack> pack);
  double ReadTextScore();

  RdbInput& in_;
  const EncodingLimits& limits_;
  std::string first_;  // Of a pair, while the second is read.
};

// Takes a module's id from the input, and returns the name in it.
std::string ReadModuleName(RdbInput& in);
// Passes over what follows that id.
void SkipModuleData(RdbInput& in);

// Whether Read can do more than name this type of value in an error.
bool IsKnownRdbType(int version, rdb::Type type);

}  // namespace redoubt
