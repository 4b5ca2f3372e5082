// A model of one process's reactor: its clients, stream and links. Every decision that safety
// depends on is made by the rules in replication/agent, which the real reactor calls too.
#pragma once

#include "replication/agent/catch_up_rule.h"
#include "replication/agent/release_rule.h"
#include "tests/sim/slot_plane.h"

namespace redoubt::sim {

struct Data {
  Epoch data_epoch;
  std::string replication_id;
  std::string previous_id;
  size_t previous_end = 0;
  History history;
};

enum class Outcome { kPending, kAcknowledged, kRefused, kDisconnected };

struct Command {
  WriteId write = 0;  // 0 for a read.
  Outcome outcome = Outcome::kPending;
  uint16_t slot = 0;  // In a cluster.
};

class DataPlane {
 public:
  struct Setup {
    Data data;
    bool intact = false;
    bool restarted = false;
    std::optional<HostPort> replicaof;
    size_t backlog = 0;                 // In writes.
    SlotOracle* slot_oracle = nullptr;  // Given for `cluster-enabled`.
    std::function<void(DataReport)> report;
    Task renew;
    std::function<void(Host& source, const std::shared_ptr<Link>&)> connect;
  };

  DataPlane(Host& host, Oracle& oracle, Setup setup, const Assignment& assignment);
  // Its clients and its link upstream close, as they do when a process dies.
  void Die();

  // From the control thread.
  void Assign(const Assignment& assignment);
  void SetLease(const Lease& lease);

  void Submit(const std::shared_ptr<Command>& command);
  // As by a client that was sent here for the master, and does not ask for the role.
  void ReadUnawares();
  void Accept(const std::shared_ptr<Link>& link, Frame frame);
  void ReplicaOf(std::optional<HostPort> source);
  void PauseWrites(bool paused);
  void BeBusy(Duration duration);
  void BreakLinks();

  const Data& data() const { return data_; }
  const Assignment& assignment() const { return assignment_; }
  DataReport Describe();
  bool serving() const { return assignment_.duty == Duty::kMaster; }
  int full_syncs() const { return full_syncs_; }

  // For the SlotPlane.
  bool MayAppend() const { return serving() && !Paused(); }
  void Append(WriteId write);
  void Report();
  void Later(Duration delay, Task task);
  void Connect(Host& to, const std::shared_ptr<Link>& link) const { setup_.connect(to, link); }

 private:
  using Duty = Assignment::Duty;

  struct Held {
    std::shared_ptr<Command> command;
    size_t offset;
    bool sync;
    Duration ran_at;
    MonoTime ran_at_by_clock;
    size_t kept_before;
    SlotOracle::Sighting sighting;
  };

  void Apply(const Assignment& next);
  void Promote();
  void ReportRegularly();
  bool IsMaster() const;
  bool Paused() const { return assignment_.writes_paused || paused_; }

  void Execute(const std::shared_ptr<Command>& command);
  void Release();
  void WatchForStall();
  void NoteKept(size_t offset);
  void DisconnectClients();

  void OnPsync(const std::shared_ptr<Link>& link, const Frame& frame);
  bool Admits(const Link& link) const;
  void DropLinks(FunctionRef<bool(const Link&)> which);

  std::optional<HostPort> Source() const;
  void Connect();
  void OnUpstream(const std::shared_ptr<Link>& link, Frame frame);
  void Take(const Frame& frame);
  void TakeEpochIfDue();
  void Disconnect();
  void Rename(std::string replication_id);
  std::string NewReplicationId();

  Host& host_;
  World& world_;
  Oracle& oracle_;
  Setup setup_;
  Data& data_;
  Assignment assignment_;
  Gate reactor_;
  bool paused_ = false;
  std::optional<SlotPlane> slots_;

  Lease lease_;
  std::optional<agent::ReleaseRule> release_;  // While it serves.
  std::deque<Held> held_;
  MonoTime last_reply_at_;
  bool watching_for_stall_ = false;
  std::vector<std::shared_ptr<Command>> postponed_;
  std::vector<std::shared_ptr<Link>> links_;
  size_t backlog_start_ = data_.history.size();  // The backlog does not outlive the process.
  size_t epoch_start_ = 0;
  agent::FullSyncRule full_sync_;

  std::shared_ptr<Link> upstream_;
  bool link_up_ = false;
  uint64_t pending_parts_ = 0;
  agent::CatchUpRule catch_up_;
  Duration loaded_at_{};
  std::vector<Frame> unloaded_;
  Duration retry_after_ = Millis(5);
  int full_syncs_ = 0;
};

}  // namespace redoubt::sim
