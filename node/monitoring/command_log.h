// COMMANDLOG: the latest commands that were slow, had a large request, or had a large reply.
// SLOWLOG is the older name for the first of these three logs.
//
// Thread: the reactor's.
#pragma once

#include <deque>
#include <string>
#include <vector>

#include "node/engine/dispatch/dispatcher.h"

namespace redoubt {

class CommandLog : private CommandObserver, private SizeObserver {
 public:
  CommandLog(const Clock& clock, Config& config, CommandTable& table, Dispatcher& dispatcher);

  // Each serves both SLOWLOG and COMMANDLOG.
  Status Get(CommandContext& ctx, ArgParser& args);
  Status Length(CommandContext& ctx, ArgParser& args);
  Status Reset(CommandContext& ctx, ArgParser& args);

 private:
  struct Record {
    int64_t id;
    int64_t unix_seconds;
    int64_t amount;  // Microseconds or bytes.
    std::vector<std::string> words;
    std::string client_address;
    std::string client_name;
  };
  struct Log {
    void Trim();

    const int64_t& max_length;
    std::deque<Record> records;  // Newest first.
    int64_t next_id = 0;
  };

  void OnCommand(Client& client, const Command& command, Args args, uint64_t nanos, bool) override;
  void OnLargeRequest(Client& client, const Command& command, Args args, size_t bytes) override;
  void OnLargeReply(Client& client, const Command& command, Args args, size_t bytes) override;
  void Add(Log& log, const Client& client, const Command& command, Args args, uint64_t amount);
  // Takes the last argument, which names the log unless the command is SLOWLOG.
  Result<Log*> ReadLog(const CommandContext& ctx, ArgParser& args);

  const Clock& clock_;
  Log slow_;
  Log large_requests_;
  Log large_replies_;
};

}  // namespace redoubt
