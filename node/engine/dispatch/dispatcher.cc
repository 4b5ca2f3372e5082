#include "node/engine/dispatch/dispatcher.h"

#include <algorithm>
#include <bit>

#include "node/engine/config/config.h"

namespace redoubt {
namespace {

// Commands see a wall clock at most this stale, which saves reading it for each.
constexpr uint64_t kMaxStaleNanos = 50'000;
constexpr size_t kMaxErrorCodes = 128;
constexpr size_t kMaxErrorCodeBytes = 32;

bool IsExec(const Command& command) { return (command.spec.flags & kRunsTransaction) != 0; }

bool IsScripting(const Command& command) { return (command.categories & acl::kScripting) != 0; }

void Enqueue(Client& client, Command& command, Args args, uint32_t flags) {
  Transaction& transaction = *client.transaction;
  client.reply.Simple("QUEUED");
  if (transaction.aborted) return;
  transaction.commands.push_back({&command, OwnedArgs(args)});
  transaction.bytes +=
      sizeof(Transaction::Queued) + transaction.commands.back().request.MemoryUsage();
  transaction.any_flags |= flags;
  transaction.all_flags &= flags;
}

// CLIENT REPLY: drops what was written after `mark`, if it is not wanted.
void ApplyReplyMode(Client& client, Client::ReplyMode before, size_t mark) {
  using enum Client::ReplyMode;
  if (before != kOn && client.reply_mode != kOn) client.reply.buffer().Truncate(mark);
  if (client.reply_mode == kSkip) client.reply_mode = kOn;
  if (client.reply_mode == kSkipNext) client.reply_mode = kSkip;
}

}  // namespace

Dispatcher::Dispatcher(Keyspace& keyspace, Config& config, Delegate& delegate)
    : keyspace_(keyspace), track_latency_(config.Flag("latency-tracking")), delegate_(delegate) {}

void Dispatcher::SetGuard(Guard::Stage stage, Guard* guard) {
  const auto index = static_cast<size_t>(stage);
  guards_[index] = guard;
  const bool active = guard != nullptr && !suspended_[index];
  active_guards_ = active ? active_guards_ | 1U << index : active_guards_ & ~(1U << index);
}

void Dispatcher::SetSuspended(Guard::Stage stage, bool suspended) {
  const auto index = static_cast<size_t>(stage);
  suspended_[index] = suspended;
  SetGuard(stage, guards_[index]);
}

void Dispatcher::Observe(CommandObserver& observer, std::optional<uint64_t> min_nanos) {
  std::erase_if(observers_, [&](const Observer& other) { return other.observer == &observer; });
  if (min_nanos) observers_.push_back({&observer, *min_nanos});
  observed_from_nanos_ = UINT64_MAX;
  for (const Observer& each : observers_)
    observed_from_nanos_ = std::min(observed_from_nanos_, each.min_nanos);
}

void Dispatcher::ObserveSizes(SizeObserver& observer, size_t request_bytes, size_t reply_bytes) {
  size_observer_ = &observer;
  large_request_bytes_ = request_bytes;
  large_reply_bytes_ = reply_bytes;
}

Status Dispatcher::Admit(Request& request) {
  if (request.client.replays()) return Ok();
  for (uint32_t stages = active_guards_; stages != 0 && !request.postponed; stages &= stages - 1) {
    REDOUBT_TRY(AdmitAt(static_cast<Guard::Stage>(std::countr_zero(stages)), request));
  }
  return Ok();
}

Status Dispatcher::AdmitAt(Guard::Stage stage, Request& request) {
  Guard* guard = guards_[static_cast<size_t>(stage)];
  return guard != nullptr && !request.client.replays() ? guard->Admit(request) : Ok();
}

inline uint32_t Dispatcher::FlagsOf(const Client& client, const Command& command, Args args) const {
  if (IsScripting(command) && (active_guards_ != 0 || client.transaction != nullptr)) [[unlikely]]
    return delegate_.ScriptFlagsOf(command, args);
  if (client.transaction == nullptr || !IsExec(command)) [[likely]]
    return command.spec.flags;
  constexpr uint32_t kOfAny = kWrite | kReadOnly | kDenyOom | kMayReplicate | kNoAsyncLoading;
  constexpr uint32_t kOfAll = kLoading | kStale;
  const Transaction& queued = *client.transaction;
  return (command.spec.flags | (queued.any_flags & kOfAny)) & (queued.all_flags | ~kOfAll);
}

inline Status Dispatcher::Screen(Request& request) {
  const Client& client = request.client;
  if (!client.authenticated && !client.replays() && (request.flags & kNoAuth) == 0) [[unlikely]] {
    return ErrorText{"NOAUTH Authentication required."};
  }
  if (client.transaction != nullptr && (request.flags & kNoMulti) != 0) [[unlikely]] {
    return ErrorText{"ERR Command not allowed inside a transaction"};
  }
  if (client.subscribed && !client.reply.resp3() && (request.flags & kWhileSubscribed) == 0)
      [[unlikely]] {
    return Error(
        "ERR Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are "
        "allowed in this context",
        request.command.spec.name);
  }
  return active_guards_ == 0 ? Ok() : Admit(request);
}

inline void Dispatcher::RefreshTime() {
  // Inside a unit the time must stand still, even if other clients are answered meanwhile.
  if (cycles_.Nanos(time_set_at_, clock_) - 1 < kMaxStaleNanos ||
      keyspace_.notifier().journal().in_unit())
    return;
  time_set_at_ = clock_;
  keyspace_.SetTime(keyspace_.clock().WallMillis());
}

bool Dispatcher::Execute(Client& client, Command* command, Args args, std::string_view encoded,
                         Block* block) {
  RefreshTime();
  client.last_active = keyspace_.now();
  client.last_command = command;
  const Client::ReplyMode mode = client.reply_mode;
  size_t mark = client.reply.Mark();

  if (const Status well_formed = CommandTable::Check(command, args); !well_formed.ok())
      [[unlikely]] {
    Refuse(client, command, well_formed);
  } else {
    Request request{client, *command, args, FlagsOf(client, *command, args),
                    Request::Origin::kClient};
    const Status admitted = Screen(request);
    if (encoded.size() >= large_request_bytes_ && admitted.ok() && !request.postponed) [[unlikely]]
      size_observer_->OnLargeRequest(client, *command, args, encoded.size());
    if (!admitted.ok()) [[unlikely]] {
      Refuse(client, command, admitted);
    } else if (request.postponed) [[unlikely]] {
      return false;
    } else if (client.transaction != nullptr && (request.flags & kNotQueued) == 0) [[unlikely]] {
      Enqueue(client, *command, args, request.flags);
    } else if (IsScripting(*command) || client.transaction != nullptr) [[unlikely]] {
      mark -= std::min(mark, RunScripts(client, *command, args, block));
    } else {
      RunAsUnit(client, *command, args, encoded, block);
    }
  }
  if (client.reply_mode != Client::ReplyMode::kOn) [[unlikely]]
    ApplyReplyMode(client, mode, mark);
  if (!client.deferred_pushes.empty()) [[unlikely]]
    client.reply.buffer().Append(std::exchange(client.deferred_pushes, {}));
  return true;
}

void Dispatcher::Retry(Client& client, Command& command, Args args, Block& block) {
  StartClock();
  RefreshTime();
  const size_t mark = client.reply.Mark();
  Request request{client, command, args, command.spec.flags, Request::Origin::kWakeUp};
  if (const Status admitted = Admit(request); admitted.ok()) {
    RunAsUnit(client, command, args, {}, &block);
  } else {
    Refuse(client, &command, admitted);
  }
  if (client.reply_mode == Client::ReplyMode::kOff) client.reply.buffer().Truncate(mark);
  client.reply.buffer().Append(std::exchange(client.deferred_pushes, {}));
}

void Dispatcher::Refuse(Client& client, Command* command, const Status& cause) {
  if (command != nullptr) ++command->stats.rejected;
  if (command == nullptr || !IsExec(*command)) {
    if (client.transaction != nullptr) client.transaction->aborted = true;
    return ReplyError(client, cause.message());
  }
  delegate_.DiscardTransaction(client);
  // A client that follows redirections has to see these as they are.
  for (const std::string_view code :
       {"MOVED ", "CROSSSLOT ", "TRYAGAIN ", "CLUSTERDOWN ", "REDIRECT "}) {
    if (cause.message().starts_with(code)) return ReplyError(client, cause.message());
  }
  const std::string_view reason =
      cause.message().substr(cause.message().starts_with("ERR ") ? 4 : 0);
  ReplyError(client, fmt::format("EXECABORT Transaction discarded because of: {}", reason));
}

inline void Dispatcher::RunAsUnit(Client& client, Command& command, Args args,
                                  std::string_view encoded, Block* block) {
  Journal& effects = keyspace_.notifier().journal();
  const Keyspace::Caller outer = std::exchange(
      keyspace_.caller(), {client.replays(), client.no_touch, client.session != nullptr});
  client.executing = true;
  effects.BeginUnit();
  Run(client, command, args, encoded, block, clock_);
  effects.EndUnit();
  client.executing = false;
  keyspace_.caller() = outer;
}

// For a script, or an EXEC that may hold one. A slow script's busy turns end all views into the
// input, and may send earlier output; this returns how many bytes they sent.
size_t Dispatcher::RunScripts(Client& client, Command& command, Args args, Block* block) {
  constexpr size_t kKeptBytes = 64 << 10;
  const auto sent = [connection = client.connection] {
    return connection != nullptr ? connection->output_position() - connection->output().size() : 0;
  };
  const uint64_t sent_before = sent();
  OwnedArgs request = std::move(spare_request_);
  request.Assign(args);
  RunAsUnit(client, command, request.args(), {}, block);
  if (request.MemoryUsage() <= kKeptBytes) spare_request_ = std::move(request);
  return sent() - sent_before;
}

void Dispatcher::Call(Client& client, Command& command, Args args) {
  Run(client, command, args, {}, nullptr, CycleClock::Now());
}

void Dispatcher::Run(Client& client, Command& command, Args args, std::string_view encoded,
                     Block* block, uint64_t started) {
  const int db = client.db;
  CommandContext ctx(keyspace_, keyspace_.database(db), client.reply, command.spec, args, &client,
                     command.receiver, block);
  ArgParser parser(args.subspan(command.parent != nullptr ? 2 : 1));
  client.reveals_data |= command.reveals_data;
  const size_t mark = client.reply.Mark();
  const Status status = command.spec.handler(ctx, parser);
  if (!status.ok()) [[unlikely]] {
    // A slow script may have sent earlier output, and so moved the mark.
    if (!IsScripting(command) && mark < client.reply.Mark()) client.reply.buffer().Truncate(mark);
    ++command.stats.failed;
    ReplyError(client, status.message());
  }
  if (Journal& effects = keyspace_.notifier().journal();
      effects.enabled() && ctx.replicates_verbatim()) {
    encoded.empty() ? effects.Append(db, args) : effects.AppendEncoded(db, encoded);
  }

  clock_ = CycleClock::Now();
  const uint64_t nanos = cycles_.Nanos(started, clock_);
  command.stats.nanos += nanos;
  if (block != nullptr && block->has_value()) [[unlikely]] {
    for (const Observer& each : observers_) {
      if (each.min_nanos == 0) each.observer->OnBlocked(client, command, args);
    }
    return;
  }
  ++command.stats.calls;
  ++stats_.commands;
  if (track_latency_) {
    if (command.stats.latency == nullptr) [[unlikely]]
      command.stats.latency = std::make_unique<LatencyHistogram>();
    command.stats.latency->Record(nanos);
  }
  const size_t reply_bytes = client.reply.Mark() - mark;
  if (nanos < observed_from_nanos_ && reply_bytes < large_reply_bytes_) [[likely]]
    return;
  // Here too, a slow script may have moved the mark.
  reply_bytes_ = mark <= client.reply.Mark() ? reply_bytes : 0;
  if (reply_bytes_ >= large_reply_bytes_)
    size_observer_->OnLargeReply(client, command, args, reply_bytes_);
  for (const Observer& each : observers_) {
    if (nanos >= each.min_nanos)
      each.observer->OnCommand(client, command, args, nanos, !status.ok());
  }
}

void Dispatcher::ReplyError(Client& client, std::string_view error) {
  client.reply.Error(error);
  CountError(error);
}

void Dispatcher::CountError(std::string_view error) {
  ++stats_.errors;
  const size_t length = error.substr(0, kMaxErrorCodeBytes + 1).find(' ');
  const std::string_view code = length != error.npos ? error.substr(0, length) : "ERR";
  if (const auto known = stats_.errors_by_code.find(code); known != stats_.errors_by_code.end()) {
    ++known->second;
  } else if (stats_.errors_by_code.size() < kMaxErrorCodes) {
    stats_.errors_by_code.emplace(code, 1);
  }
}

}  // namespace redoubt
