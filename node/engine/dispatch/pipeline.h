// Runs what the clients have sent, in batches that cross connections:
//
//   parse and hash each first key -> prefetch buckets, then entries, then contents -> execute in
//   order
//
// so that the cache misses of a whole batch overlap. Parsing ahead consumes nothing: a request that
// turns out not to be due, because its client blocked, is simply parsed again later.
//
// Each client has a budget in each turn. One that has spent it yields, and goes on in the next.
// Thread: the reactor's.
#pragma once

#include <memory>
#include <vector>

#include "common/function_ref.h"
#include "common/resp/request_parser.h"
#include "common/result.h"

namespace redoubt {

class Blocking;
class Clients;
class CommandTable;
class Dispatcher;
class Keyspace;
class Reactor;
struct Client;
struct Command;
class SessionLink;

class Pipeline {
 public:
  struct Replayed {
    // The whole commands at the front of the input, which have run or were queued by MULTI.
    size_t consumed = 0;
    // Those of them up to the last point outside a transaction; 0 if there is no such point.
    size_t committed = 0;
    // A protocol error at `consumed`, or what `on_error` returned for the command there.
    Status status;
    // The turn's budget ran out, perhaps before the input did.
    bool yielded = false;
  };
  // A replayed command failed. An error stops the replay.
  using OnError = FunctionRef<Status(Args command, std::string_view error)>;

  Pipeline(Reactor& reactor, Keyspace& keyspace, const CommandTable& table, Clients& clients,
           Dispatcher& dispatcher, Blocking& blocking);
  ~Pipeline();

  // The turn's step: runs every client that has input and is not waiting.
  void Run();
  // The same for a busy turn. It drops the rest of the batch that the slow command belongs to, so
  // that command has to mark every client runnable when it becomes busy, and its own when it ends.
  void RunWhileBusy();
  // Applies a master's stream or an AOF for a client that replays. Its replies, which need a buffer
  // of their own, are dropped. The next call's input starts at `consumed`.
  Replayed Replay(Client& client, std::string_view input, OnError on_error) {
    return ReplayWithin(kUnlimited, client, input, on_error);
  }
  // The same, for one turn of a master's stream. Its budget grows with the time that the clients
  // took in the turn before, so that readers cannot make a replica fall behind.
  Replayed ReplayTurn(Client& client, std::string_view input, OnError on_error);
  // A replayed PING whose argument starts with `prefix` runs `command` in the place of PING.
  void DivertPings(std::string_view prefix, Command& command) {
    ping_prefix_ = prefix;
    ping_command_ = &command;
  }

 private:
  struct Batch;
  class Borrowed;
  struct Budget {
    // Charges one batch, and returns false if nothing is left.
    bool Spend(uint64_t batch_nanos) {
      nanos -= static_cast<int64_t>(batch_nanos);
      return --batches > 0 && nanos > 0;
    }

    int64_t batches;
    int64_t nanos;
  };
  static constexpr Budget kUnlimited{INT64_MAX, INT64_MAX};
  // A client may run 1,024 requests in a turn, or fewer if they are slow.
  static constexpr Budget kPerTurn{32, 5'000'000};

  void RunClients(Batch& batch);
  Replayed ReplayWithin(Budget budget, Client& client, std::string_view input, OnError on_error);
  void Gather(Batch& batch, Client& client);
  // Takes the next request from an I/O thread's note if there is one, and otherwise parses it.
  RequestParser::Outcome TakeOne(Batch& batch, Client& client, std::string_view input,
                                 int64_t max_bulk_bytes);
  RequestParser::Outcome ParseOne(Batch& batch, Client& client, std::string_view input,
                                  const RequestLimits& limits);
  void Enqueue(Batch& batch, Client& client, std::string_view bytes, size_t first_arg,
               const uint64_t* hash_of_first);
  // Returns the nanoseconds that it took.
  uint64_t Execute(Batch& batch);
  // Called for each request of a session, and for the first other one that follows it. `latest` is
  // the session of the request before, if it had one. False if the request is not to run now.
  bool PassSession(Client& client, const Command* command, Args& args, size_t bytes,
                   SessionLink*& latest);
  Command* ReplayedCommand(Command* command, Args args) const;
  void RefuseMalformed(Client& client);

  Reactor& reactor_;
  Keyspace& keyspace_;
  const CommandTable& table_;
  Clients& clients_;
  Dispatcher& dispatcher_;
  Blocking& blocking_;
  std::string_view ping_prefix_;
  Command* ping_command_ = nullptr;
  std::unique_ptr<Batch> turn_batch_;
  // Busy turns and replays borrow these, as they may run inside a command of the turn's batch.
  std::vector<std::unique_ptr<Batch>> spare_batches_;
  // What the clients' commands took in the latest turn.
  uint64_t clients_nanos_ = 0;
};

}  // namespace redoubt
