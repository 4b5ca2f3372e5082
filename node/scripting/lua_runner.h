// Runs a script for a client, and is the server as that script sees it. Once a script has taken
// `busy-reply-threshold`, it runs the reactor's busy turns, in which other clients get -BUSY.
//
// Invariant: from a script's start to its end, nothing else reads or changes the data.
// Thread: the reactor's.
#pragma once

#include <optional>

#include "node/engine/dispatch/dispatcher.h"
#include "node/lua/interpreter.h"

namespace redoubt {

class Clients;
class Monitors;
class Reactor;

class LuaRunner : private ScriptHost, private Guard {
 public:
  struct Running {
    CommandContext& ctx;
    const Program& program;
    bool read_only;
    // Read at the first sign of progress, so that a short script never looks at the clock.
    std::optional<MonoTime> started;
    // Set once the node is busy.
    std::optional<MonoTime> next_turn;
    // In a cluster: the one slot that a script with a shebang may use.
    std::optional<uint16_t> slot;
    bool wrote = false;
    bool killed = false;
  };

  LuaRunner(Reactor& reactor, Keyspace& keyspace, Config& config, const CommandTable& table,
            Clients& clients, Dispatcher& dispatcher, Monitors& monitors);

  // Writes the reply, or returns the error.
  Status Run(CommandContext& ctx, const Program& program, Args keys, Args args);
  // SCRIPT KILL and FUNCTION KILL.
  Status Kill(CommandContext& ctx, Program::Kind kind);
  Status BusyError() const;
  // DEBUG SET-DISABLE-DENY-SCRIPTS.
  void set_unrestricted(bool unrestricted) { unrestricted_ = unrestricted; }
  // Null if no script is running.
  const Running* running() const { return running_; }

 private:
  std::string_view Call(Args command, CallOptions options) override;
  Result<bool> Permits(Args command) override;
  Status OnProgress() override;
  // Judges the other clients' requests while the node is busy.
  Status Admit(Request& request) override;

  Status AdmitCall(Command* command, Args args);
  Status CheckSlot(const Command& command, Args args);
  void SetReplicating(bool replicating);
  void BecomeBusy();
  void EndBusy(Client& caller, const Program& program);
  // Ends a script under which the node was told to stop, and keeps its writes from going anywhere.
  Status Abandon();

  Reactor& reactor_;
  Keyspace& keyspace_;
  const CommandTable& table_;
  Clients& clients_;
  Dispatcher& dispatcher_;
  Monitors& monitors_;
  const int64_t& busy_after_millis_;
  Running* running_ = nullptr;
  // The node is stopping, and its data has half a script in it.
  bool abandoned_ = false;
  bool unrestricted_ = false;
  ByteBuffer replies_;
  Client client_{replies_};
};

// Takes "numkeys key..." off the front. `not_integer` is the error for a count that is no number.
Result<Args> TakeKeys(ArgParser& args, ErrorText not_integer);

// The flags by which the guards judge a request to run a script that has `script` as its own.
uint32_t FlagsForGuards(const Command& command, ScriptFlags script);

// The argument of SCRIPT FLUSH and FUNCTION FLUSH; both ways do the same here.
bool TakeFlushMode(ArgParser& args);

// What the rows of EVAL, FCALL and their relatives share.
inline constexpr uint32_t kLua = acl::kScripting;
inline constexpr uint32_t kRunsScript = kNoScript | kStale | kSkipMonitor | kNoMandatoryKeys;
inline constexpr KeySpec kWrittenKeys = CountedKeysAt(2, key::kRW | key::kAccess | key::kUpdate);
inline constexpr KeySpec kReadKeys = CountedKeysAt(2, key::kRO | key::kAccess);

}  // namespace redoubt
