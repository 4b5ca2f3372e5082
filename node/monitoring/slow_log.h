// SLOWLOG: the latest commands that ran for longer than `slowlog-log-slower-than`.
//
// Thread: the reactor's.
#pragma once

#include <deque>
#include <string>
#include <vector>

#include "node/engine/dispatch/dispatcher.h"

namespace redoubt {

class SlowLog : private CommandObserver {
 public:
  SlowLog(const Clock& clock, Config& config, CommandTable& table, Dispatcher& dispatcher);

  Status Get(CommandContext& ctx, ArgParser& args);
  Status Length(CommandContext& ctx, ArgParser& args);
  Status Reset(CommandContext& ctx, ArgParser& args);

 private:
  struct Record {
    int64_t id;
    int64_t unix_seconds;
    int64_t micros;
    std::vector<std::string> words;
    std::string client_address;
    std::string client_name;
  };

  void OnCommand(Client& client, const Command& command, Args args, uint64_t nanos, bool) override;
  void Trim();

  const Clock& clock_;
  const int64_t& max_length_;
  std::deque<Record> records_;  // Newest first.
  int64_t next_id_ = 0;
};

}  // namespace redoubt
