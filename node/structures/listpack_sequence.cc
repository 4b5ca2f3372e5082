#include "node/structures/listpack_sequence.h"

#include <algorithm>
#include <vector>

#include "node/structures/siphash.h"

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

bool HasDuplicates(const Listpack& pack, size_t stride) {
  std::vector<std::pair<uint64_t, Listpack::Position>> hashed;
  hashed.reserve(pack.size() / stride + 1);
  NumberBuffer buffer;
  size_t index = 0;
  for (Listpack::Position at = pack.begin(); at != pack.end(); at = pack.Next(at)) {
    if (index++ % stride == 0) hashed.emplace_back(HashKey(pack.Get(at).Text(buffer)), at);
  }
  std::sort(hashed.begin(), hashed.end());
  for (size_t i = 0; i < hashed.size(); ++i) {
    for (size_t j = i + 1; j < hashed.size() && hashed[j].first == hashed[i].first; ++j) {
      if (pack.Get(hashed[i].second) == pack.Get(hashed[j].second)) return true;
    }
  }
  return false;
}

}  // namespace redoubt
