// `cmsgpack`: Lua values to MessagePack and back.
#include <bit>
#include <cmath>

#include "node/lua/byte_order.h"
#include "node/lua/interpreter.h"
#include "node/lua/libraries.h"
#include "node/lua/lua_support.h"

namespace redoubt::lua {
namespace {

// A table below this depth is packed as nil, which is also what ends a cycle.
constexpr int kPackedDepth = 16;
constexpr int kMaxUnpackedDepth = 1000;

// A value's first byte. Where there are several widths this is the narrowest, and each following
// byte doubles it.
enum Tag : uint8_t {
  kFixMap = 0x80,
  kFixArray = 0x90,
  kFixString = 0xa0,
  kNil = 0xc0,
  kFalse = 0xc2,
  kTrue = 0xc3,
  kFloat32 = 0xca,
  kFloat64 = 0xcb,
  kUint8 = 0xcc,
  kInt8 = 0xd0,
  kString8 = 0xd9,
  kArray16 = 0xdc,
  kMap16 = 0xde,
  kNegativeFixInt = 0xe0,
};

class Packer {
 public:
  explicit Packer(lua_State* state) : state_(state), interpreter_(Interpreter::Of(state)) {}

  const std::string& bytes() const { return out_; }

  void Pack(int index, int depth) {
    interpreter_.CheckSize(state_, out_.size());
    interpreter_.CountStep(state_);
    switch (lua_type(state_, index)) {
      case LUA_TBOOLEAN:
        return Put(lua_toboolean(state_, index) != 0 ? kTrue : kFalse);
      case LUA_TNUMBER:
        return PackNumber(lua_tonumber(state_, index));
      case LUA_TSTRING:
        return PackString(View(state_, index));
      case LUA_TTABLE:
        return depth < kPackedDepth ? PackTable(index, depth + 1) : Put(kNil);
      default:
        return Put(kNil);
    }
  }

 private:
  void Put(uint64_t tag, uint64_t value = 0, size_t width = 0) {
    out_ += static_cast<char>(tag);
    AppendInteger(out_, value, width, true);
  }

  // In the narrowest width, from `width` on, that has `bits`.
  void PutSized(uint8_t tag, size_t width, uint64_t value, size_t bits) {
    for (; width * 8 < bits; width *= 2) ++tag;
    Put(tag, value, width);
  }

  void PutSize(Tag fixed, size_t fixed_count, Tag sized, size_t width, size_t size) {
    size < fixed_count ? Put(fixed + size) : PutSized(sized, width, size, std::bit_width(size));
  }

  void PackNumber(double number) {
    const int64_t integer = Truncate(number);
    const auto bits = static_cast<uint64_t>(integer);
    if (static_cast<double>(integer) != number) return PackFraction(number);
    if (integer >= -32 && integer < 128) return Put(bits);
    integer > 0 ? PutSized(kUint8, 1, bits, std::bit_width(bits))
                : PutSized(kInt8, 1, bits, std::bit_width(~bits) + 1);
  }

  void PackFraction(double number) {
    const auto narrow = static_cast<float>(number);
    narrow == number ? Put(kFloat32, std::bit_cast<uint32_t>(narrow), 4)
                     : Put(kFloat64, std::bit_cast<uint64_t>(number), 8);
  }

  void PackString(std::string_view text) {
    PutSize(kFixString, 32, kString8, 1, text.size());
    out_ += text;
  }

  void PackTable(int table, int depth) {
    luaL_checkstack(state_, 3, "tables are nested too deeply");
    // It is an array if its keys are exactly 1 to n.
    size_t count = 0;
    lua_Number highest = 0;
    for (lua_pushnil(state_); lua_next(state_, table) != 0; lua_pop(state_, 1)) {
      ++count;
      const lua_Number key = lua_type(state_, -2) == LUA_TNUMBER ? lua_tonumber(state_, -2) : 0;
      highest = key >= 1 && key == std::floor(key) ? std::max(highest, key) : HUGE_VAL;
    }
    const int above = lua_gettop(state_) + 1;
    if (highest == static_cast<lua_Number>(count)) {
      PutSize(kFixArray, 16, kArray16, 2, count);
      for (size_t i = 1; i <= count; ++i, lua_pop(state_, 1)) {
        lua_rawgeti(state_, table, static_cast<int>(i));
        Pack(above, depth);
      }
      return;
    }
    PutSize(kFixMap, 16, kMap16, 2, count);
    for (lua_pushnil(state_); lua_next(state_, table) != 0; lua_pop(state_, 1)) {
      Pack(above, depth);
      Pack(above + 1, depth);
    }
  }

  lua_State* state_;
  Interpreter& interpreter_;
  std::string out_;
};

class Unpacker {
 public:
  Unpacker(lua_State* state, std::string_view bytes) : state_(state), rest_(bytes) {}

  size_t remaining() const { return rest_.size(); }

  void PushNext(int depth = 0) {
    if (depth > kMaxUnpackedDepth) RaiseHere(state_, "Input is nested too deeply.");
    luaL_checkstack(state_, 3, "too many values at once; use unpack_one or unpack_limit");
    const auto tag = static_cast<uint8_t>(Unsigned(1));
    const auto among = [tag](Tag first, int count) { return tag >= first && tag < first + count; };
    if (tag < kFixMap || tag >= kNegativeFixInt) return PushNumber(static_cast<int8_t>(tag));
    if (among(kFixMap, 16)) return PushMap(tag - kFixMap, depth);
    if (among(kFixArray, 16)) return PushArray(tag - kFixArray, depth);
    if (among(kFixString, 32)) return Push(state_, Take(tag - kFixString));
    if (among(kUint8, 4)) return PushNumber(Unsigned(1 << (tag - kUint8)));
    if (among(kInt8, 4)) return PushNumber(ReadSigned(Take(1 << (tag - kInt8)), true));
    if (among(kString8, 3)) return Push(state_, Take(Unsigned(1 << (tag - kString8))));
    if (among(kArray16, 2)) return PushArray(Unsigned(2 << (tag - kArray16)), depth);
    if (among(kMap16, 2)) return PushMap(Unsigned(2 << (tag - kMap16)), depth);
    if (among(kFalse, 2)) return lua_pushboolean(state_, tag == kTrue);
    if (tag == kNil) return lua_pushnil(state_);
    if (tag == kFloat32)
      return PushNumber(std::bit_cast<float>(static_cast<uint32_t>(Unsigned(4))));
    if (tag == kFloat64) return PushNumber(std::bit_cast<double>(Unsigned(8)));
    RaiseHere(state_, "Bad data format in input.");
  }

 private:
  std::string_view Take(size_t count) {
    if (count > rest_.size()) RaiseHere(state_, "Missing bytes in input.");
    const std::string_view taken = rest_.substr(0, count);
    rest_.remove_prefix(count);
    return taken;
  }
  uint64_t Unsigned(size_t width) { return ReadUnsigned(Take(width), true); }

  template <typename Number>
  void PushNumber(Number number) {
    lua_pushnumber(state_, static_cast<lua_Number>(number));
  }

  void PushArray(size_t count, int depth) {
    // The count is only a claim until the elements have been read.
    lua_createtable(state_, static_cast<int>(std::min<size_t>(count, 64)), 0);
    for (size_t i = 1; i <= count; ++i) {
      PushNext(depth + 1);
      lua_rawseti(state_, -2, static_cast<int>(i));
    }
  }

  void PushMap(size_t count, int depth) {
    lua_newtable(state_);
    for (; count > 0; --count) {
      PushNext(depth + 1);
      PushNext(depth + 1);
      lua_rawset(state_, -3);
    }
  }

  lua_State* state_;
  std::string_view rest_;
};

int PackValues(lua_State* state) {
  const int count = lua_gettop(state);
  luaL_argcheck(state, count > 0, 0, "MessagePack pack needs input.");
  Packer packer(state);
  for (int i = 1; i <= count; ++i) packer.Pack(i, 0);
  Push(state, packer.bytes());
  return 1;
}

// Gives the offset of the next value, or -1 at the end, and then up to `limit` values. With neither
// limit nor offset, it gives all the values and nothing else.
int UnpackSome(lua_State* state, lua_Integer limit, lua_Integer offset) {
  const std::string_view bytes = CheckView(state, 1);
  if (offset < 0 || limit < 0) {
    RaiseHere(state, "Invalid request to unpack with offset of {} and limit of {}.", offset,
              bytes.size());
  }
  if (offset > std::ssize(bytes))
    RaiseHere(state, "Start offset {} greater than input length {}.", offset, bytes.size());
  const bool all = limit == 0 && offset == 0;
  lua_settop(state, 1);
  Unpacker unpacker(state, bytes.substr(offset));
  for (; unpacker.remaining() > 0 && (all || limit > 0); --limit) unpacker.PushNext();
  if (!all) {
    const auto left = static_cast<lua_Integer>(unpacker.remaining());
    lua_pushinteger(state, left == 0 ? -1 : std::ssize(bytes) - left);
    lua_insert(state, 2);
  }
  return lua_gettop(state) - 1;
}

int UnpackAll(lua_State* state) { return UnpackSome(state, 0, 0); }

int UnpackOne(lua_State* state) { return UnpackSome(state, 1, luaL_optinteger(state, 2, 0)); }

int UnpackLimit(lua_State* state) {
  const lua_Integer limit = luaL_checkinteger(state, 2);
  return UnpackSome(state, limit, luaL_optinteger(state, 3, 0));
}

}  // namespace

void OpenMessagePack(lua_State* state) {
  lua_newtable(state);
  SetFunctions(state, {{"pack", PackValues},
                       {"unpack", UnpackAll},
                       {"unpack_one", UnpackOne},
                       {"unpack_limit", UnpackLimit}});
}

}  // namespace redoubt::lua
