// The `redis` table.
#include <string>

#include "common/log.h"
#include "common/numbers.h"
#include "common/version.h"
#include "node/lua/conversions.h"
#include "node/lua/interpreter.h"
#include "node/lua/libraries.h"
#include "node/lua/lua_support.h"
#include "node/lua/sha1.h"

namespace redoubt::lua {
namespace {

constexpr int kReplicateToAll = 3;

// The function's arguments as a command, valid until the next one is read.
Result<Args> ReadCommand(lua_State* state) {
  const int count = lua_gettop(state);
  if (count == 0)
    return ErrorText{"ERR Please specify at least one argument for this redis lib call"};
  Interpreter::Scratch& scratch = Interpreter::Of(state).scratch();
  scratch.words.clear();
  if (std::ssize(scratch.numbers) < count) scratch.numbers.resize(count);
  for (int i = 1; i <= count; ++i) {
    const int type = lua_type(state, i);
    if (type != LUA_TSTRING && type != LUA_TNUMBER)
      return ErrorText{"ERR Lua redis lib command arguments must be strings or integers"};
    // Lua's own conversion keeps only 14 digits. Adding zero turns -0 into 0.
    scratch.words.push_back(
        type == LUA_TSTRING ? View(state, i)
                            : FormatDouble(lua_tonumber(state, i) + 0.0, scratch.numbers[i - 1]));
  }
  return Args(scratch.words);
}

[[noreturn]] void RaiseError(lua_State* state, std::string_view text) {
  PushError(state, text);
  RaiseTop(state);
}

// Pushes the reply. False if that is an error.
bool RunCommand(lua_State* state) {
  Interpreter& interpreter = Interpreter::Of(state);
  interpreter.CountStep(state, Interpreter::kStepsPerCommand);
  const Result<Args> command = ReadCommand(state);
  if (!command.ok()) {
    PushError(state, command.status().message());
    return false;
  }
  const std::string_view reply = interpreter.host().Call(*command, interpreter.call_options());
  PushReply(state, reply);
  return reply[0] != '-';
}

int CallOrRaise(lua_State* state) {
  if (!RunCommand(state)) RaiseTop(state);
  return 1;
}

int CallOrReturnError(lua_State* state) {
  RunCommand(state);
  return 1;
}

int AclCheckCommand(lua_State* state) {
  const Result<Args> command = ReadCommand(state);
  if (!command.ok()) RaiseError(state, command.status().message());
  const Result<bool> permitted = Interpreter::Of(state).host().Permits(*command);
  if (!permitted.ok()) RaiseError(state, permitted.status().message());
  lua_pushboolean(state, *permitted);
  return 1;
}

template <Word kKind>
int MakeReply(lua_State* state) {
  if (lua_gettop(state) != 1 || lua_type(state, 1) != LUA_TSTRING) {
    PushError(state, "ERR wrong number or type of arguments");
  } else if (kKind == Word::kErr) {
    const std::string_view text = View(state, 1);
    PushError(state, text.substr(text.starts_with('-') ? 1 : 0));
  } else {
    Wrap(state, kKind);
  }
  return 1;
}

int HashSha1(lua_State* state) {
  if (lua_gettop(state) != 1) RaiseError(state, "ERR wrong number of arguments");
  Push(state, Sha1Hex(View(state, 1)));
  return 1;
}

int Log(lua_State* state) {
  const int count = lua_gettop(state);
  if (count < 2) RaiseError(state, "ERR redis.log() requires two arguments or more.");
  if (lua_isnumber(state, 1) == 0)
    RaiseError(state, "ERR First argument must be a number (log level).");
  const lua_Integer level = lua_tointeger(state, 1);
  if (level < 0 || level > static_cast<int>(log::Level::kWarning))
    RaiseError(state, "ERR Invalid log level.");
  constexpr size_t kMaxLineBytes = 1024;
  std::string line;
  for (int i = 2; i <= count && line.size() < kMaxLineBytes; ++i) {
    if (lua_isstring(state, i) == 0) continue;
    line.append(i > 2 ? " " : "").append(View(state, i).substr(0, kMaxLineBytes - line.size()));
  }
  log::Write(static_cast<log::Level>(level), "{}", fmt::make_format_args(line));
  return 0;
}

int SetProtocol(lua_State* state) {
  if (lua_gettop(state) != 1) RaiseError(state, "ERR redis.setresp() requires one argument.");
  const lua_Integer protocol = lua_tointeger(state, 1);
  if (protocol != 2 && protocol != 3) RaiseError(state, "ERR RESP version must be 2 or 3.");
  Interpreter::Of(state).call_options().protocol = static_cast<int>(protocol);
  return 0;
}

// The AOF and the replicas share one stream, so what goes to either goes to both.
int SetReplication(lua_State* state) {
  if (lua_gettop(state) != 1) RaiseError(state, "ERR redis.set_repl() requires one argument.");
  const lua_Integer targets = lua_tointeger(state, 1);
  if (targets < 0 || targets > kReplicateToAll) {
    RaiseError(state,
               "ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.");
  }
  Interpreter::Of(state).call_options().replicate = targets != 0;
  return 0;
}

template <bool kValue>
int Constant(lua_State* state) {
  lua_pushboolean(state, kValue);
  return 1;
}

void SetIntegers(lua_State* state, std::initializer_list<std::pair<const char*, int>> fields) {
  for (const auto& [name, value] : fields) {
    lua_pushinteger(state, value);
    lua_setfield(state, -2, name);
  }
}

// A byte for each part of the version.
int VersionNumber() {
  int number = 0;
  int part = 0;
  for (const char c : kRedisVersion) {
    if (c == '.') number = (number + part) << 8;
    part = c == '.' ? 0 : part * 10 + (c - '0');
  }
  return number + part;
}

}  // namespace

void OpenRedisBasics(lua_State* state) {
  lua_newtable(state);
  SetFunctions(state, {{"log", Log}});
  SetIntegers(state, {{"LOG_DEBUG", 0},
                      {"LOG_VERBOSE", 1},
                      {"LOG_NOTICE", 2},
                      {"LOG_WARNING", 3},
                      {"REDIS_VERSION_NUM", VersionNumber()}});
  Push(state, kRedisVersion);
  lua_setfield(state, -2, "REDIS_VERSION");
}

void OpenRedis(lua_State* state) {
  OpenRedisBasics(state);
  SetFunctions(state, {{"call", CallOrRaise},
                       {"pcall", CallOrReturnError},
                       {"acl_check_cmd", AclCheckCommand},
                       {"error_reply", MakeReply<Word::kErr>},
                       {"status_reply", MakeReply<Word::kOk>},
                       {"sha1hex", HashSha1},
                       {"setresp", SetProtocol},
                       {"set_repl", SetReplication},
                       // Scripts always replicate as effects, and there is no debugger.
                       {"replicate_commands", Constant<true>},
                       {"breakpoint", Constant<false>},
                       {"debug", [](lua_State*) { return 0; }}});
  SetIntegers(state, {{"REPL_NONE", 0},
                      {"REPL_AOF", 1},
                      {"REPL_REPLICA", 2},
                      {"REPL_SLAVE", 2},
                      {"REPL_ALL", kReplicateToAll}});
}

}  // namespace redoubt::lua
