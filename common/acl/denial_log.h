// What was denied lately, for ACL LOG, and how often, for INFO.
//
// Invariant: at most `acllog-max-len` entries, each of bounded size. Thread: the reactor's.
#pragma once

#include <array>
#include <deque>
#include <string>

#include "common/acl/selector.h"
#include "common/clock.h"
#include "common/function_ref.h"
#include "common/resp/writer.h"

namespace redoubt {

class AclLog {
 public:
  enum class Reason : uint8_t { kAuth, kCommand, kKey, kChannel };

  static Reason ReasonFor(AclDenial::Reason denial);

  AclLog(const Clock& clock, const int64_t& max_entries)
      : clock_(clock), max_entries_(max_entries) {}

  // `context` is a literal: "toplevel", "multi" or "lua". `client` is as in CLIENT LIST.
  void Record(Reason reason, std::string_view context, std::string_view object,
              std::string_view user, std::string_view client);
  // The newest first.
  void Reply(RespWriter& reply, size_t count) const;
  void Clear() { entries_.clear(); }

  // Each field of INFO's `stats`.
  void ForEachCount(FunctionRef<void(std::string_view field, uint64_t count)> visit) const;
  void ResetCounts() { denials_ = {}; }

 private:
  struct Entry {
    Reason reason;
    std::string_view context;
    std::string object;
    std::string user;
    std::string client;
    int64_t count = 0;
    int64_t id = 0;
    UnixMillis created = 0;
    UnixMillis updated = 0;
  };

  const Clock& clock_;
  const int64_t& max_entries_;
  std::deque<Entry> entries_;          // The newest first.
  std::array<uint64_t, 4> denials_{};  // By reason.
  int64_t next_id_ = 0;
};

}  // namespace redoubt
