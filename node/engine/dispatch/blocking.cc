#include "node/engine/dispatch/blocking.h"

#include <algorithm>

#include "node/engine/clients/clients.h"
#include "node/engine/dispatch/dispatcher.h"
#include "node/engine/info_registry.h"

namespace redoubt {
namespace {

// A century; anything longer would overflow the clock's nanoseconds.
constexpr int64_t kMaxTimeoutMillis = int64_t{100} * 365 * 24 * 3600 * 1000;

}  // namespace

Blocking::Blocking(Reactor& reactor, Keyspace& keyspace, InfoRegistry& info, Clients& clients,
                   Dispatcher& dispatcher)
    : keyspace_(keyspace),
      clients_(clients),
      dispatcher_(dispatcher),
      lines_(keyspace.databases().size()),
      timer_(reactor, WhileBusy::kRun),
      retry_timer_(reactor) {
  clients.OnClose([this](Client& client) { Forget(client); });
  info.Add("clients", [this](InfoWriter& out) {
    out.Field("blocked_clients", waits_.size() + clients_.postponed_count());
    out.Field("clients_in_timeout_table", deadlines_.size());
    out.Field("total_blocking_keys", KeyCount(false));
    out.Field("total_blocking_keys_on_nokey", KeyCount(true));
  });
}

void Blocking::Suspend(Client& client, int64_t timeout_millis, OnTimeout on_timeout) {
  client.waiting = Client::Waiting::kBlocked;
  Wait& wait = waits_[&client];
  wait.on_timeout = std::move(on_timeout);
  if (client.session != nullptr) timeout_millis = client.session->TimeLeft(timeout_millis);
  if (timeout_millis == 0) return;
  wait.deadline = deadlines_.emplace(
      clients_.clock().Now() + Millis(std::min(timeout_millis, kMaxTimeoutMillis)), &client);
  if (*wait.deadline == deadlines_.begin()) SetTimer();
}

void Blocking::Block(Client& client, Command& command, Args args, const BlockRequest& request) {
  Suspend(client, request.timeout_millis, [](Client& waiter) { waiter.reply.NullArray(); });
  Wait& wait = waits_[&client];
  const std::vector<std::string_view> retry_as(request.retry_as.begin(), request.retry_as.end());
  wait.command = &command;
  wait.request.Assign(retry_as.empty() ? args : retry_as);
  if (client.session != nullptr && !retry_as.empty()) client.session->OnRetryAs(retry_as);
  wait.type = request.type;
  wait.wake_on_removal = request.wake_on_removal;
  wait.db = client.db;
  for (const std::string_view key : request.keys) {
    const auto line = lines_[wait.db].try_emplace(std::string(key)).first;
    std::list<Client*>& queue = line->second.clients;
    if (!queue.empty() && queue.back() == &client) continue;  // The key was named twice.
    line->second.wake_on_removal += wait.wake_on_removal ? 1 : 0;
    wait.places.emplace_back(line, queue.insert(queue.end(), &client));
  }
  ScheduleRetry(client, request.retry_after_millis);
  keyspace_.notifier().SetListening(*this, true);
}

void Blocking::Forget(Client& client) {
  if (!IsBlocked(client)) return;
  const auto node = waits_.extract(&client);
  const Wait& wait = node.mapped();
  for (const auto& [line, place] : wait.places) {
    line->second.clients.erase(place);
    line->second.wake_on_removal -= wait.wake_on_removal ? 1 : 0;
    if (line->second.clients.empty()) lines_[wait.db].erase(line);
  }
  if (wait.deadline) deadlines_.erase(*wait.deadline);
  if (wait.retry) retries_.erase(*wait.retry);
  if (waits_.empty()) keyspace_.notifier().SetListening(*this, false);
  client.waiting = Client::Waiting::kNo;
}

void Blocking::Finish(Client& client) {
  Forget(client);
  if (client.session != nullptr) client.session->OnUnblocked();
  client.last_active = clients_.clock().WallMillis();
  clients_.Wrote(client);
  clients_.Resume(client);
}

bool Blocking::TimeOut(Client& client) {
  if (!IsBlocked(client)) return false;
  Wait& wait = waits_[&client];
  if (wait.command != nullptr) {
    ++wait.command->stats.calls;
    ++dispatcher_.stats().commands;
    client.reveals_data = true;
  }
  const size_t mark = client.reply.Mark();
  std::exchange(wait.on_timeout, nullptr)(client);
  if (client.reply_mode == Client::ReplyMode::kOff) client.reply.buffer().Truncate(mark);
  Finish(client);
  return true;
}

bool Blocking::Fail(Client& client, std::string_view error) {
  if (!IsBlocked(client)) return false;
  Wait& wait = waits_[&client];
  if (wait.command != nullptr) ++wait.command->stats.failed;
  wait.on_timeout = [&](Client& waiter) { dispatcher_.ReplyError(waiter, error); };
  return TimeOut(client);
}

void Blocking::FailAll(std::string_view error) {
  while (!waits_.empty()) Fail(*waits_.begin()->first, error);
}

void Blocking::OnKeyChanged(int db, std::string_view key) {
  const auto line = lines_[db].find(key);
  if (line != lines_[db].end() && !std::exchange(line->second.ready, true))
    ready_.emplace_back(db, key);
}

void Blocking::OnTableReplaced(int db, const KeyTable&, const KeyTable&) {
  for (const auto& [key, line] : lines_[db]) OnKeyChanged(db, key);
}

void Blocking::ServeEachReady() {
  // Not in the middle of a script, nor of the command that loads an AOF.
  if (keyspace_.notifier().journal().in_unit()) return;
  // Serving one key can make another ready, as BLMOVE does.
  while (!ready_.empty()) {
    for (const auto& [db, key] : std::exchange(ready_, {})) Serve(db, key);
  }
}

void Blocking::Serve(int db, const std::string& key) {
  const auto found = lines_[db].find(key);
  if (found == lines_[db].end()) return;
  Line& line = found->second;
  line.ready = false;
  // The line goes with its last client, and one that blocks again stays where it is.
  auto next = line.clients.begin();
  for (size_t left = line.clients.size(); left > 0; --left) {
    const Entry* entry = keyspace_.database(db).Peek(key);
    if (entry == nullptr && line.wake_on_removal == 0) return;
    Client& client = **next++;
    const Wait& wait = waits_[&client];
    const bool worth_trying =
        wait.wake_on_removal || (entry != nullptr && entry->type() == wait.type);
    if (worth_trying) Retry(client);
  }
}

void Blocking::Retry(Client& client) {
  if (client.connection->closing()) return;
  const Wait& wait = waits_[&client];
  Dispatcher::Block again;
  if (client.session != nullptr) client.session->BeforeRetry();
  dispatcher_.Retry(client, *wait.command, wait.request.args(), again);
  again ? ScheduleRetry(client, again->retry_after_millis) : Finish(client);
  if (client.session != nullptr) client.session->AfterRetry();
}

void Blocking::ScheduleRetry(Client& client, std::optional<int64_t> after_millis) {
  std::optional<Deadlines::iterator>& retry = waits_[&client].retry;
  if (retry) retries_.erase(*std::exchange(retry, std::nullopt));
  if (!after_millis) return;
  const Millis delay(std::min(*after_millis, kMaxTimeoutMillis));
  retry = retries_.emplace(clients_.clock().Now() + delay, &client);
  if (*retry == retries_.begin()) retry_timer_.After(delay, [this] { OnRetryTimer(); });
}

void Blocking::OnRetryTimer() {
  constexpr int64_t kHeldRetryMillis = 100;
  const MonoTime now = clients_.clock().Now();
  while (!retries_.empty() && retries_.begin()->first <= now) {
    Client& client = *retries_.begin()->second;
    // The command may write, which it must not while the node holds back its own changes, as
    // during CLIENT PAUSE or a switchover.
    const bool held = !keyspace_.removes_expired();
    ScheduleRetry(client, held ? std::optional(kHeldRetryMillis) : std::nullopt);
    if (!held) Retry(client);
  }
  if (!retries_.empty())
    retry_timer_.After(retries_.begin()->first - now, [this] { OnRetryTimer(); });
}

void Blocking::RetryAll(FunctionRef<bool(std::string_view key)> wanted) {
  std::vector<Client*> concerned;
  for (const auto& [client, wait] : waits_) {
    const auto is_wanted = [wanted](const auto& place) { return wanted(place.first->first); };
    if (std::any_of(wait.places.begin(), wait.places.end(), is_wanted)) concerned.push_back(client);
  }
  for (Client* client : concerned) Retry(*client);
}

void Blocking::SetTimer() {
  if (!deadlines_.empty())
    timer_.After(deadlines_.begin()->first - clients_.clock().Now(), [this] { OnTimer(); });
}

void Blocking::OnTimer() {
  const MonoTime now = clients_.clock().Now();
  while (!deadlines_.empty() && deadlines_.begin()->first <= now)
    TimeOut(*deadlines_.begin()->second);
  SetTimer();
}

size_t Blocking::KeyCount(bool only_wake_on_removal) const {
  size_t count = 0;
  for (const Lines& lines : lines_) {
    for (const auto& [key, line] : lines)
      count += !only_wake_on_removal || line.wake_on_removal > 0 ? 1 : 0;
  }
  return count;
}

}  // namespace redoubt
