"""What we add to Debian's Lua, and how the node accounts for scripts."""

import pytest

from harness import ReplyError, pairs

# The order of `pairs` over 64 keys that differ only in the byte at ARGV[1].
ORDER = """
local at, first, t, order = tonumber(ARGV[1]), tonumber(ARGV[2]), {}, {}
for i = 1, 64 do t[('x'):rep(at) .. string.char(first + i) .. ('x'):rep(169 - at)] = i end
for _, i in pairs(t) do order[#order + 1] = i end
return order
"""


def test_every_byte_of_a_long_string_goes_into_its_hash(client):
    # Keys that all have one hash share one chain, in an order that their bytes have no say in.
    ignored = [at for at in range(170)
               if client("EVAL", ORDER, 0, at, 0) == client("EVAL", ORDER, 0, at, 101)]
    assert not ignored


def test_long_strings_stay_unique_while_the_collector_runs(client):
    script = """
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
    """
    assert client("EVAL", script, 0) == 2000


@pytest.mark.parametrize("script", [
    "return cjson.decode('[' .. ('[],'):rep(500000) .. '1]')",
    "return cjson.new().decode('[' .. ('[],'):rep(500000) .. '1]')",
    "local t, s = {}, ('\\1'):rep(2000) for i = 1, 800 do t[i] = s end return cjson.encode(t)",
], ids=["decode", "new", "encode"])
def test_cjson_frees_its_buffer_when_it_meets_the_memory_limit(fleet, script):
    client = fleet.node(lua_memory_limit="8mb").connect()

    def used_after(runs):
        for _ in range(runs):
            assert "not enough memory" in client.error("EVAL", script, 0)
        return client.info("memory")["used_memory"]

    before = used_after(2)
    assert used_after(10) - before < 2 << 20
    assert client("EVAL", "return cjson.encode(cjson.decode('[1,\"a\"]'))", 0) == b'[1,"a"]'


def test_the_memory_limit_stays_below_2_gb(fleet):
    node = fleet.node(lua_memory_limit="4gb")
    clamped = [b"lua-memory-limit", b"%d" % (2047 << 20)]
    assert node("CONFIG", "GET", "lua-memory-limit") == clamped
    node("CONFIG", "SET", "lua-memory-limit", "1gb")
    node("CONFIG", "SET", "lua-memory-limit", "2gb")
    assert node("CONFIG", "GET", "lua-memory-limit") == clamped
    assert node.log().count("Lowering lua-memory-limit") == 2


def test_server_is_another_name_for_redis(fleet):
    master = fleet.peer("valkey")
    replica = fleet.replica_of(master)
    writer = master.connect()
    writer("FUNCTION", "LOAD", "#!lua name=library\n"
           "server.register_function('ping', function() return server.call('PING') end)")
    assert writer("WAIT", 1, 10_000) == 1
    replica("REPLICAOF", "NO", "ONE")
    assert replica("FCALL", "ping", 0) == "PONG"
    assert replica("EVAL", "return server == redis and server.call('PING')", 0) == "PONG"
    assert "readonly" in replica.connect().error("EVAL", "server.call = 1", 0)


@pytest.mark.parametrize("body", [
    "return redis.error_reply('MY_CODE x')",
    "return {err = 'without_a_code'}",
    "return {1, {redis.error_reply('ONE x'), redis.error_reply('TWO x')}}",
    "return redis.pcall('LPUSH', 'text', 1)",
    "return redis.call('LPUSH', 'text', 1)",
    "return redis.status_reply('FINE')",
])
def test_errors_that_a_script_returns_are_counted_as_by_redis(fleet, body):
    def counts(server):
        client = server.connect()
        client("SET", "text", "x")
        client("FUNCTION", "LOAD",
               f"#!lua name=library\nredis.register_function('f', function() {body} end)")
        client.reply("EVAL", body, 0)
        client.reply("FCALL", "f", 0)
        calls = client.info("commandstats")
        return (client.info("errorstats"), client.info("stats")["total_error_replies"],
                [calls[f"cmdstat_{name}"].split("failed_calls=")[1] for name in ("eval", "fcall")])

    assert counts(fleet.node()) == counts(fleet.peer("redis"))


def test_a_debug_switch_lets_scripts_call_administrative_commands(fleet):
    client = fleet.node(enable_debug_command="local").connect()
    refused = "This Redis command is not allowed from script"

    def call(*command):
        return client.reply("EVAL", "return redis.call(unpack(ARGV))", 0, *command)

    assert refused in str(call("CONFIG", "GET", "hz"))
    client("DEBUG", "SET-DISABLE-DENY-SCRIPTS", 1)
    assert call("CONFIG", "SET", "hz", 20) == "OK"
    assert pairs(call("CONFIG", "GET", "hz")) == {b"hz": b"20"}
    assert call("DEBUG", "SLEEP", 0) == "OK"
    assert call("CLIENT", "ID") == client("CLIENT", "ID")
    assert isinstance(call("DEBUG", "RELOAD"), ReplyError)
    for command in ("EVAL 1 0", "SCRIPT FLUSH", "MULTI", "SUBSCRIBE news", "MONITOR", "SYNC"):
        assert refused in str(call(*command.split()))
    # Whatever else it may call now leaves the node and the connection as they were.
    for entry in client("COMMAND"):
        for name, arity, flags, *_ in entry[9] or [entry]:
            if "noscript" in flags:
                words = name.split(b"|")
                call(*words, *["0"] * (abs(arity) - len(words)))
                assert client("PING") == "PONG"
    client("DEBUG", "SET-DISABLE-DENY-SCRIPTS", 0)
    assert refused in str(call("CONFIG", "GET", "hz"))
