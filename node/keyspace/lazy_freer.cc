#include "node/keyspace/lazy_freer.h"

#include "node/structures/slab_heap.h"

namespace redoubt {
namespace {

constexpr uint64_t kAssumedTableBytes = uint64_t{1} << 40;
constexpr size_t kSamplesOfDoomedValue = 8;

}  // namespace

void LazyFreer::Free(KeyTable table, bool lazily) {
  if (!lazily || table.size() == 0) return;
  auto* doomed = new KeyTable(std::move(table));
  Submit(doomed->size(), kAssumedTableBytes, [doomed] { delete doomed; });
}

void LazyFreer::HandOver(EntryPtr entry) {
  const uint64_t bytes = entry->MemoryUsage(kSamplesOfDoomedValue);
  Submit(1, bytes, [doomed = entry.release()] { EntryDeleter()(doomed); });
}

void LazyFreer::Submit(size_t objects, uint64_t bytes, std::function<void()> free) {
  pending_ += objects;
  handed_over_bytes_ += bytes;
  worker_.Submit([this, objects, bytes, free = std::move(free)] {
    free();
    slab::FlushThreadCache();
    freed_ += objects;
    freed_bytes_ += bytes;
    pending_ -= objects;
  });
}

}  // namespace redoubt
