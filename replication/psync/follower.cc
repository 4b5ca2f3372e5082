#include "replication/psync/follower.h"

#include <algorithm>

#include "common/log.h"

namespace redoubt {
namespace {

constexpr Duration kShortestDelay = Millis(5);
// A group's members learn of a new master at about the same time, and writes wait for their links.
constexpr int kEagerMemberTries = 10;
constexpr Duration kEagerMemberDelay = Millis(1);
constexpr int kQuickMemberTries = 200;
constexpr Duration kLongestMemberDelay = Millis(100);
constexpr Duration kLongestDelay = Seconds(1);
// For a try that costs the master a snapshot.
constexpr Duration kShortestCostlyDelay = Millis(250);
constexpr Duration kLongestCostlyDelay = Seconds(32);
constexpr Duration kProbeInterval = Seconds(1);
constexpr Duration kHealthyLinkTime = Seconds(1);

Duration Doubled(Duration first, int times, Duration most) {
  return std::min(first * (1 << std::min(times, 16)), most);
}

}  // namespace

Follower::Follower(Reactor& reactor, Upstream upstream, const ReplicationStream& stream,
                   SnapshotLoader& loader, const ReplicationSettings& settings, OnSynced on_synced)
    : reactor_(reactor),
      upstream_(std::move(upstream)),
      stream_(stream),
      loader_(loader),
      settings_(settings),
      on_synced_(std::move(on_synced)),
      redialer_(reactor, upstream_.address.host, static_cast<int>(upstream_.address.port)),
      retry_(reactor) {
  Dial();
}

void Follower::Dial() {
  redialer_.Dial([this](Result<Fd> socket) { OnDialed(std::move(socket)); });
}

void Follower::OnDialed(Result<Fd> socket) {
  if (!socket.ok()) return Retry(socket.status(), false);
  attempt_ = std::make_unique<SyncAttempt>(
      reactor_, upstream_, stream_, loader_, settings_,
      [this](Result<SyncAttempt::Synced> outcome) { OnAttemptEnded(std::move(outcome)); });
  if (const Status started = attempt_->Start(*std::move(socket), obstacle_.stands());
      !started.ok()) {
    OnAttemptEnded(started);
  }
}

void Follower::OnAttemptEnded(Result<SyncAttempt::Synced> outcome) {
  const SyncAttempt::Phase phase = attempt_->phase();
  const std::optional<StreamPosition> position = attempt_->position();
  const bool load_failed = attempt_->load_failed();
  attempt_.reset();
  was_refused_ = !outcome.ok();
  if (phase == SyncAttempt::Phase::kProbing) {
    if (obstacle_.stands()) obstacle_.OnProbed(position, reactor_.clock().Now());
    return retry_.After(obstacle_.stands() ? kProbeInterval : Duration{}, [this] { Dial(); });
  }
  if (load_failed) obstacle_.OnLoadFailed(outcome.status(), *position, reactor_.clock().Now());
  if (load_failed && obstacle_.stands()) {
    return Retry(Error("{}. No other is asked for until the master's data has changed",
                       outcome.status().message()),
                 false);
  }
  if (!outcome.ok()) return Retry(outcome.status(), phase >= SyncAttempt::Phase::kAwaitingSnapshot);
  obstacle_ = {};
  log::Notice("Following master {} from offset {}, after a {}", ToString(upstream_.address),
              stream_.offset(), outcome->full ? "full sync" : "partial resync");
  upstream_.takes_over = false;
  synced_at_ = reactor_.clock().Now();
  last_cause_.clear();
  on_synced_(*std::move(outcome));
}

void Follower::OnLinkLost(const Status& cause, bool our_fault) {
  if (reactor_.clock().Now() - synced_at_ >= kHealthyLinkTime) failures_ = costly_failures_ = 0;
  Retry(cause, our_fault);
}

void Follower::Retry(const Status& cause, bool costly) {
  if (std::exchange(last_cause_, cause.message()) != cause.message()) {
    log::Warning("No link to master {}: {}", ToString(upstream_.address), cause.message());
  }
  retry_.After(RetryDelay(costly), [this] { Dial(); });
}

Duration Follower::RetryDelay(bool costly) {
  if (costly) return Doubled(kShortestCostlyDelay, costly_failures_++, kLongestCostlyDelay);
  const int failures = std::exchange(failures_, std::min(failures_ + 1, kQuickMemberTries));
  if (failures == 0) return {};
  if (!upstream_.claim) return Doubled(kShortestDelay, failures, kLongestDelay);
  if (failures < kEagerMemberTries) return kEagerMemberDelay;
  return failures < kQuickMemberTries ? kShortestDelay : kLongestMemberDelay;
}

void Follower::Tick(MonoTime now) {
  if (attempt_ != nullptr) attempt_->Tick(now);
}

}  // namespace redoubt
