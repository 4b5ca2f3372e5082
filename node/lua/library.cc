#include "node/lua/library.h"

#include <algorithm>

#include "common/text.h"
#include "node/lua/libraries.h"
#include "node/lua/lua_support.h"
#include "node/lua/read_only.h"

namespace redoubt {
namespace {

constexpr size_t kMaxFunctions = 10'000;

// The host of a loading library, which has no way to run commands.
class Loader final : public ScriptHost {
 public:
  Loader(Library& library, Duration time_limit)
      : library_(library), deadline_(MonoClock::now() + time_limit) {}

  std::string_view Call(Args, CallOptions) override { return "-ERR A library is loading\r\n"; }
  Result<bool> Permits(Args) override { return false; }
  Status OnProgress() override {
    return MonoClock::now() < deadline_ ? Ok() : ErrorText{"ERR FUNCTION LOAD timeout"};
  }

  Status Add(Library::Function function) {
    const std::string& name = function.program.name;
    REDOUBT_TRY(CheckName(name));
    if (library_.functions.size() >= kMaxFunctions)
      return Error("ERR A library can have at most {} functions", kMaxFunctions);
    if (std::any_of(library_.functions.begin(), library_.functions.end(),
                    [&](const Library::Function& other) { return other.program.name == name; }))
      return ErrorText{"ERR Function already exists in the library"};
    library_.functions.push_back(std::move(function));
    return Ok();
  }

 private:
  Library& library_;
  MonoTime deadline_;
};

void Require(lua_State* state, bool holds, std::string_view otherwise) {
  if (!holds) lua::Raise(state, otherwise);
}

void ReadFlags(lua_State* state, ScriptFlags& flags) {
  Require(state, lua_istable(state, -1),
          "flags argument to redis.register_function must be a table representing function flags");
  for (int i = 1; lua_rawgeti(state, -1, i), !lua_isnil(state, -1); ++i, lua_pop(state, 1))
    Require(state, flags.Add(ToLower(lua::View(state, -1))), "unknown flag given");
  lua_pop(state, 1);
}

// The value is on top.
void ReadNamedArgument(lua_State* state, std::string_view name, Library::Function& function) {
  if (name == "function_name" || name == "description") {
    Require(state, lua_isstring(state, -1) != 0,
            fmt::format("{} argument given to redis.register_function must be a string", name));
    (name == "description" ? function.description.emplace() : function.program.name) =
        lua::View(state, -1);
  } else if (name == "callback") {
    Require(state, lua_isfunction(state, -1),
            "callback argument given to redis.register_function must be a function");
    lua_pushvalue(state, -1);
    function.program.code = LuaRef(state);
  } else {
    Require(state, name == "flags", "unknown argument given to redis.register_function");
    ReadFlags(state, function.program.flags);
  }
}

void ReadNamedArguments(lua_State* state, Library::Function& function) {
  Require(state, lua_istable(state, 1),
          "calling redis.register_function with a single argument is only applicable to Lua table "
          "(representing named arguments).");
  for (lua_pushnil(state); lua_next(state, 1) != 0; lua_pop(state, 1)) {
    Require(state, lua_isstring(state, -2) != 0,
            "named argument key given to redis.register_function is not a string");
    ReadNamedArgument(state, ToLower(lua::View(state, -2)), function);
  }
  Require(state, !function.program.name.empty(),
          "redis.register_function must get a function name argument");
  Require(state, function.program.code.owner() != nullptr,
          "redis.register_function must get a callback argument");
}

int RegisterFunction(lua_State* state) {
  // A function may have kept a reference to this one.
  auto* loader = dynamic_cast<Loader*>(&Interpreter::Of(state).host());
  Require(state, loader != nullptr,
          "redis.register_function can only be called on FUNCTION LOAD command");
  Library::Function function{{.kind = Program::Kind::kFunction, .flags = {.declared = true}}};
  if (lua_gettop(state) == 1) {
    ReadNamedArguments(state, function);
  } else {
    Require(state, lua_gettop(state) == 2, "wrong number of arguments to redis.register_function");
    Require(state, lua_isstring(state, 1) != 0,
            "first argument to redis.register_function must be a string");
    Require(state, lua_isfunction(state, 2),
            "second argument to redis.register_function must be a function");
    function.program.name = lua::View(state, 1);
    function.program.code = LuaRef(state);
  }
  const Status added = loader->Add(std::move(function));
  if (added.ok()) return 0;
  lua::Push(state, added.message());
  lua::Wrap(state, lua::Word::kErr);
  lua::RaiseTop(state);
}

void PushLoadingGlobals(lua_State* state) {
  lua_newtable(state);
  lua::OpenRedisBasics(state);
  lua::SetFunctions(state, {{"register_function", RegisterFunction}});
  lua::MakeStrict(state);
  lua::MakeReadOnly(state);
  lua_pushvalue(state, -1);
  lua_setfield(state, -3, "server");
  lua_setfield(state, -2, "redis");
  lua::MakeStrict(state);
  lua::MakeReadOnly(state);
}

}  // namespace

Result<Library> BuildLibrary(Interpreter& interpreter, std::string_view source,
                             Duration time_limit) {
  Library library{.source = std::string(source)};
  REDOUBT_TRY_ASSIGN(library.name, ReadLibraryName(source));
  const Result<LuaRef> chunk = interpreter.Compile(WithoutShebang(source), "@user_function");
  if (!chunk.ok()) return Error("ERR Error compiling function: {}", chunk.status().message());

  Loader loader(library, time_limit);
  const Interpreter::Outcome outcome = interpreter.Protect(&loader, [&](lua_State* state) {
    PushLoadingGlobals(state);
    const int environment = lua_gettop(state);
    chunk->Push(state);
    lua_pushvalue(state, environment);
    lua_setfenv(state, -2);
    lua_call(state, 0, 0);
    // The functions have inherited the environment, which from now on shows the usual globals.
    interpreter.globals().Push(state);
    lua::SetContents(state, environment);
  });
  REDOUBT_TRY(outcome.status.WithContext("ERR Error registering functions"));
  if (library.functions.empty()) return ErrorText{"ERR No functions registered"};
  return library;
}

}  // namespace redoubt
