"""Slow scripts, which only the real clock can time."""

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


def test_time_stands_still_in_a_script(client):
    script = f"redis.call('SET', 'k', 'v', 'PX', 1) {SPIN} return redis.call('GET', 'k')"
    assert client("EVAL", script, 0, 20) == b"v"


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


@pytest.mark.quick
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
