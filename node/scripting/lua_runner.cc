#include "node/scripting/lua_runner.h"

#include <algorithm>

#include "common/log.h"
#include "node/engine/clients/clients.h"
#include "node/engine/config/config.h"
#include "node/monitoring/monitors.h"

namespace redoubt {
namespace {

constexpr Millis kBusyTurnPeriod{1};
constexpr size_t kKeptReplyBytes = 1 << 20;

std::string_view CommandFor(Program::Kind kind) {
  return kind == Program::Kind::kScript ? "SCRIPT" : "FUNCTION";
}

// Whether the words name a command at all, whatever their number.
bool IsKnown(const Command* command, Args args) {
  return command != nullptr && (command->subcommands.empty() || args.size() == 1);
}

// Of the commands that scripts may not call, those that work inside one. The others need a
// connection of their own, would change the node's role under the script, or would run or free Lua.
bool WorksInScript(const Command& command) {
  constexpr std::string_view kFamilies[] = {"acl", "config", "latency", "module"};
  constexpr std::string_view kCommands[] = {
      "bgrewriteaof", "bgsave",        "client|getname", "client|id",      "client|info",
      "client|kill",  "client|list",   "client|pause",   "client|unblock", "client|unpause",
      "debug",        "function|dump", "function|list",  "function|stats", "role",
      "save",         "script|exists"};
  const std::string_view name = command.spec.name;
  return std::ranges::count(kFamilies, name.substr(0, name.find('|'))) > 0 ||
         std::ranges::count(kCommands, name) > 0;
}

// A guard's error, as Redis words it inside a script.
Status Reworded(const Status& refusal) {
  constexpr std::string_view kNoPermission = "NOPERM ";
  const std::string_view text = refusal.message();
  if (text.starts_with(kNoPermission))
    return Error("ERR ACL failure in script: {}", text.substr(kNoPermission.size()));
  if (text.starts_with("MASTERDOWN Link"))
    return ErrorText{"ERR Can not execute the command on a stale replica"};
  return refusal;
}

}  // namespace

LuaRunner::LuaRunner(Reactor& reactor, Keyspace& keyspace, Config& config,
                     const CommandTable& table, Clients& clients, Dispatcher& dispatcher,
                     Monitors& monitors)
    : reactor_(reactor),
      keyspace_(keyspace),
      table_(table),
      clients_(clients),
      dispatcher_(dispatcher),
      monitors_(monitors),
      busy_after_millis_(config.Integer("busy-reply-threshold")) {
  client_.authenticated = true;
}

Status LuaRunner::Run(CommandContext& ctx, const Program& program, Args keys, Args args) {
  Client& caller = ctx.client();
  if (monitors_.watching()) [[unlikely]]
    monitors_.Show(caller, *table_.FindByFullName(ctx.name()), ctx.args());
  if (abandoned_) return BusyError();
  const bool read_only_command = ctx.name().ends_with("_ro");
  const bool no_writes = program.flags.has(ScriptFlags::kNoWrites);
  if (read_only_command && program.flags.declared && !no_writes)
    return ErrorText{"ERR Can not execute a script with write flag using *_ro command."};
  if (keyspace_.sharded() && program.flags.has(ScriptFlags::kNoCluster))
    return ErrorText{"ERR Can not run script on cluster, 'no-cluster' flag is set."};

  client_.caller = &caller;
  client_.id = caller.id;
  client_.db = caller.db;
  client_.kind = caller.replays() ? caller.kind : Client::Kind::kNormal;
  Running running{ctx, program, read_only_command || no_writes};
  if (keyspace_.sharded() && !keys.empty()) running.slot = SlotOf(keys[0]);
  running_ = &running;
  Interpreter::Outcome outcome = program.code.owner()->Run(program, keys, args, *this, ctx.reply());
  running_ = nullptr;

  if (running.next_turn && !abandoned_) [[unlikely]]
    EndBusy(caller, program);
  replies_.Clear();
  replies_.Trim(kKeptReplyBytes);
  if (outcome.reply_errors.any) [[unlikely]] {
    ++table_.FindByFullName(ctx.name())->stats.failed;
    for (const std::string& error : outcome.reply_errors.uncounted) dispatcher_.CountError(error);
  }
  if (!outcome.counted) return std::move(outcome.status);
  // Returning it would count the error a second time.
  ++table_.FindByFullName(ctx.name())->stats.failed;
  ctx.reply().Error(outcome.status.message());
  return Ok();
}

Status LuaRunner::AdmitCall(Command* command, Args args) {
  if (!IsKnown(command, args)) return ErrorText{"ERR Unknown Redis command called from script"};
  if (!CommandTable::Check(command, args).ok())
    return ErrorText{"ERR Wrong number of args calling Redis command from script"};
  uint32_t flags = command->spec.flags;
  if ((flags & kNoScript) != 0 && !(unrestricted_ && WorksInScript(*command)))
    return ErrorText{"ERR This Redis command is not allowed from script"};
  if (running_->read_only && (flags & (kWrite | kMayReplicate)) != 0) {
    // What the user may not do at all is refused as that, below.
    Request inquiry{*client_.caller, *command, args, flags, Request::Origin::kInquiry};
    if (dispatcher_.AdmitAt(Stage::kAcl, inquiry).ok())
      return ErrorText{"ERR Write commands are not allowed from read-only scripts."};
  }

  // Memory is judged once, before the first change, so that no script stops halfway for it.
  if (running_->wrote || running_->program.flags.declared) flags &= ~kDenyOom;
  Request request{*client_.caller, *command, args, flags, Request::Origin::kScript};
  if (const Status admitted = dispatcher_.Admit(request); !admitted.ok()) return Reworded(admitted);
  if (keyspace_.sharded()) REDOUBT_TRY(CheckSlot(*command, args));
  running_->wrote |= (flags & kWrite) != 0;
  return Ok();
}

Status LuaRunner::CheckSlot(const Command& command, Args args) {
  const ScriptFlags flags = running_->program.flags;
  if (!flags.declared || flags.has(ScriptFlags::kAllowCrossSlotKeys)) return Ok();
  const std::optional<uint16_t> slot = FirstSlotOf(command, args);
  if (!running_->slot) running_->slot = slot;
  if (!slot || slot == running_->slot) return Ok();
  return ErrorText{"ERR Script attempted to access keys that do not hash to the same slot"};
}

std::string_view LuaRunner::Call(Args args, CallOptions options) {
  replies_.Clear();
  client_.reply.set_protocol(options.protocol);
  Command* command = table_.Resolve(args);
  if (const Status admitted = AdmitCall(command, args); !admitted.ok()) {
    if (IsKnown(command, args)) ++command->stats.rejected;
    dispatcher_.ReplyError(client_, admitted.message());
  } else {
    const bool local = !options.replicate && !client_.replays();
    if (local) SetReplicating(false);
    dispatcher_.Call(client_, *command, args);
    if (local) SetReplicating(true);
  }
  // A few DEBUG subcommands answer with nothing.
  if (replies_.empty()) client_.reply.Null();
  return replies_.view();
}

void LuaRunner::SetReplicating(bool replicating) {
  keyspace_.notifier().journal().SetMuted(!replicating);
  // The replicas would not hear that a key has expired.
  keyspace_.SetHold(Hold::kScript, !replicating);
}

Result<bool> LuaRunner::Permits(Args args) {
  Command* command = table_.Resolve(args);
  if (!IsKnown(command, args))
    return ErrorText{"ERR Invalid command passed to redis.acl_check_cmd()"};
  if (!CommandTable::Check(command, args).ok())
    return ErrorText{"ERR Wrong number of args for redis.acl_check_cmd()"};
  Request request{*client_.caller, *command, args, command->spec.flags, Request::Origin::kInquiry};
  return dispatcher_.AdmitAt(Stage::kAcl, request).ok();
}

Status LuaRunner::OnProgress() {
  // A script from the master or the AOF never becomes busy. It must not be killed halfway, and it
  // may be running outside a turn.
  if (busy_after_millis_ == 0 || client_.replays()) return Ok();
  const MonoTime now = MonoClock::now();
  if (!running_->started) running_->started = now;
  if (!running_->next_turn) {
    if (ToMillis(now - *running_->started) < busy_after_millis_) return Ok();
    BecomeBusy();
  } else if (now < *running_->next_turn) {
    return Ok();
  }
  keyspace_.SetHold(Hold::kScript, true);
  reactor_.RunBusyTurn();
  if (reactor_.stopped()) return Abandon();
  keyspace_.SetHold(Hold::kScript, false);
  running_->next_turn = MonoClock::now() + kBusyTurnPeriod;
  return running_->killed ? ErrorText{"ERR Script killed by user with SCRIPT KILL..."} : Ok();
}

void LuaRunner::BecomeBusy() {
  const Program& program = running_->program;
  log::Warning("The script {} has run for {} ms, so clients get BUSY; {} KILL may stop it",
               program.name, busy_after_millis_, CommandFor(program.kind));
  running_->next_turn = MonoClock::now();
  dispatcher_.SetGuard(Stage::kBusy, this);
  // Nothing may be evicted under the script, which is judged by the memory in use when it began.
  dispatcher_.SetSuspended(Stage::kEviction, true);
  reactor_.BeginBusyTurns();
  // The interrupted turn has taken its clients off the runnable list, and may not have served them.
  for (const auto& [id, client] : clients_.all()) clients_.MarkRunnable(*client);
}

void LuaRunner::EndBusy(Client& caller, const Program& program) {
  dispatcher_.SetGuard(Stage::kBusy, nullptr);
  dispatcher_.SetSuspended(Stage::kEviction, false);
  // The busy turns passed over whatever the caller has sent behind the script.
  clients_.MarkRunnable(caller);
  log::Warning("The slow script {} has ended", program.name);
}

Status LuaRunner::Abandon() {
  abandoned_ = true;
  // A unit that never ends reaches neither the AOF nor a replica.
  keyspace_.notifier().journal().BeginUnit();
  client_.caller->connection->Close();
  return ErrorText{"ERR The node is shutting down"};
}

Status LuaRunner::BusyError() const {
  return Error("BUSY Redis is busy running a script. You can only call {} KILL or SHUTDOWN NOSAVE.",
               CommandFor(running_ != nullptr ? running_->program.kind : Program::Kind::kScript));
}

Status LuaRunner::Admit(Request& request) {
  if (request.origin == Request::Origin::kScript) return Ok();
  const auto saves_nothing = [](std::string_view word) {
    return EqualsIgnoreCase(word, "nosave") || EqualsIgnoreCase(word, "abort");
  };
  const bool allowed = (request.flags & kAllowBusy) != 0 &&
                       (request.command.spec.name != "shutdown" ||
                        std::any_of(request.args.begin(), request.args.end(), saves_nothing));
  return allowed ? Ok() : BusyError();
}

Status LuaRunner::Kill(CommandContext& ctx, Program::Kind kind) {
  if (running_ == nullptr) return ErrorText{"NOTBUSY No scripts in execution right now."};
  if (running_->wrote) {
    return ErrorText{
        "UNKILLABLE Sorry the script already executed write commands against the dataset. You can "
        "either wait the script termination or kill the server in a hard way using the SHUTDOWN "
        "NOSAVE command."};
  }
  if (running_->program.kind != kind) return BusyError();
  running_->killed = true;
  ctx.reply().Ok();
  return Ok();
}

Result<Args> TakeKeys(ArgParser& args, ErrorText not_integer) {
  const int64_t count = args.Integer(not_integer);
  REDOUBT_TRY(args.Check());
  if (count < 0) return ErrorText{"ERR Number of keys can't be negative"};
  if (static_cast<size_t>(count) > args.remaining())
    return ErrorText{"ERR Number of keys can't be greater than number of args"};
  return args.Take(count);
}

uint32_t FlagsForGuards(const Command& command, ScriptFlags script) {
  uint32_t flags = command.spec.flags & ~kStale;
  if (!script.declared) return flags;
  flags &= ~kMayReplicate;
  if (script.has(ScriptFlags::kAllowStale)) flags |= kStale;
  if (script.has(ScriptFlags::kNoWrites)) return flags;
  return flags | kWrite | (script.has(ScriptFlags::kAllowOom) ? 0 : uint32_t{kDenyOom});
}

bool TakeFlushMode(ArgParser& args) {
  return args.AtEnd() || ((args.Keyword("sync") || args.Keyword("async")) && args.AtEnd());
}

}  // namespace redoubt
