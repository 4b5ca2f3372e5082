"""Sessions with real processes: in a group, through restarts, and beside stock servers.

`python3 -m node.sessions.test_sessions ../fixtures/VERSION/sessions`, run in tests/integration,
writes the stored files of a new format.
"""

import shutil
import sys
from pathlib import Path

import pytest

from harness import Fleet, ReplyError, wait_until
from harness.binaries import ROOT
from harness.group import Group
from harness.session import SessionClient
from replication_support import follow, wait_for_catch_up

SCRIPT = "return redis.call('INCR', KEYS[1])"


def registered(node, token=None):
    session = SessionClient(token).attach(node)
    assert session("SET", "registered", 1) == b"+OK\r\n"
    return session


def increment_unanswered(session, node, key):
    session.send(("GET", key), ("INCR", key))
    wait_until(lambda: node("GET", key) == b"1")


@pytest.mark.parametrize("how", ["kill", "switchover"])
def test_a_pipeline_in_flight_runs_exactly_once_through_a_failover(fleet, how):
    group = Group(fleet, durability="sync", password="secret", down_after=1000).start()
    old, session = group.wait_healthy().master(), SessionClient()
    assert session.attach(old)("AUTH", "secret") == b"+OK\r\n"
    assert session("INCR", "k") == b":1\r\n"
    session.send(*[("GET", "k"), ("INCR", "k")] * 3000)
    wait_until(lambda: old("GET", "k") != b"1")
    if how == "kill":
        old.kill()
    new = group.master(other_than=old) if how == "kill" else group.switch_over()
    assert session.attach(new).collect() == b"".join(
        b"$%d\r\n%d\r\n:%d\r\n" % (len(str(n)), n, n + 1) for n in range(1, 3001))
    assert new("GET", "k") == b"3001"


def test_a_session_can_kill_a_slow_script_of_another(fleet):
    node = fleet.node(busy_reply_threshold=10)
    slow, writer = registered(node), registered(node)
    slow.send(("INCR", "k"), ("EVAL", "while true do end", 0), ("INCR", "k"))
    wait_until(lambda: writer("SET", "other", 1).startswith(b"-BUSY"))
    assert SessionClient().attach(node)("SCRIPT", "KILL") == b"+OK\r\n"
    first, killed, second = slow.collect().splitlines()
    assert (first, second) == (b":1", b":2") and b"killed" in killed


def test_an_aof_that_is_cut_inside_a_transaction_loses_write_and_receipt_together(fleet):
    node = fleet.node(appendonly=True)
    session = registered(node)
    increment_unanswered(session, node, "k")
    node.kill()
    tail, = (node.directory / "appendonlydir").glob("*.incr.aof")
    data = tail.read_bytes()
    tail.write_bytes(data[:data.rindex(b"redoubt-sessions")])
    assert node.start()("GET", "k") is None
    assert session.attach(node).collect() == b"$-1\r\n:1\r\n"


def test_a_restored_backup_ends_a_session_whose_write_it_lacks(fleet):
    node = fleet.node()
    session = registered(node)
    node("SAVE")
    assert session("INCR", "k") == b":1\r\n"
    node.kill()
    with pytest.raises(ReplyError, match="SESSIONLOST"):
        session.attach(node.start())


@pytest.mark.parametrize("flavor", ["redis", "valkey", "valkey9"])
def test_a_stock_replica_follows_a_master_that_has_sessions(fleet, flavor):
    master = fleet.node(repl_diskless_sync_delay=0)
    session = registered(master)
    session("SCRIPT", "LOAD", "return 1")
    increment_unanswered(session, master, "in-snapshot")
    replica = fleet.peer(flavor)
    follow(replica, master)
    session.send(("SELECT", 1), ("RPUSH", "list", *range(5000)), ("LPOP", "list", 4000),
                 ("MULTI",), ("INCR", "k"), ("INCR", "k"), ("EXEC",), ("EVAL", SCRIPT, 1, "k"))
    session.collect()
    session.connection.send("SESSION", "END")
    wait_until(lambda: int(master.info("clients")["sessions_registered"]) == 0)
    wait_for_catch_up(master, replica)
    assert replica.connect().pipeline(
        [("GET", "in-snapshot"), ("SELECT", 1), ("GET", "k"), ("LLEN", "list")]
    ) == [b"1", "OK", b"3", 1000]
    assert int(master.info("stats")["sync_full"]) == 1
    assert int(replica.info("stats")["unexpected_error_replies"]) == 0


def store_sessions(node):
    """One session's last receipt is in the AOF's base, and another's in its tail."""
    in_base, in_tail = registered(node, b"b" * 16), registered(node, b"t" * 16)
    in_base("SCRIPT", "LOAD", SCRIPT)
    increment_unanswered(in_base, node, "base")
    node("BGREWRITEAOF")
    wait_until(lambda: int(node.info("persistence")["aof_rewrite_in_progress"]) == 0)
    increment_unanswered(in_tail, node, "tail")
    node.stop()
    return in_base, in_tail


@pytest.mark.parametrize("version", ["0.2.0"])
def test_stored_sessions_resume_and_stock_redis_loads_them(fleet, version):
    # The same requests bring new clients to where those of the stored sessions were.
    sessions = store_sessions(fleet.node(appendonly=True))
    node, stock = (start(appendonly=True, start=False) for start in (fleet.node, fleet.peer))
    for server in (node, stock):
        shutil.copytree(ROOT / "tests" / "fixtures" / version / "sessions",
                        server.directory / "appendonlydir")
        assert server.start()("MGET", "base", "tail") == [b"1", b"1"]
    for session in sessions:
        assert session.attach(node).collect() == b"$-1\r\n:1\r\n"
    assert int(node.info("memory")["number_of_cached_scripts"]) == 1


if __name__ == "__main__":
    with Fleet() as own_fleet:
        source = own_fleet.node(appendonly=True)
        store_sessions(source)
        shutil.copytree(source.directory / "appendonlydir", Path(sys.argv[1]))
