#include "node/persistence/forkless_snapshot.h"

#include <pthread.h>
#include <sched.h>

#include <algorithm>
#include <atomic>

#include "node/engine/clients/clients.h"
#include "node/keyspace/field_expiry.h"
#include "node/monitoring/latency_monitor.h"

namespace redoubt {
namespace {

// A slice is as long as the time since the last one, within these bounds. So the snapshot gets
// about half of a reactor that is fully used, and a request waits about as long as it takes.
constexpr Duration kShortestSlice = Micros(100);
constexpr Duration kLongestSlice = Millis(1);
// What the scan and the encoder hold outside the queue.
constexpr uint64_t kWriterBytes = 3 << 20;
constexpr Millis kMemoryReadingLag{250};

// A thread of this class does not take the core from the reactor that has just woken it.
void YieldToTheReactor() {
  const sched_param unused{};
  pthread_setschedparam(pthread_self(), SCHED_BATCH, &unused);
}

bool ReadMustRemoveFields(Keyspace& keyspace, int db, std::string_view key) {
  if (!keyspace.expiry_is_final()) return false;
  const Entry* const entry = keyspace.database(db).table().keys().Find(key);
  return entry != nullptr && entry->holds<HashValue>() &&
         MayHaveExpiredFields(keyspace, entry->value<HashValue>());
}

}  // namespace

// Asks the reactor for a slice, from any thread. Its tasks may outlive the ForklessSnapshot.
struct ForklessSnapshot::Waker : std::enable_shared_from_this<Waker> {
  Waker(Reactor& loop, ForklessSnapshot* snapshot) : reactor(loop), owner(snapshot) {}

  void Wake() {
    if (posted.exchange(true)) return;
    reactor.PostEither([self = shared_from_this()] { self->Run(); },
                       [self = shared_from_this()] { self->RunBesideScript(); });
  }
  void Run() {
    posted = false;
    if (owner != nullptr) owner->RunSlice();
  }
  // A replica would not wait for a slow script, so the snapshot goes on. A busy turn runs tasks
  // until there are none, and the pause lets it end.
  void RunBesideScript() {
    if (owner != nullptr) owner->busy_pause_.After(kShortestSlice, [this] { Run(); });
  }

  Reactor& reactor;
  ForklessSnapshot* owner;
  std::atomic<bool> posted = false;
};

ForklessSnapshot::ForklessSnapshot(Reactor& reactor, Keyspace& keyspace, Clients& clients,
                                   Dispatcher& dispatcher, LatencyMonitor& latency,
                                   std::function<void()> on_idle)
    : reactor_(reactor),
      keyspace_(keyspace),
      clients_(clients),
      dispatcher_(dispatcher),
      latency_(latency),
      on_idle_(std::move(on_idle)),
      key_delay_(reactor, WhileBusy::kRun),
      busy_pause_(reactor, WhileBusy::kRun),
      just_ended_(reactor),
      waker_(std::make_shared<Waker>(reactor, this)) {}

ForklessSnapshot::~ForklessSnapshot() {
  waker_->owner = nullptr;
  if (busy()) queue_->Cancel();
  scan_.reset();
}

uint64_t ForklessSnapshot::overhead_bytes() const {
  // The peak stands for the queue's size, and does so a little longer than the queue exists, since
  // readings of memory are slow to show what other threads have freed.
  if (!busy() && !just_ended_.pending()) return 0;
  return kWriterBytes + peak_queue_bytes() + (scan_ ? scan_->kept_bytes() : 0);
}

void ForklessSnapshot::Start(SnapshotSource source, SnapshotTarget target, Done done) {
  REDOUBT_CHECK(!busy());
  if (!encoder_) {
    encoder_.emplace("snapshot-encode").Submit(YieldToTheReactor);
    writer_.emplace("snapshot-write").Submit(YieldToTheReactor);
  }
  queue_ = std::make_shared<SnapshotQueue>(std::move(source), std::move(target),
                                           [waker = waker_] { waker->Wake(); });
  scan_.emplace(keyspace_, *queue_);
  encoder_->Submit([queue = queue_] { queue->Encode(); });
  writer_->Submit([queue = queue_] { queue->Deliver(); });
  done_ = std::move(done);
  keys_written_ = keys_delayed_ = 0;
  dispatcher_.SetGuard(Stage::kSnapshot, this);
  waker_->Wake();
}

void ForklessSnapshot::Cancel() {
  if (!done_) return;
  Abandon();
  // With few keys this is all that it takes, and the caller can start the next snapshot at once.
  if (scan_) static_cast<void>(scan_->Advance(MonoClock::now() + kLongestSlice, UINT64_MAX));
  ReleaseIfFinished();
}

void ForklessSnapshot::Abandon() {
  done_ = nullptr;
  key_delay_.Cancel();
  queue_->Cancel();
  if (scan_) scan_->Abandon();
  waker_->Wake();
}

void ForklessSnapshot::RunSlice() {
  if (!busy()) return;
  const Status scanned = scan_ ? Scan() : Ok();
  const std::optional<Status> outcome = scanned.ok() ? queue_->outcome() : scanned;
  Done done;
  if (outcome && done_) {
    done = std::exchange(done_, nullptr);
    if (!outcome->ok()) Abandon();
    // The last loan may have come back just before the outcome.
    if (scan_) scan_->CollectLoans();
  }
  if (!scanned.ok()) waker_->Wake();
  if (scan_ && postponed_at_ != scan_->loans_collected()) ResumeClients();
  ReleaseIfFinished();
  if (done) done(*outcome);
}

Status ForklessSnapshot::Scan() {
  scan_->CollectLoans();
  uint64_t key_limit = UINT64_MAX;
  if (const Micros delay = queue_->source().key_delay; delay.count() > 0 && done_) {
    if (!key_delay_.pending() && keys_delayed_ < scan_->keys_saved()) {
      ++keys_delayed_;
      key_delay_.After(delay, [this] { RunSlice(); });
    }
    if (key_delay_.pending()) return Ok();
    key_limit = keys_delayed_ + 1;
  }
  const MonoTime start = MonoClock::now();
  const Result<bool> more = scan_->Advance(
      start + std::clamp<Duration>(start - slice_ended_, kShortestSlice, kLongestSlice), key_limit);
  slice_ended_ = MonoClock::now();
  latency_.Record("snapshot-cycle", slice_ended_ - start);
  keys_written_ = scan_->keys_saved();
  if (more.ok() && *more) waker_->Wake();
  return more.status();
}

void ForklessSnapshot::ResumeClients() {
  if (std::exchange(postponed_at_, std::nullopt)) clients_.ResumePostponed();
}

void ForklessSnapshot::ReleaseIfFinished() {
  if (scan_ && scan_->finished()) {
    scan_.reset();
    dispatcher_.SetGuard(Stage::kSnapshot, nullptr);
    ResumeClients();
  }
  if (scan_ || done_) return;
  last_peak_bytes_ = queue_->peak_bytes();
  spilled_bytes_ += queue_->spilled_bytes();
  // What a cancelled queue still holds is freed off the reactor.
  encoder_->Submit([queue = std::move(queue_)] {});
  just_ended_.After(kMemoryReadingLag, [] {});
  on_idle_();
}

Status ForklessSnapshot::Admit(Request& request) {
  const Client& client = request.client;
  if (request.origin != Request::Origin::kClient) return Ok();
  // Where expiry is final, a read removes the expired fields that it meets.
  const bool expires_fields = keyspace_.expiry_is_final() && keyspace_.HasFieldDeadlines();
  if ((request.flags & (kWrite | kMayReplicate | (expires_fields ? uint32_t{kReadOnly} : 0))) == 0)
    return Ok();
  if (client.transaction == nullptr) {
    request.postponed = ShouldPostpone(client.db, request.command, request.args);
  } else if ((request.command.spec.flags & kRunsTransaction) != 0) {
    for (const Transaction::Queued& queued : client.transaction->commands)
      request.postponed |= ShouldPostpone(client.db, *queued.command, queued.request.args());
  }
  return Ok();
}

bool ForklessSnapshot::ShouldPostpone(int db, const Command& command, Args args) {
  bool postpone = false;
  ForEachKey(command, args, [&](size_t position, uint16_t flags) {
    if ((flags & key::kRO) == 0 || ReadMustRemoveFields(keyspace_, db, args[position]))
      postpone |= scan_->ShouldPostponeChange(db, args[position]);
  });
  if (postpone && !postponed_at_) postponed_at_ = scan_->loans_collected();
  return postpone;
}

}  // namespace redoubt
