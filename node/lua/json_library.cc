// cjson, with a check in front of its encoder. That allocates behind Lua's back, counts bytes in an
// `int`, and ends the process when either gives out.
//
// cjson is C, so an error that Lua raises inside it, as at the memory limit, skips its cleaning up.
// Both directions therefore have their buffer freed from here.
#include <algorithm>

#include "node/lua/interpreter.h"
#include "node/lua/libraries.h"
#include "node/lua/lua_support.h"

extern "C" {
#include <lua-cjson.h>
}

namespace redoubt::lua {

// The linker sends cjson's calls of these two here, which is the only way to its decoder's buffer.
void* NewJsonBuffer(int bytes) asm("__real_strbuf_new");
void FreeJsonBuffer(void* buffer) asm("__real_strbuf_free");
void* NewNotedJsonBuffer(int bytes) asm("__wrap_strbuf_new");
void FreeNotedJsonBuffer(void* buffer) asm("__wrap_strbuf_free");

namespace {

// Null unless a decoder is running. It calls no script, so there is at most one.
thread_local void* decoder_buffer = nullptr;

// The encoder doubles its buffer, which has to stay below 2 GB.
constexpr size_t kMaxBufferBytes = (1 << 30) - (1 << 20);
constexpr int kMaxDepth = 1000;

// The upvalues of Encode.
constexpr int kEncode = lua_upvalueindex(1);
constexpr int kSparseSettings = lua_upvalueindex(2);
constexpr int kKeepBuffer = lua_upvalueindex(3);

// Works out a bound on the buffer that encoding a value needs.
class Sizer {
 public:
  explicit Sizer(lua_State* state) : state_(state), interpreter_(Interpreter::Of(state)) {}

  void Measure(int index, int depth) {
    const int type = lua_type(state_, index);
    if (type == LUA_TTABLE) return MeasureTable(index, depth + 1);
    // Any byte may become "\u00XX".
    Add(type == LUA_TSTRING ? lua_objlen(state_, index) * kEscapeBytes + 4 : kScalarBytes);
  }

 private:
  static constexpr size_t kEscapeBytes = 6;
  static constexpr size_t kScalarBytes = 32;

  void MeasureTable(int table, int depth) {
    if (depth > kMaxDepth) RaiseHere(state_, "Cannot serialise, excessive nesting ({})", depth);
    luaL_checkstack(state_, 4, "tables are nested too deeply");
    Add(kScalarBytes);
    lua_Number count = 0;
    lua_Number highest = 0;
    bool only_numbers = true;
    for (lua_pushnil(state_); lua_next(state_, table) != 0; lua_pop(state_, 1)) {
      const int value = lua_gettop(state_);
      ++count;
      only_numbers &= lua_type(state_, value - 1) == LUA_TNUMBER;
      if (only_numbers) highest = std::max(highest, lua_tonumber(state_, value - 1));
      Measure(value - 1, depth);
      Measure(value, depth);
      interpreter_.CountStep(state_);
    }
    if (only_numbers && highest > count && IsPadded(count, highest))
      Add(static_cast<size_t>(std::min<lua_Number>(highest, kMaxBufferBytes)) * sizeof("null"));
  }

  // Whether an array with holes gets a null for each.
  bool IsPadded(lua_Number count, lua_Number highest) {
    lua_pushvalue(state_, kSparseSettings);
    lua_call(state_, 0, 3);
    const lua_Number ratio = lua_tonumber(state_, -2);
    const lua_Number safe = lua_tonumber(state_, -1);
    lua_pop(state_, 3);
    return ratio == 0 || highest <= std::max(count * ratio, safe);
  }

  void Add(size_t bytes) {
    bytes_ += bytes;
    if (bytes_ > kMaxBufferBytes) RaiseHere(state_, "Cannot serialise, the value is too large");
    interpreter_.CheckSize(state_, bytes_ / kEscapeBytes);
  }

  lua_State* state_;
  Interpreter& interpreter_;
  size_t bytes_ = 0;
};

// A kept buffer belongs to cjson's settings, and is freed when keeping ends.
void KeepEncoderBuffer(lua_State* state, int setting, bool keep) {
  lua_pushvalue(state, setting);
  lua_pushboolean(state, keep);
  lua_call(state, 1, 0);
}

int Encode(lua_State* state) {
  luaL_argcheck(state, lua_gettop(state) == 1, 1, "expected 1 argument");
  Sizer(state).Measure(1, 0);
  lua_pushvalue(state, kEncode);
  lua_insert(state, 1);
  KeepEncoderBuffer(state, kKeepBuffer, true);
  const bool failed = lua_pcall(state, 1, 1, 0) != 0;
  KeepEncoderBuffer(state, kKeepBuffer, false);
  // Called from here, the encoder cannot tell the script's line.
  if (failed) RaiseHere(state, "{}", View(state, -1));
  return 1;
}

// Its first upvalue is the decoder's own, so that the decoder can run on this very stack.
int Decode(lua_State* state) {
  struct Cleaner {
    ~Cleaner() {
      if (decoder_buffer != nullptr) FreeNotedJsonBuffer(decoder_buffer);
    }
  } const cleaner;
  return lua_tocfunction(state, lua_upvalueindex(2))(state);
}

int New(lua_State* state) {
  OpenJson(state);
  return 1;
}

}  // namespace

void* NewNotedJsonBuffer(int bytes) { return decoder_buffer = NewJsonBuffer(bytes); }

void FreeNotedJsonBuffer(void* buffer) {
  if (buffer == decoder_buffer) decoder_buffer = nullptr;
  FreeJsonBuffer(buffer);
}

void OpenJson(lua_State* state) {
  lua_pushcfunction(state, luaopen_cjson);
  lua_call(state, 0, 1);

  lua_getfield(state, -1, "encode");
  lua_getfield(state, -2, "encode_sparse_array");
  lua_getfield(state, -3, "encode_keep_buffer");
  // Between calls, a kept buffer would escape the memory limit.
  KeepEncoderBuffer(state, -1, false);
  lua_pushcclosure(state, Encode, 3);
  lua_setfield(state, -2, "encode");

  lua_getfield(state, -1, "decode");
  lua_getupvalue(state, -1, 1);
  lua_insert(state, -2);
  lua_pushcclosure(state, Decode, 2);
  lua_setfield(state, -2, "decode");
  SetFunctions(state, {{"new", New}});
}

}  // namespace redoubt::lua
