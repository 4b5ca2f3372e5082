"""Scripts: what the differential test cannot ask the peers, since it needs a second client, a
second node, or a server that survives."""

import hashlib

import pytest

from harness import ReplyError, wait_until

ENDLESS = "while true do end"
BUSY = "BUSY Redis is busy running a script. You can only call {} KILL or SHUTDOWN NOSAVE."
# Runs until ARGV[1] milliseconds have passed; TIME is the only clock that moves in a script.
SPIN = """
    local function now() local t = redis.call('TIME') return t[1] * 1000 + t[2] / 1000 end
    local start = now() while now() - start < tonumber(ARGV[1]) do end
"""


def start_slow(node, *command):
    """Returns the connection that runs the command, once the node says that it is busy."""
    runner = node.connect()
    runner.send(*command)
    await_busy(node)
    return runner


def await_busy(node):
    other = node.connect()
    wait_until(lambda: str(other.reply("PING")).startswith("BUSY"), "the node to be busy")


@pytest.fixture(params=["auto", "epoll"])
def impatient(request, fleet):
    return fleet.node(busy_reply_threshold=20, io_backend=request.param)


@pytest.mark.parametrize("script, error", [
    ("local function f() return 1 + f() end return f()", "stack overflow"),
    ("local function f() return ('x'):gsub('x', f) end return f()", "stack overflow"),
    ("local function f() return coroutine.wrap(f)() end return f()", "stack overflow"),
    ("local t = {} t[1] = t t[2] = t return t", "reached lua stack limit"),
    ("local t = {} t.map = {a = t} return t", "reached lua stack limit"),
    ("local t = {('x'):rep(999)} for i = 1, 60 do t = {t, t} end return t", "lua-memory-limit"),
    ("local t = {} for i = 1, 9 do t[i] = t end t[10] = ('x'):rep(9999) return cmsgpack.pack(t)",
     "not enough memory"),
    ("local t = {('x'):rep(999)} for i = 1, 60 do t = {t, t} end return cjson.encode(t)",
     "not enough memory"),
    ("local json = cjson.new() json.encode_sparse_array(false, 0) return json.encode({[2e9] = 1})",
     "too large"),
    ("return cjson.decode(('['):rep(100000))", "too many nested"),
    ("return cmsgpack.unpack(('\\145'):rep(100000))", "nested too deeply"),
    ("return cmsgpack.unpack('\\221\\255\\255\\255\\255')", "Missing bytes"),
    ("return ('x'):rep(2^40)", "not enough memory"),
    ("local s = 'x' while true do s = s .. s end", "not enough memory"),
    ("local t = {} while true do t[#t + 1] = {} end", "not enough memory"),
    ("load(function() return ('x'):rep(9999) end)", "not enough memory"),
    ("return ('a'):rep(300000):find(('a?'):rep(300000))", "pattern too complex"),
    ("return unpack({}, -2147483648, 2147483647)", "too many results"),
    ("return struct.unpack('c2147483647', 'x', 2^40)", "too short"),
    ("return " + "(" * 100000, "too many syntax levels"),
    ("error({})", "ERR unknown error"),
    ("\x1bLua", "unexpected symbol"),
], ids=lambda value: value[:40])
def test_a_runaway_script_is_an_error_and_leaves_nothing_behind(client, script, error):
    limit = client("CONFIG", "GET", "lua-memory-limit")[1]
    client("CONFIG", "SET", "lua-memory-limit", "16mb")
    assert error in client.error("EVAL", script, 0)
    assert client("EVAL", "return #('x'):rep(4000000)", 0) == 4000000
    client("CONFIG", "SET", "lua-memory-limit", limit)


@pytest.mark.parametrize("name", [
    "io", "os", "debug", "package", "require", "module", "dofile", "loadfile", "print", "setfenv",
    "getfenv", "newproxy"])
def test_nothing_leads_outside(client, name):
    assert f"nonexistent global variable '{name}'" in client.error("EVAL", f"return {name}", 0)


def test_no_table_that_a_script_can_reach_can_be_changed(client):
    tables, writable = client("EVAL", """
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
    """, 0)
    assert tables >= 11 and writable == []


def test_scripts_sent_by_eval_are_bounded_and_loaded_ones_stay(fleet):
    client = fleet.node(lua_memory_limit="8mb").connect()
    loaded = client("SCRIPT", "LOAD", "return 'loaded'")
    sources = [f"return {n} -- {'x' * 10000}" for n in range(100)]
    assert [client("EVAL", source, 0) for source in sources] == list(range(100))
    first, last = (hashlib.sha1(sources[at].encode()).hexdigest() for at in (0, -1))
    assert client("SCRIPT", "EXISTS", loaded, first, last) == [1, 0, 1]
    assert client.info("memory")["number_of_cached_scripts"] < 30


def test_time_stands_still_in_a_script(client):
    script = f"redis.call('SET', 'k', 'v', 'PX', 1) {SPIN} return redis.call('GET', 'k')"
    assert client("EVAL", script, 0, 20) == b"v"


def test_a_blocked_client_is_served_after_the_script(client, block):
    waiter = block("BLPOP", "list", 0)
    script = "redis.call('RPUSH', 'list', 'a', 'b') return redis.call('LPOP', 'list')"
    assert client("EVAL", script, 0) == b"a"
    assert waiter.read() == [b"list", b"b"]


def test_an_error_is_counted_once(client):
    client("CONFIG", "RESETSTAT")
    client.error("EVAL", "redis.call('LPUSH', 'k', 1) redis.call('GET', 'k')", 0)
    stats = client.info("errorstats", "commandstats")
    assert stats["errorstat_WRONGTYPE"] == "count=1"
    assert stats["cmdstat_eval"].endswith("failed_calls=1")


def test_monitor_shows_a_script_and_then_its_commands(node, client):
    monitor = node.connect()
    monitor("MONITOR")
    client("EVAL", "redis.call('SET', 'k', 1)", 0)
    assert '"EVAL"' in monitor.read()
    assert monitor.read().endswith('[0 lua] "SET" "k" "1"')


def test_a_pause_of_writes_holds_only_scripts_that_may_write(fleet):
    node = fleet.node()
    reader, writer = node.connect(), node.connect()
    reader("CLIENT", "PAUSE", 60000, "WRITE")
    writer.send("EVAL", "return redis.call('INCR', 'n')", 0)
    wait_until(lambda: reader.info("clients")["blocked_clients"] == 1)
    assert reader("EVAL_RO", "return redis.call('EXISTS', 'n')", 0) == 0
    assert reader("EVAL", "#!lua flags=no-writes\nreturn 1", 0) == 1
    reader("CLIENT", "UNPAUSE")
    assert writer.read() == 1


@pytest.mark.parametrize("script", [
    ENDLESS,
    "while true do pcall(function() while true do end end) end",
    "local function spin() while true do end end while true do xpcall(spin, spin) end",
    "while true do coroutine.resume(coroutine.create(function() while true do end end)) end",
    "coroutine.resume(coroutine.create(function() while 1 do end end)) redis.call('SET', 'k', 1)",
])
def test_a_script_that_has_not_written_can_be_killed(impatient, script):
    runner = start_slow(impatient, "EVAL", script, 0)
    other = impatient.connect()
    for command in [("GET", "k"), ("EVAL", "return 1", 0), ("FUNCTION", "KILL"), ("SHUTDOWN",)]:
        assert other.error(*command) == BUSY.format("SCRIPT")
    assert other("SCRIPT", "KILL") == "OK"
    assert str(runner.read()).startswith("ERR Script killed by user with SCRIPT KILL...")
    assert runner("EVAL", "return redis.call('DBSIZE')", 0) == 0


def test_a_function_can_be_watched_and_killed(impatient):
    impatient("FUNCTION", "LOAD",
              f"#!lua name=lib\nredis.register_function('spin', function() {ENDLESS} end)")
    runner = start_slow(impatient, "FCALL", "spin", 0, "argument")
    other = impatient.connect(protocol=3)
    running = other("FUNCTION", "STATS")[b"running_script"]
    assert running[b"command"] == [b"FCALL", b"spin", b"0", b"argument"]
    assert running[b"duration_ms"] >= 20
    assert other.error("SCRIPT", "KILL") == BUSY.format("FUNCTION")
    assert other("FUNCTION", "KILL") == "OK"
    assert "killed by user" in str(runner.read())


def test_requests_around_a_slow_script_keep_their_order(impatient):
    commands = [("SET", "a", 1), ("MULTI",), ("INCR", "a"), ("EVAL", ENDLESS, 0), ("INCR", "a"),
                ("EXEC",), ("GET", "a")]
    runner = impatient.connect()
    for command in commands:
        runner.send(*command)
    await_busy(impatient)
    runner.send("ECHO", "x" * 20000)
    impatient("SCRIPT", "KILL")
    *_, executed, value, echo = (runner.read() for _ in range(len(commands) + 1))
    assert executed[::2] == [2, 3] and isinstance(executed[1], ReplyError)
    assert (value, echo) == (b"3", b"x" * 20000)


def test_a_request_that_came_in_the_same_turn_is_answered(impatient):
    runner, other = impatient.connect(), impatient.connect()
    assert runner("PING") == other("PING")
    impatient.pause()
    runner.send("EVAL", ENDLESS, 0)
    other.send("PING")
    impatient.resume()
    other.read()
    await_busy(impatient)


def test_clients_come_and_go_while_a_script_runs(fleet):
    node = fleet.node(busy_reply_threshold=20, maxclients=20)
    early = node.connect()
    early("PING")
    start_slow(node, "EVAL", ENDLESS, 0).close()
    assert early("QUIT") == "OK" and early.read_until_closed() == b""
    for _ in range(50):
        with node.connect() as visitor:
            assert visitor("QUIT") == "OK" and visitor.read_until_closed() == b""
    node("SCRIPT", "KILL")
    wait_until(lambda: node("PING") == "PONG")
