// What was denied lately, for ACL LOG, and how often, for INFO.
//
// Invariant: at most `acllog-max-len` entries, each of bounded size. Thread: the reactor's.
#pragma once

#include <array>
#include <deque>
#include <string>

#include "node/server/clients/client.h"

namespace redoubt {

class ClientDescriber;
class Config;
class InfoRegistry;

class AclLog {
 public:
  enum class Reason : uint8_t { kAuth, kCommand, kKey, kChannel };

  AclLog(Config& config, InfoRegistry& info, const ClientDescriber& describer);

  // `context` is a literal: "toplevel", "multi" or "lua".
  void Record(Client& client, Reason reason, std::string_view context, std::string_view object,
              std::string_view user);
  // The newest first.
  void Reply(RespWriter& reply, size_t count) const;
  void Clear() { entries_.clear(); }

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

  const ClientDescriber& describer_;
  const int64_t& max_entries_;
  std::deque<Entry> entries_;          // The newest first.
  std::array<uint64_t, 4> denials_{};  // By reason.
  int64_t next_id_ = 0;
};

}  // namespace redoubt
