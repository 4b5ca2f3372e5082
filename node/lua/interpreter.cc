#include "node/lua/interpreter.h"

#include <algorithm>
#include <cstdlib>

#include "node/lua/conversions.h"
#include "node/lua/libraries.h"
#include "node/lua/lua_support.h"
#include "node/lua/read_only.h"
#include "node/lua/string_table.h"

namespace redoubt {
namespace {

using Body = FunctionRef<void(lua_State*)>;

// These two stay at the bottom of the main stack.
constexpr int kErrorHandler = 1;
constexpr int kRunBody = 2;

constexpr std::string_view kOutOfMemory = "not enough memory";

int RunBody(lua_State* state) {
  const Body& body = *static_cast<Body*>(lua_touserdata(state, 1));
  lua_pop(state, 1);
  body(state);
  return 0;
}

void PushList(lua_State* state, Args items) {
  lua_createtable(state, static_cast<int>(items.size()), 0);
  int index = 0;
  for (const std::string_view item : items) {
    lua::Push(state, item);
    lua_rawseti(state, -2, ++index);
  }
}

// Strings share a metatable, which leads to the real string library.
void HideStringMetatable(lua_State* state, int globals) {
  lua::Push(state, "");
  lua_getmetatable(state, -1);
  lua_newtable(state);
  lua_getfield(state, globals, "string");
  lua_setfield(state, -2, "__index");
  lua::MakeReadOnly(state);
  lua_setfield(state, -2, "__metatable");
  lua_pop(state, 2);
}

}  // namespace

LuaRef::LuaRef(lua_State* state)
    : owner_(&Interpreter::Of(state)), index_(luaL_ref(state, LUA_REGISTRYINDEX)) {}

LuaRef::~LuaRef() {
  if (owner_ == nullptr) return;
  // This may allocate, and a destructor cannot fail.
  const bool limited = std::exchange(owner_->limited_, false);
  luaL_unref(owner_->state_, LUA_REGISTRYINDEX, index_);
  owner_->limited_ = limited;
}

void LuaRef::Push(lua_State* state) const { lua_rawgeti(state, LUA_REGISTRYINDEX, index_); }

Interpreter::Interpreter(const int64_t& max_bytes)
    : max_bytes_(max_bytes), state_(lua_newstate(Allocate, this)) {
  REDOUBT_CHECK(state_ != nullptr);
  lua::CheckStringTable(state_);
  int index = 0;
  for (const std::string_view word : lua::kWords) {
    lua::Push(state_, word);
    lua_rawseti(state_, LUA_REGISTRYINDEX, ++index);
  }
  lua_pushcfunction(state_, NoteErrorPlace);
  lua_pushcfunction(state_, RunBody);
  BuildGlobals();
  lua_sethook(state_, OnHook, LUA_MASKCOUNT, kStepsPerReport);
}

Interpreter::~Interpreter() {
  globals_ = {};
  lua_close(state_);
}

Interpreter& Interpreter::Of(lua_State* state) {
  void* self = nullptr;
  lua_getallocf(state, &self);
  return *static_cast<Interpreter*>(self);
}

void Interpreter::BuildGlobals() {
  lua::OpenStandardLibraries(state_);
  const int globals = lua_gettop(state_);
  lua::TeachRawFunctions(state_);
  for (const auto& [name, open] : {std::pair{"redis", &lua::OpenRedis},
                                   {"cjson", &lua::OpenJson},
                                   {"bit", &lua::OpenBit},
                                   {"os", &lua::OpenOs},
                                   {"cmsgpack", &lua::OpenMessagePack},
                                   {"struct", &lua::OpenStruct}}) {
    open(state_);
    lua_setfield(state_, globals, name);
  }
  // Every table among the globals is a library, or `_G`.
  for (lua_pushnil(state_); lua_next(state_, globals) != 0; lua_pop(state_, 1)) {
    if (!lua_istable(state_, -1)) continue;
    lua_pushvalue(state_, -2);
    lua_pushvalue(state_, -2);
    lua::MakeReadOnly(state_);
    lua_rawset(state_, globals);
  }
  // Valkey's name for it.
  lua_getfield(state_, globals, "redis");
  lua_setfield(state_, globals, "server");
  HideStringMetatable(state_, globals);
  lua::MakeStrict(state_);
  // What is compiled from now on sees only the proxy.
  lua_getfield(state_, globals, "_G");
  lua_replace(state_, LUA_GLOBALSINDEX);
  globals_ = LuaRef(state_);
}

void* Interpreter::Allocate(void* self, void* block, size_t old_size, size_t new_size) {
  Interpreter& interpreter = *static_cast<Interpreter*>(self);
  const size_t used = interpreter.used_bytes_ - old_size + new_size;
  void* moved = nullptr;
  if (new_size == 0) {
    std::free(block);
  } else {
    if (new_size > old_size && interpreter.limited_ &&
        used > static_cast<size_t>(interpreter.max_bytes_)) [[unlikely]]
      return nullptr;
    moved = block == nullptr ? std::malloc(new_size) : std::realloc(block, new_size);
    if (moved == nullptr) return nullptr;
  }
  interpreter.used_bytes_ = used;
  return moved;
}

void Interpreter::CheckSize(lua_State* state, size_t bytes) const {
  if (used_bytes_ + bytes > static_cast<size_t>(max_bytes_)) lua::Raise(state, kOutOfMemory);
}

void Interpreter::OnHook(lua_State* state, lua_Debug*) { Of(state).ReportProgress(state); }

void Interpreter::ReportProgress(lua_State* state) {
  if (!stopping() && host_ != nullptr) stop_reason_ = host_->OnProgress();
  // A script that is to stop fails at every step, so that no pcall can keep it going.
  steps_ = stopping() ? kStepsPerReport : 0;
  const int period = stopping() ? 1 : kStepsPerReport;
  if (lua_gethookcount(state) != period) lua_sethook(state, OnHook, LUA_MASKCOUNT, period);
  if (!stopping()) return;
  lua::PushError(state, stop_reason_.message());
  lua::RaiseTop(state);
}

int Interpreter::NoteErrorPlace(lua_State* state) {
  lua_Debug frame;
  for (int level = 1; lua_getstack(state, level, &frame) != 0; ++level) {
    lua_getinfo(state, "Sl", &frame);
    if (frame.currentline <= 0) continue;
    Of(state).error_place_ = fmt::format("{:.200}:{}", frame.source, frame.currentline);
    break;
  }
  return 1;
}

Interpreter::Outcome Interpreter::Protect(ScriptHost* host, Body body) {
  host_ = host;
  lua_pushvalue(state_, kRunBody);
  lua_pushlightuserdata(state_, &body);
  limited_ = true;
  const int failure = lua_pcall(state_, 1, 0, kErrorHandler);
  limited_ = false;
  host_ = nullptr;
  Outcome outcome = failure == 0 ? Outcome{} : TakeError();
  stop_reason_ = Ok();
  // Lua does not collect when it meets the limit, so one script's garbage could fail the next.
  if (used_bytes_ > collect_at_bytes_) [[unlikely]]
    CollectGarbage();
  return outcome;
}

Interpreter::Outcome Interpreter::TakeError() {
  const int error = lua_gettop(state_);
  Outcome outcome;
  if (stopping()) {
    outcome.status = stop_reason_;
  } else if (lua_istable(state_, error)) {
    outcome.counted = lua::PushField(state_, error, lua::kCountedField) == LUA_TBOOLEAN;
    lua::PushField(state_, error, lua::Word::kErr);
    outcome.status =
        ErrorText{lua_isstring(state_, -1) != 0 ? lua::View(state_, -1) : "ERR unknown error"};
  } else if (lua_isboolean(state_, error)) {
    outcome.status = Error("ERR {}", lua_toboolean(state_, error) != 0);
  } else if (lua_isstring(state_, error) == 0) {
    outcome.status = Error("ERR {}", luaL_typename(state_, error));
  } else if (const std::string_view text = lua::View(state_, error); text == kOutOfMemory) {
    outcome.status = Error("ERR {}: lua-memory-limit is {} bytes", text, max_bytes_);
  } else {
    outcome.status = Error("ERR {}", text);
  }
  lua_settop(state_, error - 1);
  return outcome;
}

void Interpreter::CollectGarbage() {
  constexpr size_t kSlackBytes = 8 << 20;
  globals_.Push(state_);
  for (const lua::Word list : {lua::Word::kKeys, lua::Word::kArgv}) {
    lua::Push(state_, list);
    lua_pushnil(state_);
    lua_rawset(state_, -3);
  }
  lua_pop(state_, 1);
  lua_gc(state_, LUA_GCCOLLECT, 0);
  collect_at_bytes_ = used_bytes_ + std::min<size_t>(2 * used_bytes_ + kSlackBytes, max_bytes_ / 8);
}

Result<LuaRef> Interpreter::Compile(std::string_view source, const char* chunk_name) {
  Result<LuaRef> compiled = LuaRef();
  const Outcome outcome = Protect(nullptr, [&](lua_State* state) {
    if (lua::Compile(state, source, chunk_name)) {
      compiled = LuaRef(state);
    } else {
      compiled = ErrorText{lua::View(state, -1)};
    }
  });
  REDOUBT_TRY(outcome.status);
  return compiled;
}

void Interpreter::Invoke(const Program& program, Args keys, Args args) {
  if (program.kind == Program::Kind::kFunction) {
    program.code.Push(state_);
    PushList(state_, keys);
    PushList(state_, args);
    return lua_call(state_, 2, 1);
  }
  globals_.Push(state_);
  for (const auto& [name, items] : {std::pair{lua::Word::kKeys, keys}, {lua::Word::kArgv, args}}) {
    lua::Push(state_, name);
    PushList(state_, items);
    lua_rawset(state_, -3);
  }
  program.code.Push(state_);
  lua_call(state_, 0, 1);
}

Interpreter::Outcome Interpreter::Run(const Program& program, Args keys, Args args,
                                      ScriptHost& host, RespWriter& reply) {
  call_options_ = {};
  error_place_.clear();
  Status written;
  ReplyErrors errors;
  Outcome outcome = Protect(&host, [&](lua_State* state) {
    Invoke(program, keys, args);
    // A coroutine may have kept the news from the main thread.
    if (stopping()) ReportProgress(state);
    // Half a reply could not be taken back.
    limited_ = false;
    written = lua::WriteReply(
        state, reply,
        {.booleans = call_options_.protocol == 3, .max_bytes = static_cast<size_t>(max_bytes_)},
        errors);
  });
  if (outcome.status.ok()) return {.status = std::move(written), .reply_errors = std::move(errors)};
  const std::string_view message = outcome.status.message();
  outcome.status = error_place_.empty()
                       ? ErrorText{lua::TrimLineBreaks(message)}
                       : Error("{} script: {}, on {}.", message, program.name, error_place_);
  return outcome;
}

}  // namespace redoubt
