#include "replication/psync/source.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include <algorithm>

#include "common/log.h"

namespace redoubt {
namespace {

using State = ReplicaLink::State;

constexpr size_t kMinWindowBytes = 256 << 10;
constexpr size_t kMaxWindowBytes = 8 << 20;
// A closed link may leave a large backlog behind, and freeing it must not stall a turn.
constexpr size_t kMaxTrimBytes = 4 * kMaxWindowBytes;
constexpr Duration kFirstBackoff = Seconds(1);
constexpr Duration kLongestBackoff = Seconds(32);
// Roughly a tenth of what it takes to send and load a key.
constexpr Duration kWaitPerKey{50};

SnapshotForm FormFor(const ReplicaTraits& traits, SnapshotForm file_form) {
  // Redoubt, which alone acknowledges unasked, reads both forms. A backup is a file like any other.
  if (file_form == SnapshotForm::kAny || traits.acks_unasked || traits.snapshot_only ||
      traits.legacy)
    return file_form;
  return traits.is_valkey_9 ? SnapshotForm::kValkey : SnapshotForm::kRedis;
}

}  // namespace

ReplicaLink& Source::Add(Connection& connection, ReplicaTraits traits) {
  for (const auto& link : links_) {
    if (traits.claim && link->process().id == traits.claim->replica.id) {
      link->Drop("it has opened a new one");
    }
  }
  if (settings_.disable_tcp_nodelay) {
    const int off = 0;
    setsockopt(connection.fd(), IPPROTO_TCP, TCP_NODELAY, &off, sizeof off);
  }
  links_.push_back(
      std::make_unique<ReplicaLink>(connection, std::move(traits), reactor_.clock().Now()));
  return *links_.back();
}

ReplicaLink& Source::AddContinuing(Connection& connection, ReplicaTraits traits, ReplOffset offset,
                                   ReplOffset epoch_start) {
  ++stats_.partial_syncs;
  ReplicaLink& link = Add(connection, std::move(traits));
  log::Notice("Replica {} continues from offset {} by partial resync, {} bytes behind", link.name(),
              offset, stream_.offset() - offset);
  std::string verdict = "+CONTINUE";
  if (link.traits().takes_new_id) {
    verdict += " " + stream_.id();
    // Redoubt 0.1.0 ignores this word.
    if (link.traits().claim) verdict += " " + std::to_string(epoch_start);
  }
  link.Send(verdict + "\r\n");
  link.StartFrom(offset);
  link.Enter(State::kOnline, reactor_.clock().Now());
  return link;
}

ReplicaLink& Source::AddForFullSync(Connection& connection, ReplicaTraits traits) {
  ++stats_.full_syncs;
  if (!waiting_since_) waiting_since_ = reactor_.clock().Now();
  return Add(connection, std::move(traits));
}

void Source::OnDrained(const ReplicaLink& link) {
  const bool behind = link.online() && link.position() < stream_.offset();
  if (behind || link.state() == State::kTransferring) reactor_.RequestTurn();
}

void Source::Remove(const ReplicaLink& link) {
  log::Notice("The link to replica {} is closed", link.name());
  if (feed_ != nullptr) feed_->Forget(link);
  std::erase_if(links_, [&](const auto& candidate) { return candidate.get() == &link; });
}

void Source::DropAll(std::string_view reason) {
  for (const auto& link : links_) {
    if (link->connection().closed()) continue;
    log::Notice("Closing the link to replica {}: {}", link->name(), reason);
    link->connection().Close();
  }
  feed_.reset();
}

void Source::Pump() {
  // A link that is behind can catch up only if it may send more in a turn than the turn wrote.
  const uint64_t appended = stream_.offset() - std::exchange(pumped_to_, stream_.offset());
  const size_t window_bytes = std::clamp<uint64_t>(2 * appended, kMinWindowBytes, kMaxWindowBytes);
  if (!links_.empty() || feed_ != nullptr) {
    const MonoTime now = reactor_.clock().Now();
    if (feed_ != nullptr) feed_->Pump(now);
    if (feed_ != nullptr && feed_->finished()) feed_.reset();
    for (const auto& link : links_) {
      link->OnAppended(appended, stream_.offset());
      link->Pump(stream_.backlog(), window_bytes);
      EnforceLimit(*link, now);
    }
  }
  TrimBacklog();
}

void Source::StartFullSyncIfDue() {
  if (!waiting_since_ || links_.empty() || feed_ != nullptr || !maker_.CanSnapshot()) return;
  const MonoTime now = reactor_.clock().Now();
  std::vector<ReplicaLink*> waiting;
  bool diskless = settings_.diskless;
  // Replicas share a snapshot only if they need the same form. The others get the next one.
  const SnapshotForm file_form = maker_.FileForm();
  SnapshotForm form = file_form;
  bool others_wait = false;
  for (const auto& link : links_) {
    if (link->state() != State::kWaiting || link->connection().closing()) continue;
    const SnapshotForm needed = FormFor(link->traits(), file_form);
    if (waiting.empty()) {
      form = needed;
      diskless |= form != file_form;
    } else if (needed != form) {
      others_wait = true;
      continue;
    }
    waiting.push_back(link.get());
    diskless &= link->traits().takes_end_mark;
  }
  if (const MonoTime due = FullSyncDueAt(waiting.size(), diskless); !waiting.empty() && now < due) {
    if (!wake_.pending()) wake_.After(due - now, [] {});
    return;
  }
  if (!others_wait) waiting_since_.reset();
  if (waiting.empty()) return;
  feed_ = std::make_unique<SnapshotFeed>(reactor_, maker_, std::move(waiting));
  feed_->Start(stream_, diskless, form, now);
}

// Waiting for more replicas can save a snapshot, so it is worth only a fraction of one.
MonoTime Source::FullSyncDueAt(size_t waiting, bool diskless) const {
  const size_t enough = settings_.diskless_max_replicas;
  const bool gathers = diskless && (enough == 0 || waiting < enough);
  const Duration worth = kWaitPerKey * static_cast<int64_t>(maker_.KeyCount());
  // An operator who has set a number of replicas to wait for gets the whole delay.
  const Duration delay =
      enough != 0 ? settings_.diskless_delay : std::min(settings_.diskless_delay, worth);
  return std::max(backoff_until_, *waiting_since_ + (gathers ? delay : Duration{}));
}

void Source::EnforceLimit(ReplicaLink& link, MonoTime now) {
  const Status lag = link.CheckLag(stream_.backlog(), settings_, now);
  if (lag.ok()) return;
  ++stats_.dropped_for_lag;
  link.Drop(lag.message());
  if (link.caught_up() || now < backoff_until_) return;
  const bool again = now < backoff_until_ + 10 * kLongestBackoff;
  backoff_ = std::clamp(again ? 2 * backoff_ : Duration{}, kFirstBackoff, kLongestBackoff);
  backoff_until_ = now + backoff_;
  log::Warning(
      "Writes outran that sync, so no full sync starts for {} s. Raise "
      "'client-output-buffer-limit replica' or 'repl-backlog-size'",
      ToSeconds(backoff_));
}

void Source::TrimBacklog() {
  Backlog& backlog = stream_.backlog();
  if (backlog.size() < settings_.backlog_bytes + Backlog::kBlockBytes) return;
  ReplOffset keep_from = backlog.end() - settings_.backlog_bytes;
  for (const auto& link : links_) {
    if (link->reads_backlog()) keep_from = std::min(keep_from, link->position());
  }
  if (keep_from > backlog.begin() + kMaxTrimBytes) {
    keep_from = backlog.begin() + kMaxTrimBytes;
    reactor_.RequestTurn();
  }
  backlog.DiscardBefore(keep_from);
}

void Source::Tick(MonoTime now) {
  for (const auto& link : links_) {
    // Before the snapshot, a bare newline tells the replica that we are still here.
    if (link->state() <= State::kSaving) link->Send("\n");
    const Status silence = link->CheckSilence(settings_.timeout, now);
    if (!silence.ok()) link->Drop(silence.message());
  }
}

}  // namespace redoubt
