#include "replication/psync/snapshot_framing.h"

#include <algorithm>
#include <cstring>

#include "common/numbers.h"
#include "common/text.h"

namespace redoubt {

Result<SnapshotFraming> SnapshotFraming::FromHeader(std::string_view header) {
  constexpr std::string_view kMarked = "$EOF:";
  constexpr size_t kMarkBytes = 40;
  SnapshotFraming framing;
  if (header.starts_with(kMarked) && header.size() == kMarked.size() + kMarkBytes) {
    framing.end_mark_ = header.substr(kMarked.size());
    return framing;
  }
  if (header.starts_with('$')) framing.total_bytes_ = ParseUnsigned(header.substr(1));
  if (framing.total_bytes_) return framing;
  return Error("expected a snapshot, but got {}", Quote(header.substr(0, 200)));
}

std::string_view SnapshotFraming::Take(std::string_view& input) {
  size_t bytes = 0;
  if (total_bytes_) {
    bytes = std::min<uint64_t>(input.size(), *total_bytes_ - taken_bytes_);
    finished_ = taken_bytes_ + bytes == *total_bytes_;
  } else if (input.size() >= end_mark_.size()) {
    const void* mark = memmem(input.data(), input.size(), end_mark_.data(), end_mark_.size());
    finished_ = mark != nullptr;
    bytes = finished_ ? static_cast<const char*>(mark) - input.data()
                      : input.size() - (end_mark_.size() - 1);
  }
  const std::string_view taken = input.substr(0, bytes);
  input.remove_prefix(bytes + (finished_ ? end_mark_.size() : 0));
  taken_bytes_ += bytes;
  return taken;
}

}  // namespace redoubt
