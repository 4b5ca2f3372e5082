#include "node/server/persistence/incoming_load.h"

#include <unistd.h>

#include <condition_variable>
#include <deque>
#include <mutex>

#include "common/log.h"
#include "common/net/reactor.h"
#include "common/worker.h"
#include "node/persistence/byte_sink.h"

namespace redoubt {

// The reactor pushes, and the worker reads.
class IncomingLoad::Channel final : public ByteSource,
                                    public std::enable_shared_from_this<Channel> {
 public:
  Channel(Reactor& reactor, std::string copy_path, std::function<void()> on_room,
          std::function<void(Outcome&)> done)
      : reactor_(reactor),
        on_room_(std::move(on_room)),
        done_(std::move(done)),
        copy_path_(std::move(copy_path)) {}

  bool Push(std::string_view bytes) {
    if (bytes.empty()) return true;
    std::string chunk(bytes);
    const std::lock_guard lock(mutex_);
    chunks_.push_back(std::move(chunk));
    queued_bytes_ += bytes.size();
    full_ = full_ || queued_bytes_ > kMaxQueuedBytes;
    changed_.notify_one();
    return !full_;
  }

  void End(bool cancel) {
    if (cancel) progress_.cancelled = true;
    const std::lock_guard lock(mutex_);
    ended_ = true;
    changed_.notify_one();
  }

  void Load(const RdbLoadOptions& options) {
    StartCopy();
    auto outcome = std::make_shared<Outcome>(Outcome{LoadAll(options)});
    if (copy_ && outcome->snapshot.ok()) CheckCopy(copy_->Sync());
    if (outcome->snapshot.ok() && copy_) outcome->copy_path = copy_path_;
    if (outcome->copy_path.empty() || progress_.cancelled) DropCopy();
    if (progress_.cancelled) return;
    reactor_.Post([self = shared_from_this(), outcome] {
      // Not under a running script.
      self->reactor_.WhenNotNested([self, outcome] {
        self->progress_.cancelled ? self->DropCopy() : self->done_(*outcome);
      });
    });
  }

  Result<size_t> Read(std::span<char> into) override {
    if (position_ == current_.size() && !TakeChunk()) return 0;
    const size_t copied = current_.copy(into.data(), into.size(), position_);
    position_ += copied;
    return copied;
  }
  std::optional<uint64_t> size() const override { return std::nullopt; }

 private:
  static constexpr size_t kMaxQueuedBytes = 8 << 20;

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
    const bool has_room_again = full_ && queued_bytes_ <= kMaxQueuedBytes / 2;
    if (has_room_again) full_ = false;
    lock.unlock();

    position_ = 0;
    taken_bytes_ += current_.size();
    if (has_room_again) {
      reactor_.Post([self = shared_from_this()] {
        if (!self->progress_.cancelled) self->on_room_();
      });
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
  LoadProgress progress_;

  std::mutex mutex_;  // For the next five.
  std::condition_variable changed_;
  std::deque<std::string> chunks_;
  size_t queued_bytes_ = 0;
  bool full_ = false;
  bool ended_ = false;

  // The worker's.
  std::string current_;
  size_t position_ = 0;
  uint64_t taken_bytes_ = 0;
  const std::string copy_path_;
  std::optional<FileSink> copy_;
};

IncomingLoad::IncomingLoad(Reactor& reactor, Worker& worker, const RdbLoadOptions& options,
                           std::string copy_path, std::function<void()> on_room,
                           std::function<void(Outcome&)> done)
    : channel_(std::make_shared<Channel>(reactor, std::move(copy_path), std::move(on_room),
                                         std::move(done))) {
  worker.Submit([channel = channel_, options] { channel->Load(options); });
}

IncomingLoad::~IncomingLoad() { channel_->End(/*cancel=*/true); }

bool IncomingLoad::Append(std::string_view bytes) { return channel_->Push(bytes); }

void IncomingLoad::Finish() { channel_->End(/*cancel=*/false); }

std::function<void()> IncomingLoad::Canceller() const {
  return [weak = std::weak_ptr(channel_)] {
    if (const std::shared_ptr<Channel> channel = weak.lock()) channel->End(/*cancel=*/true);
  };
}

}  // namespace redoubt
