// One sandboxed Lua state: its memory limit, its way of being stopped, and how a script is run.
//
// Invariant: nothing that a script does outlasts it, apart from its commands, a library's own
// variables, cjson's settings and the random generator's position.
// Thread: the reactor's. One script runs at a time.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "common/function_ref.h"
#include "common/numbers.h"
#include "common/resp/writer.h"
#include "node/lua/conversions.h"
#include "node/lua/script_host.h"
#include "node/lua/shebang.h"

struct lua_State;
struct lua_Debug;

namespace redoubt {

class Interpreter;

// Keeps a Lua value from being collected. It must not outlive its interpreter.
class LuaRef {
 public:
  LuaRef() = default;
  // Pops the value on top.
  explicit LuaRef(lua_State* state);
  LuaRef(LuaRef&& other) noexcept { *this = std::move(other); }
  LuaRef& operator=(LuaRef&& other) noexcept {
    std::swap(owner_, other.owner_);
    std::swap(index_, other.index_);
    return *this;
  }
  ~LuaRef();

  void Push(lua_State* state) const;
  Interpreter* owner() const { return owner_; }

 private:
  Interpreter* owner_ = nullptr;
  int index_ = 0;
};

// A script or a function, ready to run.
struct Program {
  // A script finds its keys and arguments in KEYS and ARGV; a function gets them as parameters.
  enum class Kind : uint8_t { kScript, kFunction };

  Kind kind;
  // A script's is its SHA-1.
  std::string name;
  ScriptFlags flags;
  LuaRef code;
};

class Interpreter {
 public:
  struct Outcome {
    // If it is a failure, no reply was written.
    Status status;
    // The failure is a command's error, which the statistics have seen.
    bool counted = false;
    ReplyErrors reply_errors{};
  };
  // Room for redis.call's arguments, kept from call to call.
  struct Scratch {
    std::vector<std::string_view> words;
    std::vector<NumberBuffer> numbers;
  };

  static constexpr int kStepsPerCommand = 64;

  explicit Interpreter(const int64_t& max_bytes);
  Interpreter(const Interpreter&) = delete;
  Interpreter& operator=(const Interpreter&) = delete;
  ~Interpreter();

  // The error is Lua's message.
  Result<LuaRef> Compile(std::string_view source, const char* chunk_name);
  Outcome Run(const Program& program, Args keys, Args args, ScriptHost& host, RespWriter& reply);
  // Runs `body` under the limits. A Lua error becomes the status, with a code such as ERR.
  Outcome Protect(ScriptHost* host, FunctionRef<void(lua_State*)> body);
  void CollectGarbage();
  size_t used_bytes() const { return used_bytes_; }

  // The rest is for the libraries, while a script runs.
  static Interpreter& Of(lua_State* state);
  ScriptHost& host() const { return *host_; }
  CallOptions& call_options() { return call_options_; }
  Scratch& scratch() { return scratch_; }
  std::array<uint16_t, 3>& random_state() { return random_state_; }
  // The real table behind the read-only globals.
  const LuaRef& globals() const { return globals_; }
  bool stopping() const { return !stop_reason_.ok(); }
  // For work done outside Lua, so that it can be interrupted too. It may raise an error.
  void CountStep(lua_State* state, int steps = 1) {
    if ((steps_ += steps) >= kStepsPerReport) ReportProgress(state);
  }
  // Raises an error if a buffer of this size outside Lua would break the memory limit.
  void CheckSize(lua_State* state, size_t bytes) const;

 private:
  friend class LuaRef;

  static constexpr int kStepsPerReport = 1000;

  static void* Allocate(void* self, void* block, size_t old_size, size_t new_size);
  static void OnHook(lua_State* state, lua_Debug* activation);
  static int NoteErrorPlace(lua_State* state);

  void BuildGlobals();
  void ReportProgress(lua_State* state);
  void Invoke(const Program& program, Args keys, Args args);
  Outcome TakeError();

  const int64_t& max_bytes_;
  size_t used_bytes_ = 0;
  size_t collect_at_bytes_ = 0;
  // Only inside Protect, where running out is an error and not a panic.
  bool limited_ = false;
  lua_State* state_;
  LuaRef globals_;

  ScriptHost* host_ = nullptr;
  CallOptions call_options_;
  Status stop_reason_;
  int steps_ = 0;
  // Such as "@user_script:3".
  std::string error_place_;
  Scratch scratch_;
  std::array<uint16_t, 3> random_state_ = {0x330E, 0xABCD, 0x1234};
};

}  // namespace redoubt
