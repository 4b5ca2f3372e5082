// The receiving end of a replication link, once it carries the stream.
//
// Invariant: the offset counts only what has been applied, and a transaction's bytes stay in the
// input until its EXEC has run. So a broken link leaves no part of one behind.
// Thread: the reactor's.
#pragma once

#include <functional>
#include <optional>

#include "common/net/connection.h"
#include "common/net/reactor.h"
#include "common/result.h"
#include "node/engine/clients/client.h"
#include "replication/psync/backlog.h"

namespace redoubt {

class Clients;
class History;
class Pipeline;
class ReplicationDirectives;

class MasterLink final : public Connection {
 public:
  struct Environment {
    Reactor& reactor;
    Clients& clients;
    Pipeline& pipeline;
    History& history;
    const ReplicationDirectives& directives;
    // `propagation-error-behavior`.
    const std::string& on_error;
    const bool& read_only;
    uint64_t& failed_commands;
  };
  using OnLost = std::function<void(const Status& cause, bool our_fault)>;

  MasterLink(Environment environment, std::string_view early_input, OnLost on_lost);

  // Applies what has arrived.
  void Apply();
  // Tells the master how far we are, if that is news or `always`.
  void Acknowledge(std::optional<ReplOffset> synced, bool always);
  void Fail(const Status& cause, bool our_fault);
  // Closes it without a call to `on_lost`.
  void Abandon();

  MonoTime heard_at() const { return heard_at_; }
  // The data is that of no offset of the master's, so only a full sync may follow this link.
  bool diverged() const { return diverged_; }
  // Received, and not yet applied.
  size_t pending_bytes() const { return carried_.size() + input().size(); }

 private:
  void OnInput() override;
  void OnInputDeferred() override { NoteInput(); }
  void OnClosed() override;
  void NoteInput();
  Status OnCommandFailed(Args command, std::string_view error);

  Environment environment_;
  OnLost on_lost_;
  ByteBuffer discarded_replies_;
  Client client_{discarded_replies_};
  // Input that was read before the reactor had the socket; later input joins it until it is used
  // up.
  ByteBuffer carried_;
  size_t queued_bytes_ = 0;  // Of the input: what MULTI has queued.
  bool has_news_ = true;
  bool over_budget_ = false;  // Whole commands may be waiting for the next turn.
  bool diverged_ = false;
  MonoTime heard_at_ = environment_.reactor.clock().Now();
  MonoTime next_error_log_at_;
  std::optional<ReplOffset> acknowledged_;
  std::optional<ReplOffset> acknowledged_synced_;
  ReplOffset told_arrived_ = 0;
};

}  // namespace redoubt
