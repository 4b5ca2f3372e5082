// The AOF reader gives only whole requests, and a manifest that parses can be written and read
// back.
#include "node/formats/aof_manifest.h"
#include "node/formats/aof_reader.h"
#include "tests/fuzz/fuzzer.h"

namespace redoubt {

void Fuzz(std::string_view input) {
  MemorySource source(input);
  AofPosition position;
  AofReader reader(source, 0, position);
  for (auto commands = reader.Next(); commands.ok() && !commands->empty();
       commands = reader.Next()) {
    ParsedArgs args;
    for (std::string_view rest = *commands; !rest.empty();) {
      const auto outcome = RequestParser().Parse(rest, {}, args);
      REDOUBT_CHECK(outcome.kind == RequestParser::Outcome::kComplete);
      rest.remove_prefix(outcome.bytes);
    }
  }
  REDOUBT_CHECK(reader.extent().sound_bytes <= input.size());

  if (const Result<AofManifest> manifest = AofManifest::Parse(input); manifest.ok()) {
    const Result<AofManifest> again = AofManifest::Parse(manifest->Format());
    REDOUBT_CHECK(again.ok() && *again == *manifest);
  }
}

}  // namespace redoubt
