#include "common/acl/denial_log.h"

#include <algorithm>

namespace redoubt {
namespace {

constexpr std::string_view kAclReasonNames[] = {"auth", "command", "key", "channel"};
constexpr std::string_view kAclReasonFields[] = {"acl_access_denied_auth", "acl_access_denied_cmd",
                                                 "acl_access_denied_key",
                                                 "acl_access_denied_channel"};
constexpr size_t kAclLogTextBytes = 4096;
// A denial joins a like one among the newest few entries, if that is recent.
constexpr size_t kAclLogEntriesSearched = 10;
constexpr int64_t kAclLogJoinMillis = 60'000;

}  // namespace

AclLog::Reason AclLog::ReasonFor(AclDenial::Reason denial) {
  if (denial == AclDenial::Reason::kCommand) return Reason::kCommand;
  return denial == AclDenial::Reason::kChannel ? Reason::kChannel : Reason::kKey;
}

void AclLog::ForEachCount(FunctionRef<void(std::string_view, uint64_t)> visit) const {
  for (size_t i = 0; i < denials_.size(); ++i) visit(kAclReasonFields[i], denials_[i]);
}

void AclLog::Record(Reason reason, std::string_view context, std::string_view object,
                    std::string_view user, std::string_view client) {
  ++denials_[static_cast<size_t>(reason)];
  const UnixMillis now = clock_.WallMillis();
  Entry entry{reason, context, std::string(object.substr(0, kAclLogTextBytes)),
              std::string(user.substr(0, kAclLogTextBytes))};
  const auto end = entries_.begin() + std::min(entries_.size(), kAclLogEntriesSearched);
  const auto like = std::find_if(entries_.begin(), end, [&](const Entry& other) {
    return other.reason == reason && other.context == context && other.object == entry.object &&
           other.user == entry.user && now - other.updated <= kAclLogJoinMillis;
  });
  if (like != end) {
    entry = std::move(*like);
    entries_.erase(like);
  } else {
    entry.id = next_id_++;
    entry.created = now;
  }
  ++entry.count;
  entry.updated = now;
  entry.client = client.substr(0, kAclLogTextBytes);
  entries_.push_front(std::move(entry));
  while (std::ssize(entries_) > max_entries_) entries_.pop_back();
}

void AclLog::Reply(RespWriter& reply, size_t count) const {
  const auto text = [&](std::string_view name, std::string_view value) {
    reply.Bulk(name), reply.Bulk(value);
  };
  const auto number = [&](std::string_view name, int64_t value) {
    reply.Bulk(name), reply.Integer(value);
  };
  count = std::min(count, entries_.size());
  reply.Array(count);
  for (size_t i = 0; i < count; ++i) {
    const Entry& entry = entries_[i];
    reply.Map(10);
    number("count", entry.count);
    text("reason", kAclReasonNames[static_cast<size_t>(entry.reason)]);
    text("context", entry.context);
    text("object", entry.object);
    text("username", entry.user);
    reply.Bulk("age-seconds");
    reply.Double(static_cast<double>(clock_.WallMillis() - entry.updated) / 1000);
    text("client-info", entry.client);
    number("entry-id", entry.id);
    number("timestamp-created", entry.created);
    number("timestamp-last-updated", entry.updated);
  }
}

}  // namespace redoubt
