#include "sentinel/proxy/dial_queue.h"

#include <algorithm>

namespace redoubt::proxy {
namespace {

// Trials are a sixteenth of the outage apart, within these bounds.
constexpr Duration kShortestPause = Millis(5);
constexpr Duration kLongestPause = Millis(200);

}  // namespace

DialQueue::DialQueue(Reactor& reactor, NodeAddresses& addresses, Candidates candidates)
    : reactor_(reactor),
      addresses_(addresses),
      candidates_(std::move(candidates)),
      retry_(reactor),
      release_(reactor) {}

void DialQueue::Enqueue(Caller& caller, bool subscribed) {
  Remove(caller);
  places_[&caller] = waiting_.insert(waiting_.end(), &caller);
  if (subscribed) subscribers_.insert(&caller);
  StartAttempts();
}

void DialQueue::OnAnswered(Caller& caller) {
  Remove(caller);
  held_.insert(&caller);
  failing_ = false;
  StartAttempts();
  if (subscribers_.empty()) return ReleaseHeld();
  if (!release_.pending()) release_.After(kWaitForSubscribers, [this] { ReleaseHeld(); });
}

void DialQueue::Forget(Caller& caller) {
  const bool was_subscriber = subscribers_.contains(&caller);
  Remove(caller);
  StartAttempts();
  if (was_subscriber && subscribers_.empty()) ReleaseHeld();
}

void DialQueue::NoteFailure(Caller& caller) {
  if (dialing_.contains(&caller)) ++setbacks_;
  SlowDown();
}

void DialQueue::NoteNewCandidates() {
  ++setbacks_;
  failing_ = false;
  StartAttempts();
}

void DialQueue::SlowDown() {
  if (!std::exchange(failing_, true)) failing_since_ = reactor_.clock().Now();
}

void DialQueue::Remove(Caller& caller) {
  if (const auto place = places_.extract(&caller)) waiting_.erase(place.mapped());
  dialing_.erase(&caller);
  subscribers_.erase(&caller);
  held_.erase(&caller);
}

void DialQueue::StartAttempts() {
  while (!waiting_.empty() && dialing_.size() < (failing_ ? 1 : kMaxAttemptsAtOnce)) {
    const std::vector<HostPort> nodes = candidates_();
    if (nodes.empty()) return;
    const MonoTime now = reactor_.clock().Now();
    if (failing_) {
      if (now < next_trial_) return retry_.After(next_trial_ - now, [this] { StartAttempts(); });
      next_trial_ = now + std::clamp((now - failing_since_) / 16, kShortestPause, kLongestPause);
    }
    const HostPort& node = nodes[attempts_++ % nodes.size()];
    const std::optional<std::string> ip = addresses_.Find(node.host);
    if (!ip) {
      SlowDown();
      continue;
    }
    Caller* caller = waiting_.front();
    waiting_.pop_front();
    places_.erase(caller);
    dialing_.insert(caller);
    caller->Dial(node, *ip);
  }
}

void DialQueue::ReleaseHeld() {
  release_.Cancel();
  while (!held_.empty()) held_.extract(held_.begin()).value()->Release();
}

}  // namespace redoubt::proxy
