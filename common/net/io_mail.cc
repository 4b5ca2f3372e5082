#include "common/net/io_mail.h"

#include <algorithm>

#include "common/net/reactor.h"

namespace redoubt {
namespace {

constexpr size_t kSpareBatches = 4;
constexpr size_t kSpareBatchBytes = 1 << 20;

bool IsLargeBatch(const IoBatch& batch) {
  return batch.bytes.capacity() + batch.notes.capacity() > kSpareBatchBytes;
}

}  // namespace

void IoMailbox::Put(IoBatch& batch, Reactor& reader) {
  std::unique_lock lock(mutex_);
  waiting_bytes_ += batch.bytes.size();
  waiting_.push_back(std::exchange(batch, {}));
  if (!spare_.empty() && !IsLargeBatch(spare_.back())) {
    batch = std::move(spare_.back());
    spare_.pop_back();
  }
  const bool announced = has_mail_.exchange(true);
  lock.unlock();
  if (!announced) reader.Wake();
}

void IoMailbox::AwaitRoom(size_t bytes) {
  std::unique_lock lock(mutex_);
  taken_.wait(lock, [&] { return waiting_bytes_ <= bytes || !may_wait_; });
}

void IoMailbox::StopWaiting() {
  const std::lock_guard lock(mutex_);
  may_wait_ = false;
  taken_.notify_one();
}

void IoMailbox::Take(std::vector<IoBatch>& batches) {
  if (!has_mail_) return;
  const std::lock_guard lock(mutex_);
  for (IoBatch& batch : waiting_) batches.push_back(std::move(batch));
  waiting_.clear();
  waiting_bytes_ = 0;
  has_mail_ = false;
  taken_.notify_one();
}

void IoMailbox::Recycle(std::vector<IoBatch>& batches, Reactor& writer) {
  if (batches.empty()) return;
  for (IoBatch& batch : batches) {
    batch.adoptions.clear();
    batch.messages.clear();
    batch.bytes.Clear();
    batch.notes.Clear();
  }
  const std::lock_guard lock(mutex_);
  const bool asked = HasSurplus();
  for (IoBatch& batch : batches) spare_.push_back(std::move(batch));
  batches.clear();
  if (!asked && HasSurplus()) writer.Post([this] { FreeSurplus(); }, WhileBusy::kRun);
}

bool IoMailbox::HasSurplus() const {
  return spare_.size() > kSpareBatches || std::ranges::any_of(spare_, IsLargeBatch);
}

void IoMailbox::FreeSurplus() {
  const std::lock_guard lock(mutex_);
  std::erase_if(spare_, IsLargeBatch);
  spare_.resize(std::min(spare_.size(), kSpareBatches));
}

}  // namespace redoubt
