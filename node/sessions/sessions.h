// The sessions that a master knows: it attaches and resumes them, and forgets them in the end.
//
// Invariant: only a master has attached sessions, and a session has at most one connection.
// Thread: the reactor's.
#pragma once

#include <list>
#include <memory>
#include <unordered_map>
#include <vector>

#include "common/net/reactor.h"
#include "node/keyspace/keyspace.h"
#include "node/replication/admission.h"
#include "node/sessions/session.h"
#include "node/sessions/session_store.h"

namespace redoubt {

class GroupMember;
class InfoRegistry;

class Sessions {
 public:
  // Those that a session treats specially, whatever they have been renamed to.
  struct Commands {
    const Command* confirm;
    const Command* end;
    const Command* no_evict;
    const Command* migrate;
    const Command* script_load;
    const Command* script_flush;
    const Command* sync;
    const Command* psync;
  };

  Sessions(Reactor& reactor, Config& config, InfoRegistry& info, Clients& clients,
           Pipeline& pipeline, ScriptCache& scripts, Role& role, const Admission& admission,
           const GroupMember& group, const ConnectionState::Services& services);

  SessionStore& store() { return store_; }

  // SESSION ATTACH. On success the client's output holds the frames that it lacked.
  Status Attach(Client& client, const SessionId& id, const SessionPosition& position,
                SessionState state);

  // The rest is for each Session.
  Clients& clients() { return clients_; }
  ReceiptLog& log() { return store_.log(); }
  const Commands& commands() const { return commands_; }
  const ConnectionState::Services& services() const { return services_; }
  bool is_master() const { return role_.is_master(); }
  // Whether another client's command is half done, as during a slow script.
  bool in_command() const { return journal_.in_unit(); }
  // Whether the stream may grow now. If not, and in_command() is false, then postponed clients are
  // resumed when that changes.
  bool MayAppend() const {
    return is_master() && !role_.paused() && admission_.leased() &&
           !keyspace_.held(Hold::kClientPause) && !in_command();
  }
  void ResumePostponedLater();
  size_t max_unconfirmed() { return IsOverMemoryLimit() ? 1 : SessionLedger::kMaxUnconfirmedBytes; }
  // Forgets a detached session if the table is full. False if there is none.
  bool MakeRoomInTable();

  // A number that grows with every change of the data, and every addition to the stream.
  uint64_t CountEffects() const { return journal_.commands() + keyspace_.notifier().changes(); }
  // Without a journal a PUBLISH leaves no trace, so then every request is taken to have had
  // effects.
  bool HasEffectsSince(uint64_t count) const {
    return CountEffects() != count || !journal_.enabled();
  }
  // The session's open frame has a write. EndWrites ends those frames, and then the transaction of
  // the journal that holds their writes and receipts.
  void AddWriter(Session& session) { writers_.push_back(&session); }
  void EndWrites();
  // True if it added scripts to the stream.
  bool ShareScripts();

  // Logs and counts that a session cannot go on, and gives the error for its client.
  Status NoteEnd(const Client& client, std::string_view code, std::string_view reason);

 private:
  using Order = std::list<SessionId>;

  // What this master knows of a session, besides the row that it may have in the table.
  struct Presence {
    Session* attached = nullptr;
    uint64_t generation = 0;
    // The rest is for one that is detached.
    std::string end_reason;
    MonoTime detached_at;
    Order::iterator place;
  };

  struct Stats {
    uint64_t opened = 0;
    uint64_t resumed = 0;
    uint64_t ended = 0;
  };

  void AddInfo(InfoRegistry& info);
  Status CheckMayAttach(const SessionPosition& position) const;
  Status Judge(Client& client, const Presence* presence, const Resumption& resumption,
               const SessionState& state);
  void Connect(Client& client, const SessionId& id, const Resumption& resumption,
               SessionState state);
  void StartServing();
  void OnClosed(Client& client);
  void OnRoleChanged();
  void OnTableLoaded();
  void AdoptRows();
  void Detach(const SessionId& id, Presence& presence);
  void ExpireSoon(Presence& presence);
  void ForgetOldest();
  bool IsOverMemoryLimit() { return log().table().bytes() > static_cast<size_t>(max_bytes_); }
  void Sweep();
  void EnforceMemoryLimit();

  Reactor& reactor_;
  Clients& clients_;
  Role& role_;
  Keyspace& keyspace_;
  Journal& journal_;
  const Admission& admission_;
  const GroupMember& group_;
  const ConnectionState::Services services_;
  const int64_t& timeout_seconds_;
  const int64_t& max_count_;
  const int64_t& max_bytes_;
  Commands commands_{};
  SessionStore store_;

  std::unordered_map<const Client*, std::unique_ptr<Session>> by_client_;
  std::unordered_map<SessionId, Presence, SessionId::Hash> known_;
  // The detached ones, in the order in which they expire.
  Order detached_;
  std::vector<Session*> writers_;
  // Whether a session has attached since this node became master.
  bool serving_ = false;
  bool rows_adopted_ = true;
  std::optional<MonoTime> over_memory_since_;
  Stats stats_;
  Timer sweeper_;
};

}  // namespace redoubt
