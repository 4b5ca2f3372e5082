// One attached session. It follows the client's requests through the engine, decides which may
// run, and frames what they answer. See docs/sessions.md.
//
// Thread: the reactor's.
#pragma once

#include <string>

#include "node/engine/clients/client.h"
#include "node/receipts/ledger.h"
#include "node/sessions/connection_state.h"

namespace redoubt {

class Sessions;

class Session final : public SessionLink {
 public:
  // From inside SESSION ATTACH. The state is restored once that command has returned.
  Session(Sessions& sessions, Client& client, const SessionId& id, const Resumption& resumption,
          SessionState state);

  Client& client() const { return client_; }
  const SessionId& id() const { return ledger_.id(); }
  // Why the session may not be resumed, or nothing.
  const std::string& end_reason() const { return end_reason_; }
  // At the close of its connection: whether the client wants nothing more from it.
  bool IsFinished() const;

  // The node is master no more, so nothing further of the session may run.
  void Orphan() { orphaned_ = true; }
  // Ends the open frame if it has a write, which adds its receipt to the log.
  void EndFrameOfWrites() {
    if (ledger_.wrote()) EndFrame();
  }

  Verdict BeforeRequest(const Command* command, Args& args, size_t bytes) override;
  void AfterRequest(size_t bytes) override;
  void EndRun() override;
  void OnInputWhilePostponed() override;
  void BeforeRelease() override;
  int64_t TimeLeft(int64_t timeout_millis) override;
  void OnRetryAs(Args retry_as) override { state_.NoteBlockedAs(retry_as); }
  void BeforeRetry() override;
  void AfterRetry() override;
  void OnUnblocked() override;
  void OnLogin(std::optional<std::string_view> password) override;
  void OnDismissed(std::string_view reason) override { end_reason_ = reason; }

 private:
  // What a request will do when it runs. One that is only queued by MULTI does nothing.
  struct Traits {
    // It can neither change the connection's state nor look at the journal, so it may share a
    // transaction of the journal with the requests around it.
    bool plain = true;
    bool may_write = false;
    // It acts on one node or beyond the group, so a second run could do harm.
    bool once_only = false;
    bool secret = false;
    bool changes_scripts = false;
  };

  void FinishAttaching();
  Traits TraitsOf(const Command& command) const;
  Traits TraitsOfRequest(const Command* command) const;
  Verdict Screen(const Command& command, Args& args);
  Verdict AdmitWrite();
  void SubstituteBlocked(const Command& command, Args& args);
  void AfterRequeued(size_t bytes);
  void BeginWrite();
  void NoteWrite();
  bool Confirm(std::string_view number);
  bool FindConfirmation();
  void Consumed(size_t bytes);

  size_t open_bytes() const { return client_.connection->output_position() - frame_start_; }
  void EndFrame();
  Verdict End(std::string_view reason);

  Sessions& sessions_;
  Client& client_;
  SessionLedger ledger_;
  ConnectionState state_;
  // The position in the connection's output at which the open frame's replies begin.
  uint64_t frame_start_;
  const bool resumed_;
  bool attached_ = false;
  // No frame follows the one with kLast, or an error line.
  bool framing_ = true;
  bool finished_ = false;
  bool orphaned_ = false;
  std::string end_reason_;

  // Of the request that is running or blocked.
  Traits traits_;
  const Command* command_ = nullptr;
  uint64_t effects_before_ = 0;
  size_t requeue_mark_ = 0;
  size_t blocked_bytes_ = 0;
  // For the request that was blocked when the session left its last connection.
  uint64_t blocked_millis_;
  OwnedArgs substitute_;

  // A confirmation may be behind the write that waits for it. This much of the input has been
  // searched for one.
  size_t searched_bytes_ = 0;
  RequestParser searcher_;
};

}  // namespace redoubt
