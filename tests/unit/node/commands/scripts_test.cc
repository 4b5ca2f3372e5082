#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

// Slow scripts are timed by the real clock, so tests/integration has those.
class Scripts : public CommandTest {
 protected:
  RespValue Eval(const std::string& script, const Texts& arguments = {}) {
    Texts words = {"EVAL", script, "0"};
    words.insert(words.end(), arguments.begin(), arguments.end());
    return Run(words);
  }

  static void ExpectErrorWith(const RespValue& reply, std::string_view part) {
    EXPECT_TRUE(reply.type == RespValue::Type::kError && reply.text.find(part) != std::string::npos)
        << "no error with \"" << part << "\" in " << Show(reply).substr(0, 300);
  }
};

TEST_F(Scripts, RunawayScriptIsAnErrorAndLeavesNothingBehind) {
  StartNode("--lua-memory-limit 16mb");
  const auto check = [this](const std::string& script, const char* error) {
    SCOPED_TRACE(script.substr(0, 100));
    ExpectErrorWith(Eval(script), error);
    EXPECT_THAT(Eval("return #('x'):rep(4000000)"), IsInteger(4'000'000));
  };
  check("local function f() return 1 + f() end return f()", "stack overflow");
  check("local function f() return ('x'):gsub('x', f) end return f()", "stack overflow");
  check("local function f() return coroutine.wrap(f)() end return f()", "stack overflow");
  check("local t = {} t[1] = t t[2] = t return t", "reached lua stack limit");
  check("local t = {} t.map = {a = t} return t", "reached lua stack limit");
  check("local t = {('x'):rep(999)} for i = 1, 60 do t = {t, t} end return t", "lua-memory-limit");
  check("local t = {} for i = 1, 9 do t[i] = t end t[10] = ('x'):rep(9999) return cmsgpack.pack(t)",
        "not enough memory");
  check("local t = {('x'):rep(999)} for i = 1, 60 do t = {t, t} end return cjson.encode(t)",
        "not enough memory");
  check(
      "local json = cjson.new() json.encode_sparse_array(false, 0) "
      "return json.encode({[2e9] = 1})",
      "too large");
  check("return cjson.decode(('['):rep(100000))", "too many nested");
  check(R"(return cmsgpack.unpack(('\145'):rep(100000)))", "nested too deeply");
  check(R"(return cmsgpack.unpack('\221\255\255\255\255'))", "Missing bytes");
  check("return ('x'):rep(2^40)", "not enough memory");
  check("local s = 'x' while true do s = s .. s end", "not enough memory");
  check("local t = {} while true do t[#t + 1] = {} end", "not enough memory");
  check("load(function() return ('x'):rep(9999) end)", "not enough memory");
  check("return ('a'):rep(300000):find(('a?'):rep(300000))", "pattern too complex");
  check("return unpack({}, -2147483648, 2147483647)", "too many results");
  check("return struct.unpack('c2147483647', 'x', 2^40)", "too short");
  check("return " + std::string(100'000, '('), "too many syntax levels");
  check("error({})", "ERR unknown error");
  check("\x1bLua", "unexpected symbol");
}

TEST_F(Scripts, NothingLeadsOutside) {
  for (const std::string name : {"io", "debug", "package", "require", "module", "dofile",
                                 "loadfile", "print", "setfenv", "getfenv", "newproxy"})
    ExpectErrorWith(Eval("return " + name), "nonexistent global variable '" + name + "'");
  Check(R"(
    EVAL "return {type(os.clock()), type(os.execute), type(os.exit)}" 0  => ["number", "nil", "nil"]
  )");
}

TEST_F(Scripts, NoTableThatAScriptCanReachCanBeChanged) {
  const RespValue reply = Eval(R"(
    local seen, count, writable = {[KEYS] = true, [ARGV] = true}, 0, {}
    local function visit(name, t)
      if type(t) ~= 'table' or seen[t] then return end
      seen[t], count = true, count + 1
      if pcall(function() t.x = 1 end) or pcall(rawset, t, 'x', 1) or pcall(table.insert, t, 1)
         or pcall(setmetatable, t, {}) then writable[#writable + 1] = name end
      visit(name .. ' metatable', getmetatable(t))
      visit(name .. ' as pairs gives it', select(2, pairs(t)))
      for key, value in pairs(t) do visit(name .. '.' .. key, value) end
    end
    visit('_G', _G)
    visit('strings', getmetatable(''))
    return {count, writable}
  )");
  EXPECT_GE(reply.elements.at(0).integer, 11);
  EXPECT_THAT(reply.elements.at(1), Is("[]"));
}

TEST_F(Scripts, ThoseSentByEvalAreBoundedAndLoadedOnesStay) {
  StartNode("--lua-memory-limit 8mb");
  const auto source = [](int n) {
    return fmt::format("return {} -- {}", n, std::string(10'000, 'x'));
  };
  const auto sha_of = [&](int n) {
    return Eval("return redis.sha1hex(ARGV[1])", {source(n)}).text;
  };
  const std::string loaded = Must({"SCRIPT", "LOAD", "return 'loaded'"}).text;
  const Texts hashes = {loaded, sha_of(0), sha_of(99)};
  for (int n = 0; n < 100; ++n) ASSERT_THAT(Eval(source(n)), IsInteger(n));
  EXPECT_THAT(Run(With("SCRIPT EXISTS", hashes)), Is("[1, 0, 1]"));
  EXPECT_LT(InfoNumber("number_of_cached_scripts"), 30);
}

TEST_F(Scripts, BlockedClientIsServedAfterTheScript) {
  Check("waiter: BLPOP list 0 => (waits)");
  EXPECT_THAT(Eval("redis.call('RPUSH', 'list', 'a', 'b') return redis.call('LPOP', 'list')"),
              IsBulk("a"));
  Check(R"(waiter: => ["list", "b"])");
}

TEST_F(Scripts, ErrorIsCountedOnce) {
  EXPECT_THAT(Eval("redis.call('LPUSH', 'k', 1) redis.call('GET', 'k')"), IsError("WRONGTYPE"));
  EXPECT_EQ(node().Info("errorstat_WRONGTYPE"), "count=1");
  EXPECT_TRUE(node().Info("cmdstat_eval").ends_with("failed_calls=1"));
}

TEST_F(Scripts, MonitorShowsAScriptAndThenItsCommands) {
  Check("monitor: MONITOR");
  EXPECT_THAT(Eval("redis.call('SET', 'k', 1)"), IsNil());
  Check(R"(
    monitor:   => +... "EVAL" ...
    monitor:   => +... [0 lua] "SET" "k" "1"
  )");
}

TEST_F(Scripts, PauseOfWritesHoldsOnlyScriptsThatMayWrite) {
  Check(R"lua(
    CLIENT PAUSE 60000 WRITE
    writer: EVAL "return redis.call('INCR', 'n')" 0   => (waits)
    EVAL_RO "return redis.call('EXISTS', 'n')" 0      => 0
    EVAL "#!lua flags=no-writes\nreturn 1" 0          => 1
    CLIENT UNPAUSE
    writer:                                           => 1
  )lua");
}

TEST_F(Scripts, EveryByteOfALongStringGoesIntoItsHash) {
  // This gives the order of `pairs` over 64 keys that differ only in the byte at ARGV[1]. Keys that
  // all have one hash share one chain, in an order that their bytes have no say in.
  const std::string order = R"(
    local at, first, t, order = tonumber(ARGV[1]), tonumber(ARGV[2]), {}, {}
    for i = 1, 64 do t[('x'):rep(at) .. string.char(first + i) .. ('x'):rep(169 - at)] = i end
    for _, i in pairs(t) do order[#order + 1] = i end
    return order
  )";
  for (const std::string& at : Numbered("", 170))
    EXPECT_NE(Show(Eval(order, {at, "0"})), Show(Eval(order, {at, "101"}))) << "byte " << at;
}

TEST_F(Scripts, LongStringsStayUniqueWhileTheCollectorRuns) {
  const std::string script = R"(
    local kept, pad = {}, ('x'):rep(28)
    for round = 1, 40 do
      for i = 1, 2000 do
        local s = pad .. i
        if i % 40 + 1 == round then kept[s] = i end
        if i % 100 == 0 then collectgarbage('step') end
      end
    end
    collectgarbage()
    local count = 0
    for s, i in pairs(kept) do
      assert(s == table.concat({pad, i}) and kept[cjson.decode('"' .. s .. '"')] == i)
      count = count + 1
    end
    return count
  )";
  EXPECT_THAT(Eval(script), IsInteger(2000));
}

TEST_F(Scripts, CjsonFreesItsBufferWhenItMeetsTheMemoryLimit) {
  StartNode("--lua-memory-limit 8mb");
  for (const char* script : {"return cjson.decode('[' .. ('[],'):rep(500000) .. '1]')",
                             "return cjson.new().decode('[' .. ('[],'):rep(500000) .. '1]')",
                             R"(local t, s = {}, ('\1'):rep(2000) for i = 1, 800 do t[i] = s end
           return cjson.encode(t))"}) {
    SCOPED_TRACE(script);
    const auto used_after = [&](int runs) {
      for (int i = 0; i < runs; ++i) ExpectErrorWith(Eval(script), "not enough memory");
      return InfoNumber("used_memory");
    };
    const int64_t before = used_after(2);
    EXPECT_LT(used_after(10) - before, 2 << 20);
    EXPECT_THAT(Eval(R"(return cjson.encode(cjson.decode('[1,"a"]')))"), IsBulk(R"([1,"a"])"));
  }
}

TEST_F(Scripts, DebugSwitchLetsThemCallAdministrativeCommands) {
  StartNode("--enable-debug-command local");
  constexpr char kRefused[] = "This Redis command is not allowed from script";
  const auto call = [this](const TestRequest& request) {
    return Eval("return redis.call(unpack(ARGV))", request.words);
  };
  ExpectErrorWith(call("CONFIG GET hz"), kRefused);
  Must("DEBUG SET-DISABLE-DENY-SCRIPTS 1");
  EXPECT_THAT(call("CONFIG SET hz 20"), IsOk());
  EXPECT_THAT(call("CONFIG GET hz"), Is(R"(["hz", "20"])"));
  EXPECT_THAT(call("DEBUG SLEEP 0"), IsOk());
  EXPECT_THAT(call("CLIENT ID"), IsInteger(Must("CLIENT ID").integer));
  EXPECT_THAT(call("DEBUG RELOAD"), IsError(""));
  for (const char* line :
       {"EVAL 1 0", "SCRIPT FLUSH", "MULTI", "SUBSCRIBE news", "MONITOR", "SYNC"})
    ExpectErrorWith(call(line), kRefused);

  // Whatever else a script may call now leaves the node and the connection as they were.
  for (const RespValue& entry : Must("COMMAND").elements) {
    const std::vector<RespValue>& subcommands = entry.elements.at(9).elements;
    for (const RespValue& command : subcommands.empty() ? std::vector{entry} : subcommands) {
      if (Show(command.elements.at(2)).find("noscript") == std::string::npos) continue;
      std::string name = command.elements.at(0).text;
      if (const size_t bar = name.find('|'); bar != std::string::npos) name[bar] = ' ';
      Texts words = With(name, {});
      words.resize(std::abs(command.elements.at(1).integer), "0");
      call(words);
      ASSERT_THAT(Run("PING"), Is("+PONG")) << name;
    }
  }
  Must("DEBUG SET-DISABLE-DENY-SCRIPTS 0");
  ExpectErrorWith(call("CONFIG GET hz"), kRefused);
}

TEST_F(Scripts, FlagsDecideWhatRunsWithoutMemory) {
  StartNode("--maxmemory 1");
  const std::string oom = "OOM command not allowed when used memory > 'maxmemory'.";
  const std::string write = "return redis.call('SET', 'k', 'v')";
  EXPECT_THAT(Eval(write), IsError(oom + " script: "));
  EXPECT_THAT(Eval("#!lua\nreturn 1"), Is("-" + oom));
  EXPECT_THAT(Eval("#!lua flags=no-writes\nreturn 1"), IsInteger(1));
  EXPECT_THAT(Eval("#!lua flags=allow-oom\n" + write), IsOk());
  EXPECT_THAT(Eval("redis.call('DEL', 'k') " + write), IsOk());
}

TEST_F(Scripts, FunctionRestoreFollowsItsPolicyOrChangesNothing) {
  const auto load = [this](const char* library, const char* function, const char* result) {
    Must({"FUNCTION", "LOAD", "REPLACE",
          fmt::format("#!lua name={}\nredis.register_function('{}', function() return '{}' end)",
                      library, function, result)});
  };
  const auto libraries = [this] {
    Texts names;
    for (const RespValue& library : Must("FUNCTION LIST").elements)
      names.push_back(FieldOf(library, "library_name").text);
    return Sorted(names);
  };
  load("a", "f", "dumped");
  load("b", "g", "");
  const std::string dump = Must("FUNCTION DUMP").text;
  EXPECT_THAT(Run({"FUNCTION", "RESTORE", dump}), Is("-ERR Library a already exists"));

  Must("FUNCTION FLUSH");
  load("a", "f", "newer");
  load("c", "G", "");
  EXPECT_THAT(Run({"FUNCTION", "RESTORE", dump, "REPLACE"}), Is("-ERR Function g already exists"));
  EXPECT_THAT(Run("FCALL f 0"), IsBulk("newer"));

  load("c", "h", "");
  Must({"FUNCTION", "RESTORE", dump, "REPLACE"});
  EXPECT_EQ(libraries(), (Texts{"a", "b", "c"}));
  EXPECT_THAT(Run("FCALL f 0"), IsBulk("dumped"));
  Must({"FUNCTION", "RESTORE", dump, "FLUSH"});
  EXPECT_EQ(libraries(), (Texts{"a", "b"}));
}

}  // namespace
}  // namespace redoubt
