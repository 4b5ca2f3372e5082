// A listpack that passes validation can be walked both ways and changed, and then passes again.
#include "node/structures/listpack.h"
#include "tests/fuzz/fuzzer.h"

namespace redoubt {

void Fuzz(std::string_view input) {
  // The size in the header has to be right before anything else is looked at.
  const auto size = static_cast<uint32_t>(input.size() + sizeof(uint32_t));
  Result<Listpack> pack = Listpack::FromBytes(
      std::string(reinterpret_cast<const char*>(&size), sizeof size).append(input));
  if (!pack.ok()) return;

  Listpack copy;
  for (Listpack::Position at = pack->begin(); at != pack->end();) copy.Append(pack->Read(at));
  size_t backwards = 0;
  for (Listpack::Position at = pack->end(); at != pack->begin(); at = pack->Previous(at))
    ++backwards;
  REDOUBT_CHECK(backwards == pack->size() && copy.size() == pack->size());
  if (pack->empty()) return;

  const Element last = copy.Get(copy.Seek(-1));
  pack->Find(last, pack->begin());
  pack->Replace(pack->Seek(static_cast<int64_t>(backwards / 2)), last);
  pack->Erase(pack->begin());
  REDOUBT_CHECK(Listpack::FromBytes(pack->bytes()).ok());
}

}  // namespace redoubt
