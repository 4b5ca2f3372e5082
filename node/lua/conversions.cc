#include "node/lua/conversions.h"

#include <charconv>
#include <string>

#include "node/lua/byte_order.h"
#include "node/lua/lua_support.h"

namespace redoubt::lua {
namespace {

constexpr int kMaxReplyNesting = 1000;

// Reads straight from the bytes: a tree of RespValues would cost an allocation for each element.
class ReplyReader {
 public:
  ReplyReader(lua_State* state, std::string_view reply) : state_(state), rest_(reply) {}

  void PushNext() {
    const char type = rest_[0];
    const std::string_view line = Take(rest_.find('\r')).substr(1);
    switch (type) {
      case ':':
        return lua_pushnumber(state_, static_cast<lua_Number>(Number<int64_t>(line)));
      case '$':
        return line == "-1" ? lua_pushboolean(state_, 0) : Push(state_, Take(Number<size_t>(line)));
      case '*':
      case '>':
        return line == "-1" ? lua_pushboolean(state_, 0) : PushArray(Number<int>(line));
      case '+':
      case '(':
        Push(state_, line);
        return Wrap(state_, type == '+' ? Word::kOk : Word::kBigNumber);
      case '-':
        return PushCountedError(line);
      case '#':
        return lua_pushboolean(state_, line == "t");
      case ',':
        lua_pushnumber(state_, Number<double>(line));
        return Wrap(state_, Word::kDouble);
      case '=':
        return PushVerbatim(Take(Number<size_t>(line)));
      case '%':
      case '~':
        return PushKeyed(Number<int>(line), type == '%' ? Word::kMap : Word::kSet);
      default:
        return lua_pushnil(state_);
    }
  }

 private:
  template <typename T>
  static T Number(std::string_view text) {
    T value = 0;
    std::from_chars(text.begin(), text.end(), value);
    return value;
  }

  // And skips the line break after them.
  std::string_view Take(size_t bytes) {
    const std::string_view taken = rest_.substr(0, bytes);
    rest_.remove_prefix(bytes + 2);
    return taken;
  }

  void PushArray(int count) {
    luaL_checkstack(state_, 8, "a reply is nested too deeply");
    lua_createtable(state_, count, 0);
    for (int i = 1; i <= count; ++i) {
      PushNext();
      lua_rawseti(state_, -2, i);
    }
  }

  void PushKeyed(int count, Word kind) {
    luaL_checkstack(state_, 8, "a reply is nested too deeply");
    lua_createtable(state_, 0, count);
    for (; count > 0; --count) {
      PushNext();
      kind == Word::kMap ? PushNext() : lua_pushboolean(state_, 1);
      lua_rawset(state_, -3);
    }
    Wrap(state_, kind);
  }

  void PushVerbatim(std::string_view text) {
    lua_createtable(state_, 0, 2);
    Push(state_, text.substr(4));
    lua_setfield(state_, -2, "string");
    Push(state_, text.substr(0, 3));
    lua_setfield(state_, -2, "format");
    Wrap(state_, Word::kVerbatim);
  }

  void PushCountedError(std::string_view text) {
    PushError(state_, text);
    Push(state_, kCountedField);
    lua_pushboolean(state_, 1);
    lua_rawset(state_, -3);
  }

  lua_State* state_;
  std::string_view rest_;
};

class ReplyBuilder {
 public:
  ReplyBuilder(lua_State* state, RespWriter& out, ReplyRules rules, ReplyErrors& errors)
      : state_(state), out_(out), rules_(rules), errors_(errors), start_(out.Mark()) {}

  Status Build() {
    Write(lua_gettop(state_), 0);
    if (!failure_.ok()) {
      out_.buffer().Truncate(start_);
      errors_ = {};
    }
    return std::move(failure_);
  }

 private:
  void Write(int index, int depth) {
    switch (lua_type(state_, index)) {
      case LUA_TSTRING:
        out_.Bulk(View(state_, index));
        break;
      case LUA_TNUMBER:
        out_.Integer(Truncate(lua_tonumber(state_, index)));
        break;
      case LUA_TBOOLEAN:
        WriteBoolean(lua_toboolean(state_, index) != 0);
        break;
      case LUA_TTABLE:
        WriteTable(index, depth + 1);
        break;
      default:
        out_.Null();
    }
    if (out_.Mark() - start_ > rules_.max_bytes)
      failure_ = ErrorText{"ERR The script's reply is larger than lua-memory-limit"};
  }

  void WriteBoolean(bool value) {
    if (rules_.booleans) return out_.Bool(value);
    value ? out_.Integer(1) : out_.Null();
  }

  void WriteTable(int table, int depth) {
    if (depth > kMaxReplyNesting || lua_checkstack(state_, 4) == 0) {
      failure_ = ErrorText{"ERR reached lua stack limit"};
      return;
    }
    const int top = lua_gettop(state_);
    if (!WriteTagged(table, depth)) WriteArray(table, depth);
    lua_settop(state_, top);
  }

  // If so, the field stays on the stack.
  template <typename Key>
  bool Has(int table, Key key, int type) {
    if (PushField(state_, table, key) == type) return true;
    lua_pop(state_, 1);
    return false;
  }

  void WriteError(int table, std::string_view text) {
    // These bound the memory that the list takes. No code is as long.
    constexpr size_t kMaxListed = 10'000;
    constexpr size_t kKeptBytes = 64;
    out_.Error(text);
    errors_.any = true;
    if (!Has(table, kCountedField, LUA_TBOOLEAN) && errors_.uncounted.size() < kMaxListed)
      errors_.uncounted.emplace_back(text.substr(0, kKeptBytes));
  }

  // False if no field says what type the table stands for.
  bool WriteTagged(int table, int depth) {
    if (Has(table, Word::kErr, LUA_TSTRING)) {
      WriteError(table, TrimLineBreaks(View(state_, -1)));
    } else if (Has(table, Word::kOk, LUA_TSTRING)) {
      out_.Simple(View(state_, -1));
    } else if (Has(table, Word::kDouble, LUA_TNUMBER)) {
      out_.Double(lua_tonumber(state_, -1));
    } else if (Has(table, Word::kBigNumber, LUA_TSTRING)) {
      WriteBigNumber(std::string(View(state_, -1)));
    } else if (Has(table, Word::kVerbatim, LUA_TTABLE) && WriteVerbatim(lua_gettop(state_))) {
      return true;
    } else if (Has(table, Word::kMap, LUA_TTABLE)) {
      WriteKeyed(lua_gettop(state_), Word::kMap, depth);
    } else if (Has(table, Word::kSet, LUA_TTABLE)) {
      WriteKeyed(lua_gettop(state_), Word::kSet, depth);
    } else {
      return false;
    }
    return true;
  }

  void WriteBigNumber(std::string digits) {
    for (char& c : digits) c = c == '\r' || c == '\n' ? ' ' : c;
    out_.BigNumber(digits);
  }

  bool WriteVerbatim(int fields) {
    const bool whole = Has(fields, "format", LUA_TSTRING) && Has(fields, "string", LUA_TSTRING);
    if (whole) {
      std::string format(View(state_, -2));
      format.resize(3, ' ');
      out_.Verbatim(View(state_, -1), format);
    }
    lua_settop(state_, fields - 1);
    return whole;
  }

  void WriteKeyed(int table, Word kind, int depth) {
    size_t count = 0;
    for (lua_pushnil(state_); lua_next(state_, table) != 0; lua_pop(state_, 1)) ++count;
    kind == Word::kMap ? out_.Map(count) : out_.Set(count);
    for (lua_pushnil(state_); failure_.ok() && lua_next(state_, table) != 0; lua_pop(state_, 1)) {
      Write(table + 1, depth);
      if (kind == Word::kMap && failure_.ok()) Write(table + 2, depth);
    }
  }

  // Up to its first nil.
  void WriteArray(int table, int depth) {
    int count = 0;
    for (bool more = true; more; lua_pop(state_, 1)) {
      lua_rawgeti(state_, table, count + 1);
      more = !lua_isnil(state_, -1);
      count += more ? 1 : 0;
    }
    out_.Array(count);
    const int above = lua_gettop(state_) + 1;
    for (int i = 1; i <= count && failure_.ok(); ++i, lua_pop(state_, 1)) {
      lua_rawgeti(state_, table, i);
      Write(above, depth);
    }
  }

  lua_State* state_;
  RespWriter& out_;
  ReplyRules rules_;
  ReplyErrors& errors_;
  size_t start_;
  Status failure_;
};

}  // namespace

void PushReply(lua_State* state, std::string_view reply) { ReplyReader(state, reply).PushNext(); }

void PushError(lua_State* state, std::string_view text) {
  const bool has_code = text.find(' ') != std::string_view::npos;
  Push(state, fmt::format("{}{}", has_code ? "" : "ERR ", TrimLineBreaks(text)));
  Wrap(state, Word::kErr);
}

Status WriteReply(lua_State* state, RespWriter& out, ReplyRules rules, ReplyErrors& errors) {
  return ReplyBuilder(state, out, rules, errors).Build();
}

std::string_view TrimLineBreaks(std::string_view text) {
  return text.substr(0, text.find_last_not_of("\r\n") + 1);
}

}  // namespace redoubt::lua
