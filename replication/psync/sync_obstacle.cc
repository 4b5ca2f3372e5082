#include "replication/psync/sync_obstacle.h"

#include <algorithm>
#include <utility>

namespace redoubt {
namespace {

constexpr Duration kFirstSnapshotPause = Seconds(5);
// After this long it is worth a try even if the master is as it was, since we may have changed.
constexpr Duration kLongestSnapshotPause = std::chrono::hours(1);

// The snapshot is sound, and holds something that this node does not support.
bool NamesMissingFeature(std::string_view cause) {
  constexpr std::string_view kPhrases[] = {"Redoubt has no", "Redoubt cannot",   "RDB version",
                                           "`databases` is", "not a known type", "function"};
  return std::ranges::any_of(kPhrases,
                             [&](auto phrase) { return cause.find(phrase) != cause.npos; });
}

}  // namespace

void SyncObstacle::OnLoadFailed(const Status& cause, StreamPosition snapshot, MonoTime now) {
  // Anything else may be damage on the way, unless it happens twice. Offsets vary, so they are
  // left out of the comparison.
  std::string words(cause.message());
  std::erase_if(words, [](char c) { return c >= '0' && c <= '9'; });
  const bool again = std::exchange(last_cause_, words) == words;
  if (!again && !NamesMissingFeature(words)) return;
  snapshot_ = std::move(snapshot);
  failed_at_ = now;
  pause_ = std::clamp(4 * pause_, kFirstSnapshotPause, kLongestSnapshotPause);
}

void SyncObstacle::OnProbed(const std::optional<StreamPosition>& master, MonoTime now) {
  const bool replaced = master && master->id != snapshot_->id;
  const bool unchanged = master && master->offset == snapshot_->offset;
  if (replaced || now - failed_at_ >= (unchanged ? kLongestSnapshotPause : pause_)) {
    snapshot_.reset();
  }
}

}  // namespace redoubt
