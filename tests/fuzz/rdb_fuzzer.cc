// Whatever loads can be measured, copied, written out and read back.
#include "node/formats/dump_payload.h"
#include "node/formats/rdb_loader.h"
#include "node/keyspace/hash_value.h"
#include "tests/fuzz/fuzzer.h"

namespace redoubt {

void Fuzz(std::string_view input) {
  MemorySource source(input);
  LoadProgress progress;
  RdbLoadOptions options;
  // For half of the inputs, small values take the large encodings.
  if (input.size() % 2 == 0) options.limits = {2, 8, 2, 2, 8, 2, 8, 2, 1};
  const Result<LoadedSnapshot> loaded = LoadRdb(source, options, progress);
  if (!loaded.ok()) return;
  for (const KeyTable& table : loaded->tables) {
    size_t with_deadlines = 0;
    for (const Entry* entry : table.keys()) {
      REDOUBT_CHECK(entry->MemoryUsage(0) > 0);
      const rdb::Family family = input.size() % 4 < 2 ? rdb::Family::kRedis : rdb::Family::kValkey;
      const std::string payload =
          DumpValue(*entry->CopyTo("copy", kNoExpiry), /*compress=*/true, family);
      const Result<EntryPtr> restored = RestoreValue(payload, "copy", kNoExpiry, options.limits);
      REDOUBT_CHECK(restored.ok() && (*restored)->type() == entry->type());
      REDOUBT_CHECK(entry->is_string() || (*restored)->element_count() == entry->element_count());
      REDOUBT_CHECK(HasFieldDeadlines(**restored) == HasFieldDeadlines(*entry));
      with_deadlines += HasFieldDeadlines(*entry);
    }
    REDOUBT_CHECK(table.field_index().size() == with_deadlines);
  }
}

}  // namespace redoubt
