// One client's state. What only one service needs stays in that service, keyed by the Client and
// cleared through Clients::OnClose and OnReset.
//
// Thread: the reactor's.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "common/clock.h"
#include "common/net/connection.h"
#include "common/resp/owned_args.h"
#include "common/resp/writer.h"
#include "node/engine/clients/session_link.h"

namespace redoubt {

class AclUser;
struct Command;

// What MULTI has queued.
struct Transaction {
  struct Queued {
    Command* command;
    OwnedArgs request;
  };
  std::vector<Queued> commands;
  size_t bytes = 0;
  // The flags that any queued command has, and those that all have.
  uint32_t any_flags = 0;
  uint32_t all_flags = UINT32_MAX;
  // A command was refused, so EXEC will be.
  bool aborted = false;
};

struct Client {
  enum class Kind : uint8_t {
    kNormal,
    kReplica,
    // These two replay history: no guard applies to them, and no key expires by our clock.
    kMaster,
    kLog,
  };
  enum class Waiting : uint8_t {
    kNo,
    // Its command has run and owes a reply; see Blocking.
    kBlocked,
    // A guard put its command off; see Clients::ResumePostponed.
    kPostponed,
  };
  // CLIENT REPLY SKIP sets kSkipNext; the dispatcher moves on from there.
  enum class ReplyMode : uint8_t { kOn, kOff, kSkipNext, kSkip };

  explicit Client(ByteBuffer& output) : reply(output) {}
  Client(const Client&) = delete;
  Client& operator=(const Client&) = delete;

  bool replays() const { return kind >= Kind::kMaster; }
  // The id that users see.
  uint64_t shown_id() const { return alias != 0 ? alias : id; }
  // Closes the connection for a fault of the client's, or by an operator's wish. Unlike after any
  // other close, its session cannot be resumed.
  void Dismiss(std::string_view reason) const {
    if (session != nullptr) session->OnDismissed(reason);
    connection->Close();
  }

  RespWriter reply;
  // Null for a client inside the node, such as a script's.
  Connection* connection = nullptr;
  SessionLink* session = nullptr;
  // Of a script's client, which also carries its id: the client that is running the script.
  Client* caller = nullptr;
  // Null for a client inside the node or one that replays, which may do everything.
  const AclUser* user = nullptr;
  const Command* last_command = nullptr;
  std::unique_ptr<Transaction> transaction;
  UnixMillis last_active = 0;
  int db = 0;
  Kind kind = Kind::kNormal;
  Waiting waiting = Waiting::kNo;
  ReplyMode reply_mode = ReplyMode::kOn;
  bool authenticated = false;
  bool subscribed = false;
  bool monitoring = false;
  bool no_touch = false;
  bool no_evict = false;
  // READONLY.
  bool reads_replica = false;
  // CLIENT CAPA redirect.
  bool follows_redirects = false;
  // Runs no more commands, and closes once its replies are out.
  bool quitting = false;
  // One of its commands is running.
  bool executing = false;
  // The output written since the last release shows data; see ReleasePolicy.
  bool reveals_data = false;
  // It has turned tracking on, or been sent another's invalidations, so it may hold a cache.
  bool caches = false;
  // In Clients' lists.
  bool runnable = false;
  bool has_output = false;
  bool resting = false;

  // For how many turns the release policy still holds its output, even if it wrote none in them.
  uint32_t held_turns = 0;

  RequestParser parser;
  // Messages for it that arose inside its own command; they follow the reply.
  std::string deferred_pushes;
  uint64_t id = 0;
  // See Clients::SetAlias.
  uint64_t alias = 0;
  // From SESSION PEER: the address of the client that a proxy serves with this connection.
  std::string peer;
  bool peer_is_remote = false;
  UnixMillis created = 0;
  // Since when its output has been over the soft limit; 0 if it is not.
  UnixMillis over_soft_limit_since = 0;
  std::string name;
  std::string library_name;
  std::string library_version;
  // Runs when all flushed output has been sent.
  std::function<void()> on_drained;
};

}  // namespace redoubt
