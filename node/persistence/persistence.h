#pragma once

#include <functional>
#include <memory>

#include "common/net/reactor.h"
#include "common/worker.h"
#include "node/engine/dispatch/dispatcher.h"
#include "node/formats/intact_mark.h"
#include "node/persistence/aof.h"
#include "node/persistence/background_snapshot.h"
#include "node/persistence/data_claims.h"
#include "node/persistence/dataset.h"
#include "node/persistence/disk_loader.h"
#include "node/persistence/incoming_load.h"
#include "node/persistence/persistence_commands.h"
#include "node/persistence/rdb_saver.h"
#include "node/persistence/snapshots.h"

namespace redoubt {

class Clients;
class LatencyMonitor;
class Shutdown;

// Coordinates the RDB file and the AOF with the node's start-up, turns, replication and shutdown.
//
// Invariant: nothing is saved before the data on the disk has been loaded in full, nor while the
// data is dropped.
// Thread: the reactor's.
class Persistence final : private Snapshots, private Guard {
 public:
  // `observer` is not called before Recover.
  Persistence(Reactor& reactor, Keyspace& keyspace, Config& config, InfoRegistry& info,
              CommandTable& table, Clients& clients, Dispatcher& dispatcher, Pipeline& pipeline,
              Shutdown& shutdown, LatencyMonitor& latency, FunctionStore& functions,
              ReplicationObserver& observer);
  ~Persistence() override;

  Snapshots& snapshots() { return *this; }
  size_t aof_buffer_bytes() const { return aof_.unwritten_bytes(); }
  uint64_t snapshot_overhead_bytes() const { return background_.overhead_bytes(); }
  void AddDebugSubcommands(DebugRegistry& debug) { commands_.AddDebugSubcommands(debug); }

  // Call this before anything is written in `dir`. It fails if another process is using the data
  // files.
  Status ClaimFiles() { return claims_.Refresh(); }
  // Loads the data. Call it once, before the reactor runs. It runs turns while it loads, so a
  // shutdown may end it early.
  Status Recover();
  // Runs in each turn, after the journal is flushed and before the replies are released.
  void EndTurn();
  // The part of EndTurn that does not read the data.
  void FlushAof();

 private:
  void PointChanged() override;
  bool child_running() const override { return background_.running(); }
  uint64_t child_progress() const override { return background_.keys_written(); }
  Status StartTransfer(Destination destination, Done done) override;
  Status StartSave(Done done) override;
  void CancelSnapshot() override;
  std::string rdb_path() const override { return saver_.path(); }
  bool recovering() const override { return recovering_; }
  std::unique_ptr<IncomingSnapshot> StartLoad(const std::string& history, bool keep_on_disk,
                                              std::function<void()> on_room, Loaded done) override;
  bool replacing_dropped_data() const override { return dataset_.dropped() && load_.arrived(); }
  void GiveUpDroppedData() override;
  bool aof_enabled() const override { return recovering_ ? append_only_ : aof_.enabled(); }
  std::optional<uint64_t> SyncedOffset() override;
  void StartAofSync() override { aof_.SyncInBackground(); }

  Status Admit(Request& request) override;

  void FollowDirectives(Config& config);
  Status StartSnapshot(Done done, FunctionRef<Status(Done)> start);
  void DropData(const std::string& history);
  void SetOldFilesAside();
  Status Install(const std::string& history, IncomingLoad::Outcome& outcome);
  void KeepAsRdbFile(const std::string& copy_path);
  void Tick();
  void SaveAfterFlushAll();
  void RefreshHealth();
  void RefreshMark();
  void StateAlways();
  void DropUnkeptPromises();
  Status SaveForShutdown(std::optional<bool> save);

  Reactor& reactor_;
  Clients& clients_;
  Dispatcher& dispatcher_;
  const bool& append_only_;
  const std::string& single_aof_path_;
  const int64_t& max_memory_;

  DataClaims claims_;
  Dataset dataset_;
  DiskLoader loader_;
  BackgroundSnapshot background_;
  RdbSaver saver_;
  Aof aof_;
  IntactMark mark_;
  PersistenceCommands commands_;

  bool recovering_ = true;
  bool stopped_ = false;
  bool has_point_ = false;
  // Set once `dir` has changed: the intact mark would lie beside files that no longer grow.
  bool left_directory_ = false;
  Status write_refusal_;
  Done snapshot_done_;  // Replication's callback, while its snapshot runs.
  bool flushed_all_ = false;
  uint64_t loads_started_ = 0;
  IncomingLoad::Handle load_;
  // Two replication ids: that of the snapshot for which the data was dropped, and that of the last
  // load if it fitted neither in memory nor on the disk.
  std::string dropped_for_;
  std::string lacked_room_for_;
  MonoTime lacked_room_at_;
  Worker load_worker_{"snapshot-load"};
  Timer ticker_;
  Timer sync_ticker_;
};

}  // namespace redoubt
