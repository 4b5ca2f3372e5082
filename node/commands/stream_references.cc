#include "node/commands/stream_references.h"

#include <algorithm>
#include <vector>

namespace redoubt {

std::optional<ReferencePolicy> ReadReferencePolicy(ArgParser& args) {
  if (args.Keyword("keepref")) return ReferencePolicy::kKeep;
  if (args.Keyword("delref")) return ReferencePolicy::kDelete;
  if (args.Keyword("acked")) return ReferencePolicy::kOnlyAcked;
  return std::nullopt;
}

bool EntryRemover::IsReferenced(StreamId id) const {
  return std::ranges::any_of(stream_.groups(), [id](const auto& named) {
    return named.second.last_delivered < id || named.second.pending().Find(id) != nullptr;
  });
}

void EntryRemover::ForgetPending(StreamId low, StreamId high) {
  for (const auto& [name, group] : stream_.groups()) {
    GroupEditor editor(ctx_, key_, name, *stream_.FindGroup(name));
    while (const auto* item = group.pending().Ceiling(low)) {
      if (item->id() > high) break;
      editor.Forget(item->id());
    }
  }
}

bool EntryRemover::DeleteEntry(StreamId id) {
  if (!stream_.Delete(id)) return false;
  StreamId::TextBuffer text;
  ctx_.ReplicateAs({"XDEL", key_, id.Format(text)});
  return true;
}

EntryRemover::Outcome EntryRemover::Delete(StreamId id) {
  if (policy_ == ReferencePolicy::kDelete) ForgetPending(id, id);
  if (policy_ == ReferencePolicy::kOnlyAcked && IsReferenced(id))
    return stream_.Find(id) ? Outcome::kStillReferenced : Outcome::kMissing;
  return DeleteEntry(id) ? Outcome::kDeleted : Outcome::kMissing;
}

size_t EntryRemover::Trim(const StreamTrim& trim) {
  if (policy_ == ReferencePolicy::kOnlyAcked) return TrimAcked(trim);
  const StreamId first = stream_.first_id();
  const size_t removed = TrimOldest(trim);
  if (removed > 0 && policy_ == ReferencePolicy::kDelete)
    ForgetPending(first, stream_.size() == 0 ? stream_.last_id() : *stream_.first_id().Previous());
  return removed;
}

// A replica's nodes may be cut differently, so a trim goes out as the length that it left.
size_t EntryRemover::TrimOldest(const StreamTrim& trim) {
  const size_t removed = stream_.Trim(trim);
  NumberBuffer digits;
  if (removed > 0)
    ctx_.ReplicateAs({"XTRIM", key_, "MAXLEN", "=", FormatInteger(std::ssize(stream_), digits)});
  return removed;
}

// Entries that are still referenced are passed over, so one that is never acknowledged does not
// keep all later ones. Whole nodes can rarely go then, so "~" only limits how many entries do.
size_t EntryRemover::TrimAcked(const StreamTrim& trim) {
  std::optional<StreamId> highest = trim.min_id ? trim.min_id->Previous() : StreamId::Max();
  if (!highest || stream_.size() <= trim.max_length) return 0;
  for (const auto& [name, group] : stream_.groups())
    highest = std::min(*highest, group.last_delivered);
  const size_t allowed = std::min(stream_.size() - trim.max_length, trim.max_removed);

  size_t leading = 0;
  bool passed_one = false;
  std::vector<StreamId> scattered;
  stream_.Visit({}, *highest, /*descending=*/false, [&](const StreamEntry& entry) {
    if (IsReferenced(entry.id())) {
      passed_one = true;
    } else if (passed_one) {
      scattered.push_back(entry.id());
    } else {
      ++leading;
    }
    return leading + scattered.size() < allowed;
  });
  TrimOldest({.max_length = stream_.size() - leading});
  for (const StreamId id : scattered) DeleteEntry(id);
  return leading + scattered.size();
}

}  // namespace redoubt
