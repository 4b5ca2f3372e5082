#include "node/persistence/snapshot_scan.h"

#include <algorithm>

#include "node/keyspace/keyspace.h"

namespace redoubt {
namespace {

constexpr size_t kEntriesPerBatch = 32;
constexpr size_t kMostBucketsPerBatch = 256;
constexpr size_t kCopiedBytesPerClockRead = 32 << 10;
// A collection of this size takes some 0.2 ms to copy.
constexpr size_t kMostCopiedBytes = 128 << 10;
// If the reactor has to wait in any case, a copy up to this size is quicker than a loan.
constexpr size_t kMostCopiedUnderCommand = 4 << 20;

// The work of copying an entry, in bytes of a collection. A string is copied in one piece.
size_t WeightOf(const Entry& entry) {
  constexpr size_t kSamples = 4;
  constexpr size_t kStringDiscount = 4;
  if (!entry.is_string()) return entry.MemoryUsage(kSamples);
  NumberBuffer digits;
  return (entry.key().size() + entry.text(digits).size()) / kStringDiscount;
}

uint64_t EstimateBytes(const KeyTable& table) {
  constexpr size_t kSamples = 256;
  uint64_t bytes = 0;
  size_t seen = 0;
  for (auto next = table.keys().begin(); next != table.keys().end() && seen < kSamples; ++next) {
    bytes += (*next)->MemoryUsage(4);
    ++seen;
  }
  return table.keys().MemoryUsage() + (seen == 0 ? 0 : bytes / seen * table.size());
}

}  // namespace

SnapshotScan::SnapshotScan(Keyspace& keyspace, SnapshotQueue& queue)
    : keyspace_(keyspace),
      queue_(queue),
      writer_(SnapshotWriter::ForDraft(queue.source(), draft_)),
      by_database_(keyspace.databases().size()) {
  for (Database& db : keyspace_.databases()) {
    if (db.table().size() == 0) continue;
    db.MarkAllUnsaved();
    tables_.push_back({.db_at_start = db.index(),
                       .db = db.index(),
                       .unsaved = db.table().size(),
                       .expiring_at_start = db.table().expiring_count()});
  }
  for (Table& table : tables_) by_database_[table.db] = &table;
  keyspace_.SetObserver(this);
  writer_->Begin();
  EnterTable();
}

SnapshotScan::~SnapshotScan() {
  AwaitAllLoans();
  keyspace_.SetObserver(nullptr);
}

const KeyTable& SnapshotScan::KeysOf(const Table& table) const {
  return table.kept ? *table.kept : keyspace_.database(table.db).table();
}

void SnapshotScan::EnterTable() {
  if (abandoned_) return;
  if (next_table_ == tables_.size()) {
    Submit();
    return queue_.Close();
  }
  const Table& table = tables_[next_table_];
  if (table.unsaved == 0) return;
  Select(table.db_at_start);
  writer_->Announce(table.unsaved, std::min(table.unsaved, table.expiring_at_start));
}

Result<bool> SnapshotScan::Advance(MonoTime deadline, uint64_t key_limit) {
  while (next_table_ < tables_.size()) {
    if (keys_saved_ >= key_limit) return true;
    if (Table& table = tables_[next_table_]; table.unsaved == 0) {
      ++next_table_;
      FreeScannedTables();
      EnterTable();
    } else if (abandoned_ || queue_.HasRoom()) {
      REDOUBT_TRY(ScanBatch(table, deadline, key_limit));
      const MonoTime now = MonoClock::now();
      if (queue_.source().slots && !abandoned_ && now - pinged_at_ >= kSlotPingPeriod) {
        pinged_at_ = now;
        writer_->Ping();
        Submit();
      }
      if (now >= deadline) return true;
    } else {
      break;
    }
  }
  return false;
}

Status SnapshotScan::ScanBatch(Table& table, MonoTime deadline, uint64_t key_limit) {
  const KeyTable& keys = KeysOf(table);
  uint64_t cursor = table.cursor;
  batch_.clear();
  for (size_t buckets = 0; buckets < kMostBucketsPerBatch; ++buckets) {
    cursor = keys.keys().Scan(cursor, [this](const Entry* entry) { batch_.push_back(entry); });
    if (cursor == 0 || batch_.size() >= kEntriesPerBatch) break;
  }
  for (const Entry* entry : batch_) {
    if (!abandoned_ && !keys.IsSaved(*entry)) entry->PrefetchContents();
  }
  size_t copied = 0;
  for (const Entry* entry : batch_) {
    if (keys.IsSaved(*entry)) continue;
    // The cursor stays where it was, and the next visit passes over what is marked by then.
    if (keys_saved_ >= key_limit) return Ok();
    if (copied >= kCopiedBytesPerClockRead) {
      if (MonoClock::now() >= deadline) return Ok();
      copied = 0;
    }
    copied += Save(table, *entry, kMostCopiedBytes);
  }
  table.cursor = cursor;
  if (cursor != 0 || table.unsaved == 0) return Ok();
  // This would be a bug. The data in memory is sound, so it is only the snapshot that ends.
  return Error("{} keys of database {} were changed before they were saved",
               std::exchange(table.unsaved, 0), table.db_at_start);
}

size_t SnapshotScan::Save(Table& table, const Entry& entry, size_t most_copied) {
  KeysOf(table).MarkSaved(entry);
  --table.unsaved;
  ++keys_saved_;
  if (abandoned_ || !queue_.source().Includes(entry)) return 0;
  Select(table.db_at_start);
  const size_t weight = WeightOf(entry);
  if (weight <= most_copied) {
    writer_->Write(entry, keyspace_.access());
    // The writer passes its bytes on once it has a good many.
    if (!draft_.bytes.empty()) Submit();
    return weight;
  }
  // A read would otherwise note its time in the entry while the encoder looks at it.
  keyspace_.access().frozen = true;
  REDOUBT_CHECK(writer_->Flush().ok());
  loans_[&entry].number = queue_.Lend(draft_, entry, keyspace_.access());
  return 0;
}

void SnapshotScan::Select(int db) {
  if (std::exchange(selected_db_, db) != db) writer_->Select(db);
}

void SnapshotScan::Submit() {
  REDOUBT_CHECK(writer_->Flush().ok());
  queue_.Add(draft_);
}

void SnapshotScan::Abandon() {
  abandoned_ = true;
  for (Table& table : tables_) {
    if (table.kept) table.unsaved = 0;
  }
  FreeScannedTables();
}

SnapshotScan::Loan* SnapshotScan::LoanOf(const Entry& entry) {
  if (loans_.empty()) [[likely]]
    return nullptr;
  const auto found = loans_.find(&entry);
  return found != loans_.end() ? &found->second : nullptr;
}

void SnapshotScan::CollectLoans() {
  if (loans_.empty()) return;
  loans_collected_ = queue_.last_returned();
  for (auto next = loans_.begin(); next != loans_.end();) {
    Loan& loan = next->second;
    if (loan.number > loans_collected_) {
      ++next;
      continue;
    }
    kept_bytes_ -= loan.kept_bytes;
    if (loan.kept != nullptr) keyspace_.freer().Free(std::move(loan.kept), /*lazily=*/true);
    next = loans_.erase(next);
  }
  keyspace_.access().frozen = !loans_.empty();
  FreeScannedTables();
}

void SnapshotScan::AwaitAllLoans() {
  for (const auto& [entry, loan] : loans_) queue_.AwaitReturn(loan.number);
  CollectLoans();
}

void SnapshotScan::FreeScannedTables() {
  // A lent entry may belong to any of them.
  if (!loans_.empty() || kept_bytes_ == 0) return;
  for (Table& table : tables_) {
    if (!table.kept || table.unsaved > 0) continue;
    keyspace_.freer().Free(std::move(*table.kept), /*lazily=*/true);
    table.kept.reset();
    kept_bytes_ -= table.kept_bytes;
  }
}

SnapshotScan::Loan* SnapshotScan::SaveIfUnsaved(int db, const Entry& entry, size_t most_copied) {
  Table* const table = by_database_[db];
  if (table == nullptr) return nullptr;
  if (!KeysOf(*table).IsSaved(entry)) Save(*table, entry, most_copied);
  return LoanOf(entry);
}

bool SnapshotScan::ShouldPostponeChange(int db, std::string_view key) {
  if (by_database_[db] == nullptr) return false;
  const KeyTable& keys = keyspace_.database(db).table();
  const Entry* const entry = keys.keys().Find(key, keyspace_.Hash(key));
  const Loan* const loan = entry != nullptr ? SaveIfUnsaved(db, *entry, kMostCopiedBytes) : nullptr;
  if (loan != nullptr) queue_.Hurry(loan->number);
  return loan != nullptr;
}

void SnapshotScan::BeforeChange(int db, const Entry& entry) {
  const Loan* const loan = SaveIfUnsaved(db, entry, kMostCopiedUnderCommand);
  if (loan == nullptr) return;
  queue_.AwaitReturn(loan->number);
  CollectLoans();
}

void SnapshotScan::OnDropped(int db, EntryPtr& entry) {
  Loan* const loan = SaveIfUnsaved(db, *entry, kMostCopiedBytes);
  if (loan == nullptr) return;
  loan->kept_bytes = entry->MemoryUsage(4);
  kept_bytes_ += loan->kept_bytes;
  loan->kept = std::move(entry);
}

void SnapshotScan::OnTableReplaced(int db, KeyTable& old) {
  Table* const table = std::exchange(by_database_[db], nullptr);
  if (table == nullptr) return;
  if (abandoned_) {
    // The caller may need the memory now, and the encoder only has to finish what it is reading.
    AwaitAllLoans();
    table->unsaved = 0;
  } else if (table->unsaved > 0 || !loans_.empty()) {
    table->kept_bytes = 1 + EstimateBytes(old);
    kept_bytes_ += table->kept_bytes;
    table->kept = std::move(old);
  }
}

void SnapshotScan::OnTablesSwapped(int first_db, int second_db) {
  std::swap(by_database_[first_db], by_database_[second_db]);
  for (const int db : {first_db, second_db}) {
    if (by_database_[db] != nullptr) by_database_[db]->db = db;
  }
}

}  // namespace redoubt
