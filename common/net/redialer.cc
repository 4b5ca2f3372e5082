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

Redialer::Redialer(Reactor& reactor, const std::string& host, int port, Pace pace)
    : reactor_(reactor),
      port_(port),
      pace_(pace),
      lookup_(reactor, host,
              [this] {
                if (dialing() && dialer_ == nullptr && !start_.pending()) Begin();
              }),
      start_(reactor) {}

void Redialer::Dial(Dialer::Done done) {
  done_ = std::move(done);
  dialer_.reset();
  const MonoTime now = reactor_.clock().Now();
  // The last attempt gave a connection that lasted, or else nobody has needed one since.
  if (pace_ == Pace::kAtOnce || now - ended_at_ > kLongestWait) trying_since_ = now;
  const MonoTime due = began_at_ + std::min<Duration>((now - trying_since_) / 8, kLongestWait);
  start_.After(std::max(due, now) - now, [this] { LookUp(); });
}

void Redialer::Hurry() {
  trying_since_ = reactor_.clock().Now();
  if (start_.pending()) start_.After(Duration::zero(), [this] { LookUp(); });
}

void Redialer::LookUp() {
  lookup_.Refresh(kLookupIntervalWhileDown);
  if (!lookup_.addresses().empty() || !lookup_.running()) Begin();
}

bool Redialer::HasMoved() {
  lookup_.Refresh(kLookupIntervalWhileUp);
  const std::vector<std::string>& addresses = lookup_.addresses();
  return std::find(addresses.begin(), addresses.end(), reached_) == addresses.end();
}

void Redialer::Begin() {
  began_at_ = reactor_.clock().Now();
  ++attempts_;
  untried_.assign(lookup_.addresses().rbegin(), lookup_.addresses().rend());
  TryNext(lookup_.status());
}

void Redialer::TryNext(Status last_failure) {
  if (untried_.empty()) return Finish(std::move(last_failure));
  dialer_ = std::make_unique<Dialer>(reactor_, untried_.back(), port_, ConnectTimeout(attempts_),
                                     [this](Result<Fd> socket) {
                                       std::string address = std::move(untried_.back());
                                       untried_.pop_back();
                                       if (!socket.ok()) return TryNext(socket.status());
                                       reached_ = std::move(address);
                                       Finish(std::move(socket));
                                     });
}

void Redialer::Finish(Result<Fd> socket) {
  ended_at_ = reactor_.clock().Now();
  std::exchange(done_, nullptr)(std::move(socket));
}

}  // namespace redoubt
