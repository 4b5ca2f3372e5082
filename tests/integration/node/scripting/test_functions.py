"""Scripts and functions with the rest of the node: snapshots, the AOF, replicas and the guards."""

import pytest

from harness import wait_until
from node.scripting.test_scripts import ENDLESS, SPIN, start_slow

READONLY = "READONLY You can't write against a read only replica."
WRITE = "return redis.call('SET', 'k', 'v')"


def library(name, function="f", body="return 1"):
    return f"#!lua name={name}\nredis.register_function('{function}', function() {body} end)"


def libraries(node):
    return sorted(entry[1] for entry in node("FUNCTION", "LIST"))


def test_dumps_pass_to_and_from_redis(fleet):
    node, peer = fleet.node(), fleet.peer("redis")
    node("FUNCTION", "LOAD", library("ours", "f"))
    peer("FUNCTION", "RESTORE", node("FUNCTION", "DUMP"))
    assert peer("FCALL", "f", 0) == 1
    peer = fleet.peer("redis7")
    peer("FUNCTION", "LOAD", library("theirs", "g"))
    node("FUNCTION", "RESTORE", peer("FUNCTION", "DUMP"))
    assert node("FCALL", "g", 0) == 1


def test_a_library_that_never_finishes_loading_is_refused(client):
    assert client.error("FUNCTION", "LOAD", f"#!lua name=a\n{ENDLESS}").endswith("LOAD timeout")


@pytest.mark.parametrize("directives, command", [
    ({}, "SAVE"),
    ({"appendonly": True}, "PING"),
    ({"appendonly": True}, "BGREWRITEAOF"),
    ({"appendonly": True, "aof_use_rdb_preamble": False}, "BGREWRITEAOF"),
])
def test_functions_survive_a_restart(fleet, directives, command):
    node = fleet.node(**directives)
    node("FUNCTION", "LOAD", library("kept"))
    node("FUNCTION", "LOAD", library("deleted", "g"))
    node("FUNCTION", "DELETE", "deleted")
    node(command)
    wait_until(lambda: node.info("persistence")["aof_rewrite_in_progress"] == 0)
    node.restart()
    assert libraries(node) == [b"kept"] and node("FCALL", "f", 0) == 1


def test_functions_reach_a_replica_by_snapshot_and_by_stream(fleet):
    master, replica = fleet.node(), fleet.node()
    master("FUNCTION", "LOAD", library("early"))
    replica("FUNCTION", "LOAD", library("own"))
    replica("REPLICAOF", master.host, master.port)
    wait_until(lambda: libraries(replica) == [b"early"])
    master("FUNCTION", "LOAD", library("late", "g"))
    master("FUNCTION", "DELETE", "early")
    wait_until(lambda: libraries(replica) == [b"late"])


def logged_commands(node):
    text = b"".join(path.read_bytes() for path in node.directory.glob("appendonlydir/*.incr.aof"))
    lines = text.split(b"\r\n")
    return [lines[at + 2].decode().upper() for at, line in enumerate(lines) if line[:1] == b"*"]


def test_effects_are_logged_as_one_transaction(fleet):
    node = fleet.node(appendonly=True)
    node("EVAL", """
        redis.call('SADD', 'set', 'a', 'b')
        redis.call('GET', 'missing')
        redis.set_repl(redis.REPL_NONE)
        redis.call('SET', 'scratch', 1)
        redis.set_repl(redis.REPL_ALL)
        redis.call('SPOP', 'set')
    """, 0)
    assert [name for name in logged_commands(node) if name != "SELECT"] == [
        "MULTI", "SADD", "SREM", "EXEC"]


def test_half_a_script_is_never_saved_or_replicated(fleet):
    master = fleet.node(busy_reply_threshold=20, appendonly=True)
    replica = fleet.replica_of(master)
    master("SET", "whole", 1)
    start_slow(master, "EVAL", f"redis.call('SET', 'half', 1) {ENDLESS}", 0)
    other = master.connect()
    assert other.error("SCRIPT", "KILL").startswith("UNKILLABLE")
    other.send("SHUTDOWN", "NOSAVE")
    assert master.wait() == 0
    wait_until(lambda: replica.info("replication")["master_link_status"] == "down")
    assert replica("KEYS", "*") == master.start()("KEYS", "*") == [b"whole"]


def test_a_signal_waits_for_the_script_and_then_saves_all_of_it(fleet):
    node = fleet.node(busy_reply_threshold=20, save="3600 1")
    start_slow(node, "EVAL", f"redis.call('SET', 'a', 1) {SPIN} redis.call('SET', 'b', 1)", 0, 1500)
    node.restart()
    assert node("MGET", "a", "b") == [b"1", b"1"]


def test_a_script_on_a_replica_sees_no_write_of_the_master(fleet):
    master = fleet.node()
    replica = fleet.replica_of(master, busy_reply_threshold=20)
    runner = start_slow(replica, "EVAL_RO", "while redis.call('EXISTS', 'k') == 0 do end", 0)
    master("SET", "k", 1)
    assert master("WAIT", 1, 200) == 0
    replica("SCRIPT", "KILL")
    assert "killed" in str(runner.read())
    wait_until(lambda: replica("GET", "k") == b"1")


def test_a_flush_in_an_abandoned_script_is_not_saved(fleet):
    node = fleet.node(busy_reply_threshold=20, save="3600 1")
    node("SET", "whole", 1)
    node("SAVE")
    start_slow(node, "EVAL", f"redis.call('FLUSHALL') redis.call('SET', 'half', 1) {ENDLESS}", 0)
    other = node.connect()
    other.send("SHUTDOWN", "NOSAVE")
    assert node.wait() == 0
    assert node.start()("KEYS", "*") == [b"whole"]


def test_links_outlive_scripts_that_run_for_longer_than_the_timeout(fleet):
    settings = dict(busy_reply_threshold=20, repl_timeout=2, repl_ping_replica_period=1)
    master = fleet.node(**settings)
    replica = fleet.replica_of(master, **settings)
    before = master.info("stats")
    runners = [start_slow(node, "EVAL_RO", f"{SPIN} return 1", 0, 3500)
               for node in (master, replica)]
    assert [runner.read() for runner in runners] == [1, 1]
    master("SET", "k", 1)
    wait_until(lambda: replica("GET", "k") == b"1")
    after = master.info("stats")
    assert all(after[name] == before[name] for name in ("sync_full", "sync_partial_ok"))


def test_nothing_is_evicted_under_a_script(fleet):
    node = fleet.node(busy_reply_threshold=20, maxmemory="20mb", maxmemory_policy="allkeys-random")
    runner = start_slow(node, "EVAL", f"""
        for i = 1, 30 do redis.call('SETRANGE', i, 1000000, 'x') end
        {SPIN} return redis.call('DBSIZE')""", 0, 700)
    other = node.connect()
    wait_until(lambda: other.reply("PING") == "PONG")
    assert runner.read() == 30
    wait_until(lambda: node("DBSIZE") < 30)


def test_flags_decide_what_runs_on_a_replica(fleet):
    client = fleet.node(replicaof=("127.0.0.1", fleet.free_port())).connect()
    assert client("EVAL", "return redis.call('EXISTS', 'k')", 0) == 0
    assert client.error("EVAL", WRITE, 0).startswith(READONLY + " script: ")
    assert client.error("EVAL", "#!lua\nreturn 1", 0) == READONLY

    client("CONFIG", "SET", "replica-serve-stale-data", "no")
    assert client.error("EVAL", "return 1", 0).startswith("MASTERDOWN")
    stale = "#!lua flags=no-writes,allow-stale\n"
    assert client("EVAL", stale + "return redis.call('ECHO', 'a')", 0) == b"a"
    assert "on a stale replica" in client.error("EVAL", stale + "return redis.call('GET', 'k')", 0)
