// Takes one parsed request through the guards to its handler, and accounts for it.
//
// Guards and observers are switched on only while they have something to do, so a node with no
// replica, memory limit or monitor pays for none of them.
// Thread: the reactor's.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <vector>

#include "common/cycle_clock.h"
#include "common/string_map.h"
#include "node/commands/command_table.h"
#include "node/commands/context.h"
#include "node/engine/clients/client.h"

namespace redoubt {

class Config;

struct Request {
  enum class Origin : uint8_t {
    // Straight from a connection, to be run or queued. Only these may be postponed or evict.
    kClient,
    // A blocked command that runs again.
    kWakeUp,
    // Queued earlier and now run by EXEC; only the ACL stage is asked again.
    kTransaction,
    kScript,
    // redis.acl_check_cmd: only the ACL stage is asked, and nothing will run, so nothing is logged.
    kInquiry,
  };

  Client& client;
  Command& command;
  Args args;
  // The command's flags; for EXEC, those of what it will run.
  uint32_t flags;
  Origin origin;
  // A guard sets this, and returns Ok, to put the command off until Clients::ResumePostponed.
  bool postponed = false;
};

class Guard {
 public:
  // The order in which guards are asked, which is that of Redis's errors.
  enum class Stage : uint8_t {
    kAcl,
    kCluster,
    // It refuses nothing, but makes room before kMemory judges the request.
    kEviction,
    kMemory,
    kDisk,
    kReplication,
    kLoading,
    kBusy,
    kPause,
    kSwitchover,
    kShutdown,
    kSnapshot,
    kCount
  };

  virtual ~Guard() = default;
  // An error is the reply. Not asked for a client that replays.
  virtual Status Admit(Request& request) = 0;
};

class CommandObserver {
 public:
  virtual ~CommandObserver() = default;
  // After the command, also one inside a transaction or a script; not if it blocked.
  virtual void OnCommand(Client& client, const Command& command, Args args, uint64_t nanos,
                         bool failed) = 0;
  // In its place, each time that the command blocks. Only for those who observe every command.
  virtual void OnBlocked(Client&, const Command&, Args) {}
};

// Hears of requests before they run or are queued, and of replies once they are written.
class SizeObserver {
 public:
  virtual ~SizeObserver() = default;
  virtual void OnLargeRequest(Client& client, const Command& command, Args args, size_t bytes) = 0;
  virtual void OnLargeReply(Client& client, const Command& command, Args args, size_t bytes) = 0;
};

class Dispatcher {
 public:
  using Block = std::optional<BlockRequest>;

  struct Stats {
    uint64_t commands = 0;
    uint64_t errors = 0;
    // By code, such as "WRONGTYPE". Scripts can invent codes, so there are at most 128.
    StringMap<uint64_t> errors_by_code;
  };

  // What the dispatcher needs from two services that are built on top of it.
  class Delegate {
   public:
    virtual ~Delegate() = default;
    // Ends the transaction of a client whose EXEC was refused.
    virtual void DiscardTransaction(Client& client) = 0;
    // The flags by which the guards are to judge a command of the scripting category.
    virtual uint32_t ScriptFlagsOf(const Command& command, Args args) = 0;
  };

  Dispatcher(Keyspace& keyspace, Config& config, Delegate& delegate);

  // Null switches the stage off. A guard may do this from its own Admit.
  void SetGuard(Guard::Stage stage, Guard* guard);
  // Admit leaves a suspended stage out, whichever guard it has.
  void SetSuspended(Guard::Stage stage, bool suspended);
  // For commands that take at least `min_nanos`; nothing stops observing. Not from OnCommand.
  void Observe(CommandObserver& observer, std::optional<uint64_t> min_nanos);
  // There is one such observer at most. It hears of what has at least these sizes.
  void ObserveSizes(SizeObserver& observer, size_t request_bytes, size_t reply_bytes);
  // Within OnCommand: the size of that command's reply.
  size_t reply_bytes() const { return reply_bytes_; }

  // Call before a run of Executes: the end of one command is taken as the start of the next.
  void StartClock() { clock_ = CycleClock::Now(); }
  // When the last command ended, and how long that was after such a moment.
  uint64_t clock() const { return clock_; }
  uint64_t NanosSince(uint64_t start) const { return cycles_.Nanos(start, clock_); }
  // Runs, queues or refuses a request. `command` is what CommandTable::Resolve gave. `encoded` is
  // the request as it arrived, if that was in RESP. With `block` null the command cannot block.
  // False if it was postponed.
  bool Execute(Client& client, Command* command, Args args, std::string_view encoded, Block* block);
  // Runs a blocked command again.
  void Retry(Client& client, Command& command, Args args, Block& block);

  // The two halves, for commands that run commands. Call writes the reply, errors too.
  Status Admit(Request& request);
  void Call(Client& client, Command& command, Args args);
  // The guard at one stage alone.
  Status AdmitAt(Guard::Stage stage, Request& request);

  void ReplyError(Client& client, std::string_view error);
  // For an error that somebody else has written.
  void CountError(std::string_view error);
  Stats& stats() { return stats_; }

 private:
  struct Observer {
    CommandObserver* observer;
    uint64_t min_nanos;
  };

  uint32_t FlagsOf(const Client& client, const Command& command, Args args) const;
  Status Screen(Request& request);
  void Refuse(Client& client, Command* command, const Status& cause);
  void RunAsUnit(Client& client, Command& command, Args args, std::string_view encoded,
                 Block* block);
  size_t RunScripts(Client& client, Command& command, Args args, Block* block);
  void Run(Client& client, Command& command, Args args, std::string_view encoded, Block* block,
           uint64_t started);
  void RefreshTime();

  Keyspace& keyspace_;
  const bool& track_latency_;
  CycleClock cycles_;
  uint64_t clock_ = 0;
  uint64_t time_set_at_ = 0;
  // Bit i is set if guards_[i] is not null and not suspended.
  uint32_t active_guards_ = 0;
  uint64_t observed_from_nanos_ = UINT64_MAX;
  size_t large_request_bytes_ = SIZE_MAX;
  size_t large_reply_bytes_ = SIZE_MAX;
  Stats stats_;
  std::array<Guard*, static_cast<size_t>(Guard::Stage::kCount)> guards_{};
  std::array<bool, static_cast<size_t>(Guard::Stage::kCount)> suspended_{};
  std::vector<Observer> observers_;
  SizeObserver* size_observer_ = nullptr;
  size_t reply_bytes_ = 0;
  Delegate& delegate_;
  OwnedArgs spare_request_;
};

}  // namespace redoubt
