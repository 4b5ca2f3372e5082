#include "node/structures/listpack_sequence.h"

namespace redoubt {

bool WalkListpack(const Listpack& pack, ListEnd from, size_t skip, ElementVisitor visit) {
  const auto skipped = static_cast<int64_t>(skip);
  if (from == ListEnd::kFront) {
    for (Listpack::Position at = pack.Seek(skipped), end = pack.end(); at != end;) {
      if (!visit(pack.Read(at))) return false;
    }
    return true;
  }
  for (Listpack::Position at = skip == 0 ? pack.end() : pack.Seek(-skipped); at != pack.begin();) {
    at = pack.Previous(at);
    if (!visit(pack.Get(at))) return false;
  }
  return true;
}

size_t RemoveFromListpack(Listpack& pack, Element unwanted, ListEnd from, size_t limit) {
  size_t removed = 0;
  if (from == ListEnd::kFront) {
    for (Listpack::Position at = pack.begin(); removed < limit; ++removed) {
      at = pack.Find(unwanted, at);
      if (at == pack.end()) break;
      pack.Erase(at);
    }
    return removed;
  }
  for (Listpack::Position at = pack.end(); removed < limit && at != pack.begin();) {
    at = pack.Previous(at);
    if (pack.Get(at) != unwanted) continue;
    pack.Erase(at);
    ++removed;
  }
  return removed;
}

}  // namespace redoubt
