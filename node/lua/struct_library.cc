// `struct`: Lua values to C-like records and back, by a format such as ">I2 c0 d".
#include <bit>
#include <optional>

#include "node/lua/byte_order.h"
#include "node/lua/interpreter.h"
#include "node/lua/libraries.h"
#include "node/lua/lua_support.h"

namespace redoubt::lua {
namespace {

constexpr size_t kMaxIntegerBytes = 32;
constexpr size_t kNativeAlignment = 8;

struct Field {
  enum class Kind { kSigned, kUnsigned, kFloat, kPadding, kChars, kTerminated };
  Kind kind;
  // 0 for the two kinds of string whose size comes from the data.
  size_t size;
};
using enum Field::Kind;

// Reads the format, which is the first argument, one field at a time.
class Format {
 public:
  explicit Format(lua_State* state) : state_(state), rest_(luaL_checkstring(state, 1)) {}

  bool big_endian() const { return big_endian_; }

  std::optional<Field> Next() {
    while (!rest_.empty()) {
      const char letter = rest_.front();
      rest_.remove_prefix(1);
      if (letter == '<' || letter == '>') {
        big_endian_ = letter == '>';
      } else if (letter == '!') {
        alignment_ = Count(kNativeAlignment);
        if (!std::has_single_bit(alignment_))
          RaiseHere(state_, "alignment {} is not a power of 2", alignment_);
      } else if (letter != ' ') {
        return FieldFor(letter);
      }
    }
    return std::nullopt;
  }

  size_t PaddingBefore(const Field& field, size_t position) const {
    if (field.kind == kChars || field.size == 0) return 0;
    const size_t mask = std::min(field.size, alignment_) - 1;
    return (mask + 1 - (position & mask)) & mask;
  }

 private:
  Field FieldFor(char letter) {
    const Field::Kind integer = letter >= 'a' ? kSigned : kUnsigned;
    switch (letter) {
      case 'b':
      case 'B':
        return {integer, 1};
      case 'h':
      case 'H':
        return {integer, 2};
      case 'l':
      case 'L':
      case 'T':
        return {integer, 8};
      case 'i':
      case 'I':
        return {integer, IntegerSize()};
      case 'f':
        return {kFloat, 4};
      case 'd':
        return {kFloat, 8};
      case 'x':
        return {kPadding, 1};
      case 'c':
        return {kChars, Count(1)};
      case 's':
        return {kTerminated, 0};
      default:
        luaL_argerror(state_, 1, lua_pushfstring(state_, "invalid format option '%c'", letter));
        return {};
    }
  }

  size_t IntegerSize() {
    const size_t size = Count(4);
    if (size > kMaxIntegerBytes)
      RaiseHere(state_, "integral size {} is larger than limit of {}", size, kMaxIntegerBytes);
    return size;
  }

  size_t Count(size_t otherwise) {
    const auto at_digit = [this] { return !rest_.empty() && rest_[0] >= '0' && rest_[0] <= '9'; };
    size_t count = at_digit() ? 0 : otherwise;
    for (; at_digit(); rest_.remove_prefix(1)) {
      count = count * 10 + (rest_[0] - '0');
      if (count > INT32_MAX) RaiseHere(state_, "integral size overflow");
    }
    return count;
  }

  lua_State* state_;
  std::string_view rest_;
  bool big_endian_ = std::endian::native == std::endian::big;
  size_t alignment_ = 1;
};

uint64_t BitsOf(const Field& field, double number) {
  if (field.kind == kFloat) {
    return field.size == 4 ? std::bit_cast<uint32_t>(static_cast<float>(number))
                           : std::bit_cast<uint64_t>(number);
  }
  return number >= 0 && number < 0x1p64 ? static_cast<uint64_t>(number) : Truncate(number);
}

double NumberIn(const Field& field, std::string_view bytes, bool big_endian) {
  if (field.kind == kSigned) return static_cast<double>(ReadSigned(bytes, big_endian));
  const uint64_t bits = ReadUnsigned(bytes, big_endian);
  if (field.kind == kUnsigned) return static_cast<double>(bits);
  return field.size == 4 ? std::bit_cast<float>(static_cast<uint32_t>(bits))
                         : std::bit_cast<double>(bits);
}

int PackRecord(lua_State* state) {
  Format format(state);
  // So that a missing argument is reported as nil.
  lua_pushnil(state);
  std::string out;
  int argument = 2;
  while (const std::optional<Field> field = format.Next()) {
    out.append(format.PaddingBefore(*field, out.size()), '\0');
    if (field->kind == kChars || field->kind == kTerminated) {
      const std::string_view text = CheckView(state, argument++);
      luaL_argcheck(state, text.size() >= field->size, argument, "string too short");
      out += field->size > 0 ? text.substr(0, field->size) : text;
    } else if (field->kind != kPadding) {
      const uint64_t bits = BitsOf(*field, luaL_checknumber(state, argument++));
      AppendInteger(out, bits, field->size, format.big_endian());
    }
    if (field->kind == kPadding || field->kind == kTerminated) out += '\0';
    Interpreter::Of(state).CheckSize(state, out.size());
  }
  Push(state, out);
  return 1;
}

// "c0" uses up the value before it as its size.
size_t PopSize(lua_State* state) {
  if (lua_gettop(state) == 2 || lua_isnumber(state, -1) == 0)
    RaiseHere(state, "format 'c0' needs a previous size");
  const auto size = static_cast<size_t>(Truncate(lua_tonumber(state, -1)));
  lua_pop(state, 1);
  return size;
}

int UnpackRecord(lua_State* state) {
  Format format(state);
  const std::string_view data = CheckView(state, 2);
  const lua_Integer start = luaL_optinteger(state, 3, 1);
  luaL_argcheck(state, start != 0, 3, "offset must be 1 or greater");
  size_t position = static_cast<size_t>(start) - 1;
  const auto take = [&](size_t size) {
    luaL_argcheck(state, position <= data.size() && size <= data.size() - position, 2,
                  "data string too short");
    return data.substr(std::exchange(position, position + size), size);
  };
  lua_settop(state, 2);
  while (const std::optional<Field> field = format.Next()) {
    luaL_checkstack(state, 2, "too many results");
    take(format.PaddingBefore(*field, position));
    if (field->kind == kPadding) {
      take(1);
    } else if (field->kind == kChars) {
      Push(state, take(field->size > 0 ? field->size : PopSize(state)));
    } else if (field->kind == kTerminated) {
      const size_t end = data.find('\0', position);
      if (end == std::string_view::npos) RaiseHere(state, "unfinished string in data");
      Push(state, take(end - position));
      take(1);
    } else {
      lua_pushnumber(state, NumberIn(*field, take(field->size), format.big_endian()));
    }
  }
  lua_pushinteger(state, static_cast<lua_Integer>(position + 1));
  return lua_gettop(state) - 2;
}

int SizeOfRecord(lua_State* state) {
  Format format(state);
  size_t size = 0;
  while (const std::optional<Field> field = format.Next()) {
    luaL_argcheck(state, field->kind != kTerminated, 1, "option 's' has no fixed size");
    luaL_argcheck(state, field->kind != kChars || field->size > 0, 1,
                  "option 'c0' has no fixed size");
    size += format.PaddingBefore(*field, size) + field->size;
  }
  lua_pushinteger(state, static_cast<lua_Integer>(size));
  return 1;
}

}  // namespace

void OpenStruct(lua_State* state) {
  lua_newtable(state);
  SetFunctions(state, {{"pack", PackRecord}, {"unpack", UnpackRecord}, {"size", SizeOfRecord}});
}

}  // namespace redoubt::lua
