"""The limit on Lua's memory, and where scripts must behave as in Redis and Valkey."""

import pytest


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
