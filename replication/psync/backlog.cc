#include "replication/psync/backlog.h"

#include <algorithm>

#include "common/check.h"

namespace redoubt {

void Backlog::Append(std::string_view bytes) {
  while (!bytes.empty()) {
    const size_t used = size() % kBlockBytes;
    if (used == 0) blocks_.push_back(std::make_unique_for_overwrite<Block>());
    const size_t copied = bytes.copy(blocks_.back()->data() + used, kBlockBytes - used);
    bytes.remove_prefix(copied);
    end_ += copied;
  }
}

std::string_view Backlog::From(ReplOffset offset) const {
  REDOUBT_CHECK(Covers(offset));
  if (offset == end_) return {};
  const size_t skipped = (offset - begin_) % kBlockBytes;
  const Block& block = *blocks_[(offset - begin_) / kBlockBytes];
  return {block.data() + skipped, std::min<size_t>(kBlockBytes - skipped, end_ - offset)};
}

void Backlog::DiscardBefore(ReplOffset offset) {
  for (; begin_ + kBlockBytes <= std::min(offset, end_); begin_ += kBlockBytes) blocks_.pop_front();
}

void Backlog::RestartAt(ReplOffset offset) {
  blocks_.clear();
  begin_ = end_ = offset;
}

}  // namespace redoubt
