#include "common/net/redialer.h"

#include <algorithm>

namespace redoubt {
namespace {

constexpr Duration kLookupIntervalWhileDown = Millis(100);
constexpr Duration kLookupIntervalWhileUp = Seconds(2);

// The kernel repeats a lost SYN only after a second, so most attempts give up sooner than that.
// Every fourth is patient enough for a distant peer.
Duration ConnectTimeout(uint64_t attempt) { return Millis(attempt % 4 == 0 ? 1000 : 150); }

}  // namespace

Redialer::Redialer(Reactor& reactor, const std::string& host, int port)
    : reactor_(reactor),
      port_(port),
      lookup_(reactor, host,
              [this] {
                if (dialing() && dialer_ == nullptr) Begin();
              }),
      start_(reactor) {}

void Redialer::Dial(Dialer::Done done) {
  done_ = std::move(done);
  dialer_.reset();
  lookup_.Refresh(kLookupIntervalWhileDown);
  if (lookup_.addresses().empty() && lookup_.running()) return;
  start_.After(Duration::zero(), [this] { Begin(); });
}

bool Redialer::HasMoved() {
  lookup_.Refresh(kLookupIntervalWhileUp);
  const std::vector<std::string>& addresses = lookup_.addresses();
  return std::find(addresses.begin(), addresses.end(), reached_) == addresses.end();
}

void Redialer::Begin() {
  start_.Cancel();
  ++attempts_;
  untried_.assign(lookup_.addresses().rbegin(), lookup_.addresses().rend());
  TryNext(lookup_.status());
}

void Redialer::TryNext(Status last_failure) {
  if (untried_.empty()) return std::exchange(done_, nullptr)(std::move(last_failure));
  dialer_ = std::make_unique<Dialer>(reactor_, untried_.back(), port_, ConnectTimeout(attempts_),
                                     [this](Result<Fd> socket) {
                                       std::string address = std::move(untried_.back());
                                       untried_.pop_back();
                                       if (!socket.ok()) return TryNext(socket.status());
                                       reached_ = std::move(address);
                                       std::exchange(done_, nullptr)(std::move(socket));
                                     });
}

}  // namespace redoubt
