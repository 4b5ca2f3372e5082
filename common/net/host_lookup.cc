#include "common/net/host_lookup.h"

#include <mutex>
#include <thread>

#include "common/net/address.h"

namespace redoubt {
namespace {

Result<std::vector<std::string>> Resolve(const std::string& host, bool numeric_only) {
  REDOUBT_TRY_ASSIGN(const auto found, SocketAddress::Resolve(host, 0, numeric_only));
  std::vector<std::string> addresses;
  addresses.reserve(found.size());
  for (const SocketAddress& address : found) addresses.push_back(address.host());
  return addresses;
}

}  // namespace

// Shared with the thread that resolves, which may outlive its owner and even the reactor.
struct HostLookup::Mailbox {
  std::mutex mutex;
  HostLookup* owner = nullptr;  // Only the reactor's thread changes it.
};

HostLookup::HostLookup(Reactor& reactor, std::string host, Reactor::Task on_done)
    : reactor_(reactor), host_(std::move(host)), on_done_(std::move(on_done)) {
  if (auto literal = Resolve(host_, /*numeric_only=*/true); literal.ok()) {
    addresses_ = *std::move(literal);
    return;
  }
  mailbox_ = std::make_shared<Mailbox>();
  mailbox_->owner = this;
}

HostLookup::~HostLookup() {
  if (mailbox_ == nullptr) return;
  const std::lock_guard lock(mailbox_->mutex);
  mailbox_->owner = nullptr;
}

void HostLookup::Refresh(Duration max_age) {
  if (mailbox_ == nullptr || running_ || ended_at_ + max_age > MonoClock::now()) return;
  running_ = true;
  std::thread([mailbox = mailbox_, host = host_] {
    const auto found = Resolve(host, /*numeric_only=*/false);
    const std::lock_guard lock(mailbox->mutex);
    if (mailbox->owner == nullptr) return;
    mailbox->owner->reactor_.Post([mailbox, found] {
      if (mailbox->owner != nullptr) mailbox->owner->Finish(found);
    });
  }).detach();
}

void HostLookup::Finish(Result<std::vector<std::string>> found) {
  running_ = false;
  ended_at_ = MonoClock::now();
  status_ = found.status();
  if (found.ok()) addresses_ = *std::move(found);
  if (const Reactor::Task on_done = on_done_) on_done();  // A copy, as it may destroy us.
}

}  // namespace redoubt
