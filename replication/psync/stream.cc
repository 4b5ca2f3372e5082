#include "replication/psync/stream.h"

#include <utility>

#include "common/random.h"

namespace redoubt {

bool ReplicationStream::IsId(std::string_view text) {
  return text.size() == kIdDigits &&
         text.find_first_not_of("0123456789abcdefABCDEF") == std::string_view::npos;
}

std::string ReplicationStream::NewId() { return RandomHex(kIdDigits); }

bool ReplicationStream::CanContinue(std::string_view id, ReplOffset offset) const {
  const bool shared = !parent_id_.empty() && id == parent_id_ && offset <= branch_offset_;
  return active_ && (id == id_ || shared) && backlog_.Covers(offset);
}

void ReplicationStream::StartAt(std::string id, ReplOffset offset) {
  active_ = true;
  id_ = std::move(id);
  parent_id_.clear();
  backlog_.RestartAt(offset);
}

void ReplicationStream::Branch(std::string id) {
  parent_id_ = std::exchange(id_, std::move(id));
  branch_offset_ = offset();
}

void ReplicationStream::StartAfresh() {
  active_ = true;
  id_ = NewId();
  parent_id_.clear();
}

void ReplicationStream::Deactivate() {
  StartAt(NewId(), offset());
  active_ = false;
}

}  // namespace redoubt
