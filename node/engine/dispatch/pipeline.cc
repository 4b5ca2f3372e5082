#include "node/engine/dispatch/pipeline.h"

#include <algorithm>

#include "common/log.h"
#include "node/engine/clients/clients.h"
#include "node/engine/dispatch/blocking.h"
#include "node/engine/dispatch/dispatcher.h"
#include "node/engine/dispatch/request_notes.h"
#include "node/keyspace/lookup_prefetch.h"

namespace redoubt {
namespace {

constexpr size_t kKeptArguments = 1 << 14;
// A client that is woken runs again in the same turn, but two may wake each other without end.
constexpr int kRoundsPerTurn = 4;
// How much longer a master's stream may run in a turn than all the clients did.
constexpr uint64_t kStreamWeight = 4;

using Outcome = RequestParser::Outcome;

bool MayRun(const Client& client) {
  return client.waiting == Client::Waiting::kNo && !client.quitting && !client.executing &&
         !client.connection->closing();
}

void YieldIfMoreWaits(Client& client) {
  Connection& connection = *client.connection;
  if (MayRun(client) && !connection.input().empty()) connection.Yield(connection.input().size());
}

// A web page can make a browser send us a request whose body would be taken for commands.
bool LooksLikeHttp(Args args) {
  return EqualsIgnoreCase(args[0], "post") || EqualsIgnoreCase(args[0], "host:");
}

}  // namespace

struct Pipeline::Batch {
  struct Item : Lookup {
    Client* client;
    Command* command;
    std::string_view bytes;
    size_t first_arg;
    size_t arg_count;
  };

  bool full() const { return items.size() >= kLookupsAtOnce; }
  void Prefetch() const {
    PrefetchLookups<Item>(items, [this](size_t index) { return ArgsOf(items[index]); });
  }
  Args ArgsOf(const Item& item) const {
    return {parsed.views.data() + item.first_arg, item.arg_count};
  }
  void Hint(Keyspace& keyspace, const Item& item) const {
    // A script's key gets no hint, because a slow script's input may move while it runs.
    const int key = item.table != nullptr ? item.command->first_key : 0;
    keyspace.HintHash(key != 0 ? ArgsOf(item)[key] : "", item.hash);
  }
  void Clear() {
    items.clear();
    stale = false;
    parsed.Clear();
    if (parsed.views.capacity() > kKeptArguments) parsed.views.shrink_to_fit();
  }

  std::vector<Item> items;
  ParsedArgs parsed;
  std::vector<Client*> runnable;
  // The input into which the items point has moved, and their requests may have run elsewhere.
  bool stale = false;
};

class Pipeline::Borrowed {
 public:
  explicit Borrowed(Pipeline& owner) : spares_(owner.spare_batches_) {
    if (spares_.empty()) spares_.push_back(std::make_unique<Batch>());
    batch_ = std::move(spares_.back());
    spares_.pop_back();
  }
  ~Borrowed() { spares_.push_back(std::move(batch_)); }
  Batch& operator*() const { return *batch_; }

 private:
  std::vector<std::unique_ptr<Batch>>& spares_;
  std::unique_ptr<Batch> batch_;
};

Pipeline::Pipeline(Reactor& reactor, Keyspace& keyspace, const CommandTable& table,
                   Clients& clients, Dispatcher& dispatcher, Blocking& blocking)
    : reactor_(reactor),
      keyspace_(keyspace),
      table_(table),
      clients_(clients),
      dispatcher_(dispatcher),
      blocking_(blocking),
      turn_batch_(std::make_unique<Batch>()) {}

Pipeline::~Pipeline() = default;

inline void Pipeline::Enqueue(Batch& batch, Client& client, std::string_view bytes,
                              size_t first_arg, const uint64_t* hash_of_first) {
  const Args args = Args(batch.parsed.views).subspan(first_arg);
  Command* command = args.empty() ? nullptr : table_.Resolve(args);
  if (command == nullptr && !args.empty() && client.replays()) [[unlikely]]
    command = table_.ResolveRenamed(args);
  Lookup lookup;
  if (const int key = command != nullptr ? command->likely_key : 0;
      key != 0 && key < std::ssize(args)) {
    lookup = {&keyspace_.database(client.db).table().keys().table(),
              hash_of_first != nullptr && key == 1 ? *hash_of_first : HashKey(args[key])};
  }
  batch.items.push_back({lookup, &client, command, bytes, first_arg, args.size()});
}

inline Outcome Pipeline::ParseOne(Batch& batch, Client& client, std::string_view input,
                                  const RequestLimits& limits) {
  const size_t first_arg = batch.parsed.views.size();
  const Outcome outcome = client.parser.Parse(input, limits, batch.parsed);
  if (outcome.kind == Outcome::kComplete)
    Enqueue(batch, client, input.substr(0, outcome.bytes), first_arg, nullptr);
  return outcome;
}

inline Outcome Pipeline::TakeOne(Batch& batch, Client& client, std::string_view input,
                                 int64_t max_bulk_bytes) {
  if (std::string_view& notes = client.connection->notes();
      !notes.empty() && client.authenticated) {
    const size_t first_arg = batch.parsed.views.size();
    if (const auto note = TakeRequestNote(notes, input, batch.parsed.views)) {
      Enqueue(batch, client, input.substr(0, note->bytes), first_arg, &note->hash);
      return {Outcome::kComplete, note->bytes};
    }
  }
  return ParseOne(batch, client, input,
                  {.max_bulk_bytes = max_bulk_bytes, .authenticated = client.authenticated});
}

void Pipeline::Run() { RunClients(*turn_batch_); }

void Pipeline::RunWhileBusy() {
  turn_batch_->stale = true;
  const Borrowed borrowed(*this);
  RunClients(*borrowed);
}

void Pipeline::RunClients(Batch& batch) {
  // A timer, such as expiry, may have changed a key that somebody waits for.
  blocking_.ServeReady();
  clients_nanos_ = 0;
  for (int round = 0; clients_.TakeRunnable(batch.runnable); ++round) {
    for (Client* client : batch.runnable)
      round < kRoundsPerTurn ? Gather(batch, *client) : YieldIfMoreWaits(*client);
    Execute(batch);
    batch.runnable.clear();
  }
}

void Pipeline::Gather(Batch& batch, Client& client) {
  const int64_t max_bulk =
      std::min<int64_t>(keyspace_.limits().proto_max_bulk_len, Entry::kMaxKeyBytes);
  Budget budget = kPerTurn;
  for (size_t ahead = 0; MayRun(client);) {
    const std::string_view input = client.connection->input().substr(ahead);
    if (input.empty()) return;
    const Outcome outcome = TakeOne(batch, client, input, max_bulk);
    if (outcome.kind == Outcome::kError && ahead == 0) return RefuseMalformed(client);
    if (outcome.kind == Outcome::kIncomplete) {
      // The parser's note of its progress holds only if this request is the next that it sees.
      if (ahead > 0) client.parser.Restart();
      return;
    }
    ahead += outcome.bytes;
    // What came before an error, or before AUTH, may change the limits that apply.
    if (batch.full() || outcome.kind == Outcome::kError || !client.authenticated) {
      if (!budget.Spend(Execute(batch))) return YieldIfMoreWaits(client);
      ahead = 0;
    }
  }
}

uint64_t Pipeline::Execute(Batch& batch) {
  if (batch.items.empty()) return 0;
  batch.Prefetch();
  dispatcher_.StartClock();
  const uint64_t started = dispatcher_.clock();
  Dispatcher::Block block;
  SessionLink* session = nullptr;
  for (const Batch::Item& item : batch.items) {
    if (batch.stale) [[unlikely]]
      break;
    Client& client = *item.client;
    // Once one of a client's requests is passed over, so are the rest, even if it is woken.
    if (!MayRun(client) || client.connection->input().data() != item.bytes.data()) [[unlikely]]
      continue;
    Args args = batch.ArgsOf(item);
    if (item.command == nullptr && !args.empty() && LooksLikeHttp(args)) [[unlikely]] {
      log::Warning(
          "Closing a client that speaks HTTP: a web page may be trying to reach this node");
      client.Dismiss("it speaks HTTP");
      continue;
    }
    if (client.session != nullptr || session != nullptr) [[unlikely]] {
      if (!PassSession(client, item.command, args, item.bytes.size(), session)) continue;
    }
    // A replica that is loading sends empty lines to show that it is alive.
    if (args.empty()) [[unlikely]]
      client.last_active = reactor_.clock().WallMillis();
    batch.Hint(keyspace_, item);
    if (!args.empty() && !dispatcher_.Execute(client, item.command, args,
                                              item.bytes[0] == '*' ? item.bytes : "", &block))
        [[unlikely]] {
      clients_.Postpone(client);
      continue;
    }
    client.connection->Consume(item.bytes.size());
    clients_.Wrote(client);
    if (block) [[unlikely]]
      blocking_.Block(client, *item.command, args, *std::exchange(block, std::nullopt));
    if (client.session != nullptr) [[unlikely]]
      client.session->AfterRequest(item.bytes.size());
    blocking_.ServeReady();
  }
  if (session != nullptr) session->EndRun();
  keyspace_.HintHash({}, 0);
  batch.Clear();
  const uint64_t nanos = dispatcher_.NanosSince(started);
  clients_nanos_ += nanos;
  return nanos;
}

bool Pipeline::PassSession(Client& client, const Command* command, Args& args, size_t bytes,
                           SessionLink*& latest) {
  if (client.session == nullptr) {
    std::exchange(latest, nullptr)->EndRun();
    return true;
  }
  latest = client.session;
  const SessionLink::Verdict verdict = latest->BeforeRequest(command, args, bytes);
  if (verdict == SessionLink::Verdict::kTaken) client.connection->Consume(bytes);
  if (verdict == SessionLink::Verdict::kPostpone) clients_.Postpone(client);
  return verdict == SessionLink::Verdict::kRun;
}

inline Command* Pipeline::ReplayedCommand(Command* command, Args args) const {
  const bool diverted = args.size() == 2 && args[0] == "PING" && ping_command_ != nullptr &&
                        args[1].starts_with(ping_prefix_);
  return diverted ? ping_command_ : command;
}

void Pipeline::RefuseMalformed(Client& client) {
  log::Verbose("Closing client {}: {}", client.id, client.parser.error());
  dispatcher_.ReplyError(client, "ERR " + client.parser.error());
  client.quitting = true;
  clients_.Wrote(client);
}

Pipeline::Replayed Pipeline::ReplayTurn(Client& client, std::string_view input, OnError on_error) {
  // One share of batches is about a millisecond of quick commands.
  const auto extra_nanos = static_cast<int64_t>(clients_nanos_ * kStreamWeight);
  const int64_t shares = 2 + extra_nanos / 1'000'000;
  return ReplayWithin({kPerTurn.batches * shares, kPerTurn.nanos + extra_nanos}, client, input,
                      on_error);
}

Pipeline::Replayed Pipeline::ReplayWithin(Budget budget, Client& client, std::string_view input,
                                          OnError on_error) {
  const Borrowed borrowed(*this);
  Batch& batch = *borrowed;
  Replayed done;
  for (Outcome outcome{Outcome::kComplete};
       outcome.kind == Outcome::kComplete && done.status.ok() && !done.yielded;) {
    for (size_t at = done.consumed; outcome.kind == Outcome::kComplete && !batch.full();
         at += outcome.bytes) {
      outcome = ParseOne(batch, client, input.substr(at), {.max_bulk_bytes = Entry::kMaxKeyBytes});
    }
    batch.Prefetch();
    dispatcher_.StartClock();
    const uint64_t started = dispatcher_.clock();
    for (const Batch::Item& item : batch.items) {
      const Args args = batch.ArgsOf(item);
      batch.Hint(keyspace_, item);
      client.reply.buffer().Clear();
      if (!args.empty())
        dispatcher_.Execute(client, ReplayedCommand(item.command, args), args,
                            item.bytes[0] == '*' ? item.bytes : "", nullptr);
      if (const std::string_view reply = client.reply.buffer().view(); reply.starts_with('-'))
          [[unlikely]] {
        done.status = on_error(args, reply.substr(1, reply.size() - 3));
        if (!done.status.ok()) break;
      }
      done.consumed += item.bytes.size();
      if (client.transaction == nullptr) done.committed = done.consumed;
      blocking_.ServeReady();
    }
    keyspace_.HintHash({}, 0);
    batch.Clear();
    if (outcome.kind == Outcome::kError && done.status.ok())
      done.status = ErrorText{client.parser.error()};
    done.yielded =
        outcome.kind == Outcome::kComplete && !budget.Spend(dispatcher_.NanosSince(started));
  }
  return done;
}

}  // namespace redoubt
