// A replica's way from a new socket to a link that carries the stream: introduce itself, PSYNC,
// and load a snapshot if one comes. It reads the socket itself, so that a slow load slows the
// sender down.
//
// Invariant: data and stream stay as they were unless a whole snapshot has been loaded, or the
// loader has dropped both to make room. Destroying the attempt, even from `done`, abandons it.
// Thread: the reactor's.
#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "common/byte_buffer.h"
#include "common/net/reactor.h"
#include "replication/agent/link_claim.h"
#include "replication/psync/dataset.h"
#include "replication/psync/settings.h"
#include "replication/psync/snapshot_framing.h"
#include "replication/psync/stream.h"
#include "replication/psync/sync_obstacle.h"

namespace redoubt {

// The server that a replica follows.
struct Upstream {
  HostPort address;
  std::optional<LinkClaim> claim;
  // For the FAILOVER command: that server is still our replica, and our PSYNC promotes it.
  bool takes_over = false;

  bool operator==(const Upstream&) const = default;
};

class SyncAttempt {
 public:
  enum class Phase { kIntroducing, kProbing, kAsking, kAwaitingSnapshot, kReceiving, kLoading };

  struct Synced {
    Fd socket;
    std::string early_input;  // The start of the stream.
    bool full = false;
    std::string id;  // The replication id under which the stream goes on.
    std::unique_ptr<StreamFilter> filter;
    ReplOffset epoch_start = 0;  // Where the source's epoch began, if it said.
  };
  using Done = std::function<void(Result<Synced>)>;

  SyncAttempt(Reactor& reactor, const Upstream& upstream, const ReplicationStream& stream,
              SnapshotLoader& loader, const ReplicationSettings& settings, Done done);
  ~SyncAttempt();

  // On a failure `done` never runs. A `probe` only asks where the master's stream stands, and
  // always ends in an error.
  Status Start(Fd socket, bool probe);
  // Call this about once a second.
  void Tick(MonoTime now);

  Phase phase() const { return phase_; }
  // This is valid from kReceiving on.
  const SnapshotFraming& framing() const { return *framing_; }
  MonoTime heard_at() const { return heard_at_; }
  // What a probe has learnt, or the position of the snapshot.
  const std::optional<StreamPosition>& position() const { return position_; }
  bool load_failed() const { return load_failed_; }

 private:
  // A request of the handshake whose reply is still to come.
  struct Expected {
    std::string_view what;
    bool may_fail;
  };

  Status Introduce();
  Status AskForStream();
  Status Write(std::string_view bytes);
  Status SendUnsent();
  Status Receive();
  void AwaitInput();
  Status Read();
  Status OnLine(std::string_view line);
  Status OnIntroductionReply(std::string_view line);
  Status OnInfoLine(std::string_view line);
  Status OnPsyncReply(std::string_view line);
  Status OnSnapshotHeader(std::string_view line);
  void FeedLoader();
  // This may destroy the attempt, so it must be the last thing that an event does.
  void Conclude(const Status& status);

  Reactor& reactor_;
  Upstream upstream_;
  const ReplicationStream& stream_;
  SnapshotLoader& loader_;
  const ReplicationSettings& settings_;
  Done done_;

  Phase phase_ = Phase::kIntroducing;
  Fd socket_;
  std::unique_ptr<FdWatch> watch_;
  std::unique_ptr<StreamFilter> filter_;
  ByteBuffer unsent_;  // Requests wait here for the filter's handshake.
  ByteBuffer undecoded_;
  ByteBuffer input_;
  MonoTime heard_at_;
  std::deque<Expected> expected_;
  std::string id_;
  std::optional<StreamPosition> position_;
  ReplOffset epoch_start_ = 0;
  std::optional<SnapshotFraming> framing_;
  bool loader_full_ = false;
  bool probe_ = false;
  bool load_failed_ = false;
  bool synced_ = false;
};

}  // namespace redoubt
