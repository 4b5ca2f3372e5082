#include "node/cluster/stray_sweeper.h"

#include "node/replication/history.h"

namespace redoubt {
namespace {

// After this delay, the replicas usually have the new shard map too.
constexpr Millis kSweepDelay{100};
// With these, clients keep about two thirds of the reactor's time.
constexpr Micros kSweepSlice{500};
constexpr Micros kSweepPause{1000};
constexpr Millis kSweepRetry{500};
constexpr int kBucketsPerDeletion = 32;

}  // namespace

void StraySweeper::Sweep(const SlotSet& slots, uint64_t generation) {
  const SlotSet added = slots & ~std::exchange(slots_, slots);
  if (added.none()) return;
  unannounced_generation_ = generation;
  timer_.After(kSweepDelay, [this] { RunSlice(); });
}

void StraySweeper::RunSlice() {
  const KeyTable& table = keyspace_.database(0).table();
  if (slots_.none()) return;
  // It keeps looking, since DEBUG POPULATE or a reload can also add keys to slots that the shard
  // does not own.
  const bool may_delete = keyspace_.removes_expired() && table.SizeOf(slots_) > 0;
  timer_.After(may_delete ? kSweepPause : kSweepRetry, [this] { RunSlice(); });
  if (!may_delete) return;
  // Announce the generation before deleting. Otherwise a replica with an older shard map would tell
  // its readers that these keys do not exist.
  if (const uint64_t generation = std::exchange(unannounced_generation_, 0); generation != 0)
    history_.AppendSignal({"CLUSTER", "GENERATION", std::to_string(generation)});
  for (const MonoTime end = MonoClock::now() + kSweepSlice; MonoClock::now() < end;) {
    for (int buckets = 0; buckets < kBucketsPerDeletion; ++buckets) {
      cursor_ = table.keys().Scan(cursor_, [this](const Entry* entry) {
        if (slots_[SlotOf(entry->key())]) found_.push_back(entry);
      });
      // Stop when the scan wraps around, or the same entries could be found twice.
      if (cursor_ == 0) break;
    }
    if (!found_.empty()) DeleteFound();
  }
}

void StraySweeper::DeleteFound() {
  std::vector<std::string_view> command{"UNLINK"};
  for (const Entry* entry : found_) command.push_back(entry->key());
  keyspace_.notifier().journal().Append(0, command);
  keyspace_.notifier().CountChanges(found_.size());
  Database& db = keyspace_.database(0);
  for (const Entry* entry : found_)
    keyspace_.freer().Free(db.Extract(db.Change(*entry)), /*lazily=*/true);
  found_.clear();
}

}  // namespace redoubt
