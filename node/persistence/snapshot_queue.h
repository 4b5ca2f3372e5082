// Carries a forkless snapshot from the reactor to its target, through two threads:
//
//   reactor --drafts and loans--> encoder --finished bytes--> writer --> file or pipe
//
// The encoder compresses drafts, and encodes the large values that the reactor lends it. It does no
// I/O, so a command that needs a lent value back never waits for a disk or a replica.
//
// The reactor never waits for room: it only stops scanning. Keys that are about to change must be
// added regardless, so the queue can outgrow its bound. Then the encoder stops compressing if it is
// the one that lags, and the writer spills to the disk if a pipe is. With a slow disk the bytes
// stay in memory, where they are at most one encoded copy of the data.
//
// Thread: Encode and Deliver each run on a thread of their own; all else is the reactor's.
#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <deque>
#include <functional>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "common/function_ref.h"
#include "node/formats/snapshot_writer.h"
#include "node/persistence/snapshot_target.h"

namespace redoubt {

class SnapshotQueue {
 public:
  // Loans are numbered from 1, and come back in that order.
  using LoanNumber = uint64_t;

  // The threads call `wake` when there is room again, a loan is back, or there is an outcome.
  SnapshotQueue(SnapshotSource source, SnapshotTarget target, std::function<void()> wake);

  const SnapshotSource& source() const { return source_; }

  // If this is false, `wake` will be called when that changes.
  bool HasRoom();
  // Both take the draft's contents, and leave it empty.
  void Add(SnapshotDraft& draft) { Push(draft, nullptr, {}); }
  // The entry follows the draft. Until its loan is back, no bit of it may change.
  LoanNumber Lend(SnapshotDraft& draft, const Entry& entry, const AccessClock& clock);
  LoanNumber last_returned() const { return last_returned_; }
  // Somebody waits for this loan, so the encoder neither compresses nor waits for the writer.
  void Hurry(LoanNumber loan);
  void AwaitReturn(LoanNumber loan);
  // Nothing more will be added.
  void Close();
  // Afterwards the target's path is not touched any more. Loans come back soon, but not at once.
  void Cancel();

  // It has a value once the target is complete, or has failed.
  std::optional<Status> outcome();
  uint64_t peak_bytes() const { return peak_bytes_; }
  uint64_t spilled_bytes() const { return spilled_bytes_; }

  void Encode();
  void Deliver();

 private:
  class Output;
  struct Item {
    SnapshotDraft draft;
    const Entry* lent = nullptr;
    AccessClock clock;
    bool hurried = false;
  };

  void Push(SnapshotDraft& draft, const Entry* lent, const AccessClock& clock);
  std::optional<Item> TakeItem();
  void Retire(Item& item);
  // Returns whether the encoder should hurry.
  bool AddOutput(std::string_view bytes, bool from_loan);
  Status DeliverToFile();
  Status DeliverToPipe();
  Status CopyOutputTo(ByteSink& sink);
  Status UnlessStopped(FunctionRef<Status()> change_names);

  // These need `mutex_`.
  bool IsFull() const;
  bool IsHurried() const;
  void NoteSizes();

  const SnapshotSource source_;
  SnapshotTarget target_;
  const std::string directory_;
  const std::function<void()> wake_;

  // Held while a file is created, renamed or removed, so that none of that follows Cancel.
  std::mutex names_mutex_;
  std::mutex mutex_;
  std::condition_variable encoder_can_go_on_;
  std::condition_variable writer_can_go_on_;
  std::condition_variable loan_returned_;
  std::deque<Item> items_;
  std::vector<SnapshotDraft> spare_drafts_;
  std::deque<std::string> output_;
  uint64_t draft_bytes_ = 0;
  uint64_t output_bytes_ = 0;
  LoanNumber last_lent_ = 0;
  LoanNumber last_wanted_ = 0;
  bool wants_room_ = false;
  bool closed_ = false;
  bool encoded_ = false;
  std::optional<Status> outcome_;
  // These are changed with `mutex_` held, and may be read without it.
  std::atomic<bool> stopped_ = false;
  std::atomic<LoanNumber> last_returned_ = 0;
  std::atomic<uint64_t> held_bytes_ = 0;
  std::atomic<uint64_t> peak_bytes_ = 0;
  std::atomic<uint64_t> spilled_bytes_ = 0;
};

}  // namespace redoubt
