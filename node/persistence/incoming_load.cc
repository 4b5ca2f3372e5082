#include "node/persistence/incoming_load.h"

#include <unistd.h>

#include <algorithm>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <optional>

#include "common/log.h"
#include "common/net/reactor.h"
#include "common/worker.h"
#include "node/formats/byte_sink.h"
#include "node/keyspace/lazy_freer.h"
#include "node/memory/allocator.h"
#include "node/memory/ceiling.h"

namespace redoubt {

// The queue of snapshot bytes, which the reactor fills and the worker reads.
class IncomingLoad::Channel final : public ByteSource,
                                    public std::enable_shared_from_this<Channel> {
 public:
  Channel(Reactor& reactor, std::string copy_path, Room room, std::function<void()> on_room,
          std::function<void(Outcome&)> done)
      : reactor_(reactor),
        on_room_(std::move(on_room)),
        done_(std::move(done)),
        room_(std::move(room)),
        max_queued_bytes_(
            std::clamp<uint64_t>(MemoryCeilingBytes(room_.maxmemory) / 64, 512 << 10, 8 << 20)),
        copy_path_(std::move(copy_path)) {
    const uint64_t used = MemoryMeter().used();
    headroom_bytes_ = MemoryHeadroomBytes(room_.maxmemory, used + max_queued_bytes_);
    // The new data is assumed to be as large as the old, until it turns out to be larger.
    tight_ = used > headroom_bytes_;
  }

  bool Push(std::string_view bytes) {
    if (bytes.empty()) return true;
    std::string chunk(bytes);
    const std::lock_guard lock(mutex_);
    chunks_.push_back(std::move(chunk));
    queued_bytes_ += bytes.size();
    full_ = full_ || queued_bytes_ > max_queued_bytes_;
    changed_.notify_one();
    return !full_;
  }

  void End(bool cancel) {
    if (cancel) progress_.cancelled = true;
    const std::lock_guard lock(mutex_);
    ended_ = true;
    changed_.notify_one();
  }

  bool arrived() {
    const std::lock_guard lock(mutex_);
    return ended_ && !progress_.cancelled;
  }

  void Load(const RdbLoadOptions& options) {
    StartCopy();
    auto outcome = std::make_shared<Outcome>(Outcome{LoadWithinRoom(options)});
    outcome->lacked_room = lacked_room_;
    if (copy_ && outcome->snapshot.ok()) CheckCopy(copy_->Sync());
    if (outcome->snapshot.ok() && copy_) outcome->copy_path = copy_path_;
    if (outcome->copy_path.empty() || progress_.cancelled) DropCopy();
    if (progress_.cancelled) return;
    RunOnReactor([outcome](Channel& self) {
      self.progress_.cancelled ? self.DropCopy() : self.done_(*outcome);
    });
  }

  Result<size_t> Read(std::span<char> into) override {
    if (meter_) {
      outgrown_ = meter_->used() > most_used_;
      if (outgrown_) return ErrorText{"it does not fit beside the old data"};
      into = into.first(std::min(into.size(), kMeteredBytes));
    }
    if (checked_copy_) return checked_copy_->Read(into);
    if (position_ == current_.size() && !TakeChunk()) return 0;
    const size_t copied = current_.copy(into.data(), into.size(), position_);
    position_ += copied;
    return copied;
  }
  std::optional<uint64_t> size() const override { return std::nullopt; }

 private:
  // The memory meter is checked after this many bytes, which is too few to expand into much memory.
  static constexpr size_t kMeteredBytes = 32 << 10;
  static constexpr uint64_t kRefreshBytes = 1 << 20;
  // The parser needs this much for its own buffers.
  static constexpr uint64_t kLeastHeadroomBytes = 2 << 20;
  static constexpr ErrorText kLoadCancelled{"cancelled"};

  Result<LoadedSnapshot> LoadWithinRoom(const RdbLoadOptions& options) {
    if (!room_.drop_old_data) return LoadAll(options);
    if (room_.drop_first || (tight_ && !copy_)) {
      REDOUBT_TRY(DropOldData());
      return LoadAll(options);
    }
    if (Result<LoadedSnapshot> loaded = LoadMetered(options, /*check_only=*/tight_);
        !outgrown_ && !(tight_ && loaded.ok())) {
      return loaded;
    }
    REDOUBT_TRY(CompleteCopy());
    if (outgrown_) REDOUBT_TRY(CheckWholeCopy(options));
    REDOUBT_TRY_ASSIGN(FileSource file, FileSource::Open(copy_path_));
    REDOUBT_TRY(DropOldData());
    return LoadRdb(file, options, progress_);
  }

  // If there is no room to keep the keys, they are still checked, so that the old data is not
  // dropped for a snapshot that would never load.
  Result<LoadedSnapshot> LoadMetered(RdbLoadOptions options, bool check_only) {
    if (check_only) {
      options.check_only = true;
      options.count_slots = false;
      options.key_delay = {};
    }
    most_used_ = meter_.emplace().used() + max_queued_bytes_ +
                 std::max(headroom_bytes_, kLeastHeadroomBytes);
    Result<LoadedSnapshot> loaded = LoadAll(options);
    meter_.reset();
    return loaded;
  }

  // The check also passes if it stops at a single value that does not fit beside the old data,
  // since nothing more can be checked then.
  Status CheckWholeCopy(const RdbLoadOptions& options) {
    REDOUBT_TRY_ASSIGN(checked_copy_, FileSource::Open(copy_path_));
    const Result<LoadedSnapshot> checked = LoadMetered(options, /*check_only=*/true);
    checked_copy_.reset();
    return outgrown_ ? Ok() : checked.status();
  }

  Status CompleteCopy() {
    while (copy_ && TakeChunk()) continue;
    if (progress_.cancelled) return kLoadCancelled;
    if (copy_) CheckCopy(copy_->Sync());
    lacked_room_ = !copy_;
    return copy_ ? Ok() : ErrorText{"it fits neither beside the old data nor on the disk"};
  }

  // Returns once the memory is back with the kernel. The allocator would not reuse it here, since
  // it keeps each thread's memory apart.
  Status DropOldData() {
    RunOnReactor([](Channel& self) {
      if (self.progress_.cancelled) return;
      self.room_.drop_old_data();
      const std::lock_guard lock(self.mutex_);
      self.dropped_ = true;
      self.changed_.notify_one();
    });
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [this] { return dropped_ || progress_.cancelled; });
    if (!dropped_) return kLoadCancelled;
    lock.unlock();
    room_.freer->Drain();
    PurgeAllocatorFully();
    return Ok();
  }

  void RunOnReactor(std::function<void(Channel&)> act) {
    reactor_.Post([self = shared_from_this(), act = std::move(act)] { act(*self); });
  }

  Result<LoadedSnapshot> LoadAll(const RdbLoadOptions& options) {
    REDOUBT_TRY_ASSIGN(LoadedSnapshot snapshot, LoadRdb(*this, options, progress_));
    // Waits for the end of the transfer.
    if (TakeChunk() || taken_bytes_ != snapshot.bytes)
      return Error("at offset {}: more bytes follow the end of the RDB", snapshot.bytes);
    return snapshot;
  }

  bool TakeChunk() {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [this] { return ended_ || !chunks_.empty(); });
    if (chunks_.empty()) return false;
    current_ = std::move(chunks_.front());
    chunks_.pop_front();
    queued_bytes_ -= current_.size();
    const bool has_room_again = full_ && queued_bytes_ <= max_queued_bytes_ / 2;
    if (has_room_again) full_ = false;
    lock.unlock();

    position_ = 0;
    taken_bytes_ += current_.size();
    // The meter sees this thread free the chunks, but does not see the reactor allocate them.
    // Without a refresh, which counts the other threads, data that is no larger in memory than on
    // the wire would never seem to grow.
    if (meter_ && taken_bytes_ >= next_refresh_at_) {
      meter_->Refresh();
      next_refresh_at_ = taken_bytes_ + kRefreshBytes;
    }
    if (has_room_again) {
      reactor_.Post(
          [self = shared_from_this()] {
            if (!self->progress_.cancelled) self->on_room_();
          },
          WhileBusy::kRun);
    }
    if (copy_) CheckCopy(copy_->Write(current_));
    return true;
  }

  void StartCopy() {
    if (copy_path_.empty()) return;
    Result<FileSink> file = FileSink::Create(copy_path_);
    CheckCopy(file.status());
    if (file.ok()) copy_ = *std::move(file);
  }

  void CheckCopy(const Status& status) {
    if (status.ok()) return;
    log::Warning("The snapshot from the master will not be kept on disk: {}", status.message());
    DropCopy();
  }

  void DropCopy() {
    if (copy_) unlink(copy_path_.c_str());
    copy_.reset();
  }

  Reactor& reactor_;
  std::function<void()> on_room_;
  std::function<void(Outcome&)> done_;
  const Room room_;
  const size_t max_queued_bytes_;
  LoadProgress progress_;

  std::mutex mutex_;  // Guards the next six members.
  std::condition_variable changed_;
  std::deque<std::string> chunks_;
  size_t queued_bytes_ = 0;
  bool full_ = false;
  bool ended_ = false;
  bool dropped_ = false;

  // Only the worker uses these.
  std::string current_;
  size_t position_ = 0;
  uint64_t taken_bytes_ = 0;
  const std::string copy_path_;
  std::optional<FileSink> copy_;
  std::optional<FileSource> checked_copy_;  // Set while it is read instead of the chunks.
  uint64_t headroom_bytes_ = 0;
  bool tight_ = false;
  std::optional<MemoryMeter> meter_;  // Set while the new data grows beside the old.
  uint64_t most_used_ = 0;
  uint64_t next_refresh_at_ = 0;  // A value of `taken_bytes_`.
  bool outgrown_ = false;
  bool lacked_room_ = false;
};

IncomingLoad::IncomingLoad(Reactor& reactor, Worker& worker, const RdbLoadOptions& options,
                           std::string copy_path, Room room, std::function<void()> on_room,
                           std::function<void(Outcome&)> done)
    : channel_(std::make_shared<Channel>(reactor, std::move(copy_path), std::move(room),
                                         std::move(on_room), std::move(done))) {
  worker.Submit([channel = channel_, options] { channel->Load(options); });
}

IncomingLoad::~IncomingLoad() { channel_->End(/*cancel=*/true); }

bool IncomingLoad::Append(std::string_view bytes) { return channel_->Push(bytes); }

void IncomingLoad::Finish() { channel_->End(/*cancel=*/false); }

IncomingLoad::Handle IncomingLoad::handle() const {
  Handle handle;
  handle.channel_ = channel_;
  return handle;
}

bool IncomingLoad::Handle::arrived() const {
  const std::shared_ptr<Channel> channel = channel_.lock();
  return channel != nullptr && channel->arrived();
}

void IncomingLoad::Handle::Cancel() const {
  if (const std::shared_ptr<Channel> channel = channel_.lock()) channel->End(/*cancel=*/true);
}

}  // namespace redoubt
