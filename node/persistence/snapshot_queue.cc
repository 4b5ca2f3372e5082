#include "node/persistence/snapshot_queue.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>

#include "node/persistence/spilling_sink.h"
#include "node/persistence/temporary_files.h"

namespace redoubt {
namespace {

// What the queue holds when the scan pauses, when the encoder stops compressing, and when the
// writer spills. The scan alone never reaches the last two.
constexpr uint64_t kFullQueueBytes = 4 << 20;
constexpr uint64_t kLaggingDraftBytes = 8 << 20;
constexpr uint64_t kSpillBeyondBytes = 16 << 20;
// Towards the first of these, a loan counts as this much.
constexpr uint64_t kBytesPerLoan = 256 << 10;
constexpr size_t kOutputPieceBytes = 320 << 10;
constexpr size_t kMostSpareDrafts = 8;
constexpr size_t kLargestSpareDraft = 1 << 20;

constexpr ErrorText kQueueStopped{"it was stopped"};

// The working directory may change while the threads run.
std::string InDirectory(const std::string& directory, const std::string& path) {
  return path.empty() || path.starts_with('/') ? path : directory + "/" + path;
}

}  // namespace

class SnapshotQueue::Output final : public ByteSink {
 public:
  explicit Output(SnapshotQueue& queue) : queue_(queue) {}

  Status Write(std::string_view bytes) override {
    for (size_t at = 0; at < bytes.size() && !queue_.stopped_; at += kOutputPieceBytes)
      writer->SetHurried(queue_.AddOutput(bytes.substr(at, kOutputPieceBytes), from_loan));
    if (!queue_.stopped_) return Ok();
    writer->SetHurried(true);
    return kQueueStopped;
  }

  SnapshotWriter* writer = nullptr;
  bool from_loan = false;

 private:
  SnapshotQueue& queue_;
};

SnapshotQueue::SnapshotQueue(SnapshotSource source, SnapshotTarget target,
                             std::function<void()> wake)
    : source_(std::move(source)),
      target_(std::move(target)),
      directory_(WorkingDirectory()),
      wake_(std::move(wake)) {
  target_.temporary = InDirectory(directory_, target_.temporary);
  target_.path = InDirectory(directory_, target_.path);
}

bool SnapshotQueue::IsFull() const {
  return held_bytes_ + (last_lent_ - last_returned_) * kBytesPerLoan >= kFullQueueBytes;
}

bool SnapshotQueue::IsHurried() const {
  return last_wanted_ > last_returned_ || draft_bytes_ > kLaggingDraftBytes;
}

void SnapshotQueue::NoteSizes() {
  held_bytes_ = draft_bytes_ + output_bytes_;
  peak_bytes_ = std::max<uint64_t>(peak_bytes_, held_bytes_);
  if (wants_room_ && !IsFull()) {
    wants_room_ = false;
    wake_();
  }
}

bool SnapshotQueue::HasRoom() {
  const std::lock_guard lock(mutex_);
  wants_room_ = IsFull();
  return !wants_room_;
}

void SnapshotQueue::Push(SnapshotDraft& draft, const Entry* lent, const AccessClock& clock) {
  {
    const std::lock_guard lock(mutex_);
    draft_bytes_ += draft.MemoryUsage();
    last_lent_ += lent != nullptr ? 1 : 0;
    items_.push_back({std::move(draft), lent, clock});
    draft = {};
    if (!spare_drafts_.empty()) {
      draft = std::move(spare_drafts_.back());
      spare_drafts_.pop_back();
    }
    NoteSizes();
  }
  encoder_can_go_on_.notify_one();
}

SnapshotQueue::LoanNumber SnapshotQueue::Lend(SnapshotDraft& draft, const Entry& entry,
                                              const AccessClock& clock) {
  Push(draft, &entry, clock);
  return last_lent_;
}

void SnapshotQueue::Hurry(LoanNumber loan) {
  const std::lock_guard lock(mutex_);
  last_wanted_ = std::max(last_wanted_, loan);
  encoder_can_go_on_.notify_one();
}

void SnapshotQueue::AwaitReturn(LoanNumber loan) {
  Hurry(loan);
  std::unique_lock lock(mutex_);
  loan_returned_.wait(lock, [&] { return last_returned_ >= loan; });
}

void SnapshotQueue::Close() {
  const std::lock_guard lock(mutex_);
  closed_ = true;
  encoder_can_go_on_.notify_one();
}

void SnapshotQueue::Cancel() {
  const std::lock_guard names(names_mutex_);
  // The writer most likely still has the file open, and is then the one that frees its blocks.
  if (!stopped_ && !target_.temporary.empty()) unlink(target_.temporary.c_str());
  const std::lock_guard lock(mutex_);
  stopped_ = closed_ = true;
  encoder_can_go_on_.notify_one();
  writer_can_go_on_.notify_one();
}

std::optional<Status> SnapshotQueue::outcome() {
  const std::lock_guard lock(mutex_);
  return outcome_;
}

void SnapshotQueue::Encode() {
  Output output(*this);
  const std::unique_ptr<SnapshotWriter> writer = SnapshotWriter::ForSink(source_, output);
  output.writer = writer.get();
  // The only error is that the queue has stopped, and the reactor learns of that elsewhere.
  while (std::optional<Item> item = TakeItem()) {
    writer->SetHurried(item->hurried);
    if (!stopped_) writer->Append(item->draft);
    output.from_loan = item->lent != nullptr;
    if (!stopped_ && item->lent != nullptr) writer->Write(*item->lent, item->clock);
    output.from_loan = false;
    Retire(*item);
    static_cast<void>(writer->Flush());
  }
  static_cast<void>(writer->End());
  const std::lock_guard lock(mutex_);
  encoded_ = true;
  writer_can_go_on_.notify_one();
}

std::optional<SnapshotQueue::Item> SnapshotQueue::TakeItem() {
  std::unique_lock lock(mutex_);
  encoder_can_go_on_.wait(lock, [this] { return closed_ || !items_.empty(); });
  if (items_.empty()) return std::nullopt;
  std::optional<Item> item = std::move(items_.front());
  items_.pop_front();
  item->hurried = IsHurried();
  return item;
}

void SnapshotQueue::Retire(Item& item) {
  const size_t bytes = item.draft.MemoryUsage();
  item.draft.bytes.Clear();
  item.draft.strings.clear();
  const std::lock_guard lock(mutex_);
  draft_bytes_ -= bytes;
  if (spare_drafts_.size() < kMostSpareDrafts && bytes <= kLargestSpareDraft)
    spare_drafts_.push_back(std::move(item.draft));
  if (item.lent != nullptr) {
    ++last_returned_;
    loan_returned_.notify_one();
    wake_();
  }
  NoteSizes();
}

bool SnapshotQueue::AddOutput(std::string_view bytes, bool from_loan) {
  std::string piece(bytes);
  std::unique_lock lock(mutex_);
  // A draft is in memory already, so only the bytes of a lent value are worth holding back.
  encoder_can_go_on_.wait(lock, [&] {
    return !from_loan || output_bytes_ < kFullQueueBytes || last_wanted_ > last_returned_ ||
           stopped_;
  });
  output_bytes_ += piece.size();
  output_.push_back(std::move(piece));
  NoteSizes();
  writer_can_go_on_.notify_one();
  return IsHurried();
}

void SnapshotQueue::Deliver() {
  const Status outcome = target_.pipe.valid() ? DeliverToPipe() : DeliverToFile();
  const std::lock_guard lock(mutex_);
  if (!outcome.ok()) stopped_ = true;
  outcome_ = outcome;
  encoder_can_go_on_.notify_one();
  wake_();
}

Status SnapshotQueue::CopyOutputTo(ByteSink& sink) {
  std::unique_lock lock(mutex_);
  while (true) {
    writer_can_go_on_.wait(lock, [this] { return stopped_ || encoded_ || !output_.empty(); });
    if (stopped_) return kQueueStopped;
    if (output_.empty()) return Ok();
    const std::string piece = std::move(output_.front());
    output_.pop_front();
    lock.unlock();
    REDOUBT_TRY(sink.Write(piece));
    lock.lock();
    output_bytes_ -= piece.size();
    NoteSizes();
    encoder_can_go_on_.notify_one();
  }
}

Status SnapshotQueue::DeliverToPipe() {
  SpillingSink sink(std::move(target_.pipe), directory_,
                    {.short_of_memory = [this] { return held_bytes_ > kSpillBeyondBytes; },
                     .cancelled = [this] { return stopped_.load(); }},
                    spilled_bytes_);
  REDOUBT_TRY(CopyOutputTo(sink));
  return sink.Finish();
}

Status SnapshotQueue::UnlessStopped(FunctionRef<Status()> change_names) {
  const std::lock_guard names(names_mutex_);
  return stopped_ ? kQueueStopped : change_names();
}

Status SnapshotQueue::DeliverToFile() {
  const std::string& temporary = target_.temporary;
  std::optional<FileSink> file;
  REDOUBT_TRY(UnlessStopped([&]() -> Status {
    REDOUBT_TRY_ASSIGN(file, FileSink::Create(temporary));
    return Ok();
  }));
  Status written = CopyOutputTo(*file);
  if (written.ok()) written = file->Sync();
  if (written.ok() && target_.path.empty()) return Ok();
  // Freeing a file's blocks takes time. As both files stay open until the lock is released, Cancel
  // does not wait for that.
  const Result<Fd> replaced = OpenFile(target_.path, O_RDONLY | O_NONBLOCK);
  REDOUBT_TRY(UnlessStopped([&] {
    if (written.ok() && std::rename(temporary.c_str(), target_.path.c_str()) != 0)
      written = ErrnoError("cannot replace " + target_.path);
    if (!written.ok()) unlink(temporary.c_str());
    return written;
  }));
  return SyncParentDirectory(target_.path);
}

}  // namespace redoubt
