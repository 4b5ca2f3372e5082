#include "node/keyspace/lazy_freer.h"

namespace redoubt {

void LazyFreer::Free(KeyTable table, bool lazily) {
  if (!lazily || table.size() == 0) return;
  auto* doomed = new KeyTable(std::move(table));
  Submit(doomed->size(), [doomed] { delete doomed; });
}

void LazyFreer::HandOver(EntryPtr entry) {
  Submit(1, [doomed = entry.release()] { EntryDeleter()(doomed); });
}

void LazyFreer::Submit(size_t objects, std::function<void()> free) {
  pending_ += objects;
  worker_.Submit([this, objects, free = std::move(free)] {
    free();
    freed_ += objects;
    pending_ -= objects;
  });
}

}  // namespace redoubt
