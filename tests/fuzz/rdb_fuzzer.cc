// Whatever loads can be measured, copied, written out and read back.
#include "node/formats/dump_payload.h"
#include "node/formats/rdb_loader.h"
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
    for (const Entry* entry : table.keys()) {
      REDOUBT_CHECK(entry->MemoryUsage(0) > 0);
      const std::string payload = DumpValue(*entry->CopyTo("copy", kNoExpiry), /*compress=*/true);
      const Result<EntryPtr> restored = RestoreValue(payload, "copy", kNoExpiry, options.limits);
      REDOUBT_CHECK(restored.ok() && (*restored)->type() == entry->type());
      REDOUBT_CHECK(entry->is_string() || (*restored)->element_count() == entry->element_count());
    }
  }
}

}  // namespace redoubt
