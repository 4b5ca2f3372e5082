// The sending end of one replication link.
//
//   kWaiting -> (kSaving) -> kTransferring -> (kLoading) -> kOnline      a full sync
//                                                           kOnline      a partial one
//
// Invariant: past kWaiting, the backlog covers position(). The link copies from there one window at
// a time, so a slow replica costs backlog, which all share, and no buffer of its own.
// Thread: the reactor's.
#pragma once

#include <optional>
#include <string>

#include "common/clock.h"
#include "common/net/connection.h"
#include "common/result.h"
#include "replication/agent/link_claim.h"
#include "replication/psync/backlog.h"
#include "replication/psync/settings.h"

namespace redoubt {

// What a replica has said about itself by the time that it asks for data.
struct ReplicaTraits {
  HostPort address;  // Where it listens.
  std::optional<LinkClaim> claim;
  bool takes_end_mark = false;  // `capa eof`: a snapshot need not start with its size.
  bool takes_new_id = false;    // `capa psync2`.
  bool acks_unasked = false;    // `capa eager-ack`: after every batch, so it needs no GETACK.
  bool tells_arrivals = false;  // `capa arrivals`: its acks say how much has arrived, too.
  bool snapshot_only = false;   // `rdb-only`.
  bool is_valkey_9 = false;     // By its `REPLCONF version`; or a later one.
  bool legacy = false;          // It sent SYNC, so it knows no ids and never acknowledges.
};

class ReplicaLink {
 public:
  enum class State {
    kWaiting,       // For a snapshot to begin.
    kSaving,        // Its snapshot is being written to a file.
    kTransferring,  // Its snapshot is on the way.
    kLoading,       // A replica finds the end mark only if nothing follows it, so we await an ack.
    kOnline,
  };

  ReplicaLink(Connection& connection, ReplicaTraits traits, MonoTime now)
      : connection_(connection), traits_(std::move(traits)), heard_at_(now), acked_at_(now) {}

  Connection& connection() const { return connection_; }
  const ReplicaTraits& traits() const { return traits_; }
  ProcessId process() const { return traits_.claim ? traits_.claim->replica : ProcessId{}; }
  std::string name() const { return ToString(traits_.address); }
  State state() const { return state_; }
  bool online() const { return state_ == State::kOnline && !connection_.closing(); }

  // Whether it needs the stream from position() on.
  bool reads_backlog() const {
    return state_ != State::kWaiting && !traits_.snapshot_only && !connection_.closing();
  }
  ReplOffset position() const { return position_; }
  std::optional<ReplOffset> acknowledged() const { return acknowledged_; }
  // How far its AOF is fsynced.
  std::optional<ReplOffset> synced() const { return synced_; }
  MonoTime acked_at() const { return acked_at_; }
  // False from a full sync until it has been sent the whole stream once.
  bool caught_up() const { return caught_up_; }

  void Enter(State state, MonoTime now);
  void StartFrom(ReplOffset offset) { position_ = offset; }
  void Send(std::string_view bytes);
  // Whether the socket has taken nearly all that was sent.
  bool has_room() const;
  // Sends up to `window_bytes` of the stream.
  void Pump(const Backlog& backlog, size_t window_bytes);

  void OnAck(ReplOffset offset, std::optional<ReplOffset> synced, MonoTime now);
  void OnArrived(ReplOffset offset) { received_ = offset; }
  // Gives the value for DataReport::Link::received.
  ReplOffset MeasureReceived();
  // The stream has grown by that much in one turn, to `end`.
  void OnAppended(uint64_t bytes, ReplOffset end);
  // The replica has sent something, or its snapshot has made progress.
  void Heard(MonoTime now) { heard_at_ = now; }

  // These say why the link must close, if it must.
  Status CheckLag(const Backlog& backlog, const ReplicationSettings& settings, MonoTime now);
  Status CheckSilence(Duration timeout, MonoTime now) const;
  void Drop(std::string_view reason);

 private:
  uint64_t UnsentOfBurst() const;

  Connection& connection_;
  ReplicaTraits traits_;
  State state_ = State::kWaiting;
  ReplOffset position_ = 0;
  std::optional<ReplOffset> acknowledged_;
  std::optional<ReplOffset> synced_;
  ReplOffset received_ = 0;
  // The largest turn's worth of the stream that has not been sent in full.
  uint64_t burst_bytes_ = 0;
  ReplOffset burst_end_ = 0;
  bool caught_up_ = false;
  MonoTime heard_at_;
  MonoTime acked_at_;
  std::optional<MonoTime> over_soft_limit_since_;
};

}  // namespace redoubt
