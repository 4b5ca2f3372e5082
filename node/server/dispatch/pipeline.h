// Runs what the clients have sent, in batches that cross connections:
//
//   parse and hash each first key -> prefetch buckets, then entries, then contents -> execute in
//   order
//
// so that the cache misses of a whole batch overlap. Parsing ahead consumes nothing: a request that
// turns out not to be due, because its client blocked, is simply parsed again later.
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

class Pipeline {
 public:
  struct Replayed {
    // The whole commands at the front of the input, which have run or were queued by MULTI.
    size_t consumed = 0;
    // Those of them up to the last point outside a transaction; 0 if there is no such point.
    size_t committed = 0;
    // A protocol error at `consumed`, or what `on_error` returned for the command there.
    Status status;
  };
  // A replayed command failed. An error stops the replay.
  using OnError = FunctionRef<Status(Args command, std::string_view error)>;

  Pipeline(Reactor& reactor, Keyspace& keyspace, const CommandTable& table, Clients& clients,
           Dispatcher& dispatcher, Blocking& blocking);
  ~Pipeline();

  // The turn's step: runs every client that has input and is not waiting.
  void Run();
  // Applies a master's stream or an AOF for a client that replays. Its replies, which need a buffer
  // of their own, are dropped. The next call's input starts at `consumed`.
  Replayed Replay(Client& client, std::string_view input, OnError on_error);

 private:
  struct Batch;
  class Borrowed;

  void Gather(Batch& batch, Client& client);
  // From an I/O thread's note, or else by ParseOne.
  RequestParser::Outcome TakeOne(Batch& batch, Client& client, std::string_view input,
                                 int64_t max_bulk_bytes);
  RequestParser::Outcome ParseOne(Batch& batch, Client& client, std::string_view input,
                                  const RequestLimits& limits);
  void Enqueue(Batch& batch, Client& client, std::string_view bytes, size_t first_arg,
               const uint64_t* hash_of_first);
  void Execute(Batch& batch);
  void RefuseMalformed(Client& client);

  Reactor& reactor_;
  Keyspace& keyspace_;
  const CommandTable& table_;
  Clients& clients_;
  Dispatcher& dispatcher_;
  Blocking& blocking_;
  // More than one is in use only while a command runs a nested turn or a replay.
  std::vector<std::unique_ptr<Batch>> spare_batches_;
};

}  // namespace redoubt
