// The reactor's part of a forkless snapshot. It gives the queue every entry exactly once, as it was
// at the snapshot's start, while commands go on.
//
// At the start all entries become unsaved at once; see KeyTable. An entry is saved, and
// marked as such, when the scan reaches it or just before it changes, whichever is first. New
// entries count as saved. A table that is flushed or replaced stays here until it is scanned.
//
// A small entry is saved by copying it into a draft. A large one would hold the reactor up, so it
// is lent to the queue's encoder, which reads it in place. Commands may read it too. One that would
// change it should be postponed until the loan is back; if it runs anyway, the reactor waits.
//
// Invariant: unless the node is ending, a scan is destroyed only when it is finished(). Then all
// entries are marked, as the next snapshot needs, so even an abandoned scan must go on marking.
// Thread: the reactor's.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <unordered_map>
#include <vector>

#include "node/keyspace/entry_observer.h"
#include "node/persistence/snapshot_queue.h"

namespace redoubt {

class SnapshotScan final : private EntryObserver {
 public:
  SnapshotScan(Keyspace& keyspace, SnapshotQueue& queue);
  ~SnapshotScan() override;

  // Scans until the deadline, until the queue is full, or until keys_saved() reaches `key_limit`.
  // Returns whether it could go on at once.
  Result<bool> Advance(MonoTime deadline, uint64_t key_limit);
  // From now on entries are only marked.
  void Abandon();
  // Takes back the entries that the encoder has finished with.
  void CollectLoans();
  // Whether a change to this key would hold the reactor up. If so, the value is on its way to the
  // snapshot, and the question should be asked again when a loan has come back.
  bool ShouldPostponeChange(int db, std::string_view key) override;

  bool finished() const { return next_table_ == tables_.size() && loans_.empty(); }
  uint64_t keys_saved() const { return keys_saved_; }
  uint64_t loans_collected() const { return loans_collected_; }
  // An estimate of the deleted data that is still in memory because the snapshot needs it.
  uint64_t kept_bytes() const { return kept_bytes_; }

 private:
  struct Table {
    int db_at_start = 0;
    // The database that has the table now, unless it is `kept`.
    int db = 0;
    size_t unsaved = 0;
    size_t expiring_at_start = 0;
    uint64_t cursor = 0;
    std::optional<KeyTable> kept;
    uint64_t kept_bytes = 0;
  };
  struct Loan {
    SnapshotQueue::LoanNumber number = 0;
    EntryPtr kept;
    uint64_t kept_bytes = 0;
  };

  void BeforeChange(int db, const Entry& entry) override;
  void OnStored(int, const Entry&, bool) override {}
  void OnDropped(int db, EntryPtr& entry) override;
  void OnTableReplaced(int db, KeyTable& old) override;
  void OnTablesSwapped(int first_db, int second_db) override;

  const KeyTable& KeysOf(const Table& table) const;
  void EnterTable();
  Status ScanBatch(Table& table, MonoTime deadline, uint64_t key_limit);
  // Saves an unsaved entry, and lends it if it takes more than `most_copied` bytes. Returns about
  // how many bytes it copied.
  size_t Save(Table& table, const Entry& entry, size_t most_copied);
  // Returns the entry's loan, if it is on loan afterwards.
  Loan* SaveIfUnsaved(int db, const Entry& entry, size_t most_copied);
  Loan* LoanOf(const Entry& entry);
  void Select(int db);
  void Submit();
  void AwaitAllLoans();
  void FreeScannedTables();

  Keyspace& keyspace_;
  SnapshotQueue& queue_;
  SnapshotDraft draft_;
  const std::unique_ptr<SnapshotWriter> writer_;
  std::vector<Table> tables_;
  // For each database, the table that it has now, or null if that is newer than the snapshot.
  std::vector<Table*> by_database_;
  size_t next_table_ = 0;
  int selected_db_ = -1;
  std::vector<const Entry*> batch_;
  std::unordered_map<const Entry*, Loan> loans_;
  uint64_t keys_saved_ = 0;
  uint64_t loans_collected_ = 0;
  uint64_t kept_bytes_ = 0;
  MonoTime pinged_at_ = MonoClock::now();
  bool abandoned_ = false;
};

}  // namespace redoubt
