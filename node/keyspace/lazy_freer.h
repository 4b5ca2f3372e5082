#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "common/worker.h"
#include "node/keyspace/key_table.h"

namespace redoubt {

// Frees large values and whole tables on a thread of its own.
class LazyFreer {
 public:
  // The lazyfree-lazy-* directives: which causes of deletion free in the background.
  struct Settings {
    bool eviction = false;
    bool expire = false;
    bool server_del = false;
    bool user_del = false;
    bool user_flush = false;
  };
  Settings settings;

  // A small entry is freed at once even if `lazily`: handing it over would cost more.
  void Free(EntryPtr entry, bool lazily) {
    if (lazily && entry->AllocationCount() > kWorthHandingOver) HandOver(std::move(entry));
  }
  void Free(KeyTable table, bool lazily);

  size_t pending_objects() const { return pending_; }
  size_t freed_objects() const { return freed_; }
  void ResetStats() { freed_ = 0; }
  // Estimates, which only ever grow and may wrap around. A table counts as more than any limit.
  uint64_t handed_over_bytes() const { return handed_over_bytes_; }
  uint64_t freed_bytes() const { return freed_bytes_; }

  // Returns once nothing is pending. From any thread.
  void Drain() { worker_.Drain(); }

 private:
  static constexpr size_t kWorthHandingOver = 64;

  void HandOver(EntryPtr entry);
  void Submit(size_t objects, uint64_t bytes, std::function<void()> free);

  std::atomic<size_t> pending_ = 0;
  std::atomic<size_t> freed_ = 0;
  uint64_t handed_over_bytes_ = 0;
  std::atomic<uint64_t> freed_bytes_ = 0;
  Worker worker_{"lazy-free"};
};

}  // namespace redoubt
