"""Failovers of real processes, as clients see them."""

import time

import pytest
import redis

from harness import wait_until
from harness.group import Events, Group, record
from harness.writer import Writer


def write_through_sentinels(client, key, value):
    def attempt():
        try:
            return client.set(key, value)
        except redis.RedisError:
            return False
    wait_until(attempt, "a write through the sentinels")


def assert_in_order(events, *channels):
    remaining = iter(channel for channel, _ in events.seen)
    assert all(channel in remaining for channel in channels), events.seen


@pytest.mark.parametrize("stock", [False, True], ids=["our configs", "stock configs"])
def test_redis_py_writes_on_after_the_master_is_killed(fleet, stock):
    group = Group(fleet, down_after=500, stock=stock).start()
    old = group.master()
    client = group.client()
    client.mset({f"key:{i}": i for i in range(1000)})
    assert client.wait(2, 0) == 2
    events = {sentinel: Events(sentinel) for sentinel in group.sentinels}

    old.kill()
    write_through_sentinels(client, "after", "the failover")

    new = group.master(other_than=old)
    assert client.get("key:999") == b"999" and client.dbsize() == 1001
    for heard in events.values():
        switch = heard.wait_for("+switch-master")
        assert switch == f"mymaster 127.0.0.1 {old.port} 127.0.0.1 {new.port}"
        heard.wait_for("+slave", f"@ mymaster 127.0.0.1 {new.port}")
        assert_in_order(heard, "+new-epoch", "+switch-master", "+slave")
    # On a slow machine the sentinels may elect another leader at any time, so go by who acted.
    acting = [heard for heard in events.values() if "+selected-slave" in dict(heard.seen)]
    assert acting, [heard.seen for heard in events.values()]
    assert_in_order(acting[0], "+sdown", "+odown", "+try-failover", "+selected-slave",
                    "+promoted-slave", "+switch-master")

    survivor, = (node for node in group.nodes if node not in (old, new))
    wait_until(lambda: survivor("GET", "after") == b"the failover")
    stats = new.info("stats")
    assert stats["sync_full"] == 0 and stats["sync_partial_ok"] >= 1

    old.start()
    group.wait_healthy()
    assert old("ROLE")[:3] == [b"slave", b"127.0.0.1", group.master().port]
    assert old("DBSIZE") == 1001
    assert old.connect().error("SET", "k", "v").startswith("READONLY")


def test_no_flag_hides_the_new_master_once_it_is_announced(fleet):
    group = Group(fleet, down_after=500).start()
    sentinel = group.sentinels[0]
    events = Events(sentinel)
    group.master().kill()
    port = events.wait_for("+switch-master").split()[-1]
    master = record(sentinel("SENTINEL", "MASTER", "mymaster"))
    assert (master["port"], master["flags"]) == (port, "master")


@pytest.mark.quick
def test_sync_group_loses_nothing_with_its_master_and_leading_sentinel(fleet):
    group = Group(fleet, down_after=500, durability="sync").start()
    old = group.master()
    with Writer(group) as writer:
        group.leader().kill()
        old.kill()
        writer.wait_for_writes(on=group.master(other_than=old))
    assert writer.lost() == []


def test_frozen_master_acknowledges_nothing_after_its_successor(fleet):
    group = Group(fleet, down_after=500, durability="sync").start()
    old = group.master()
    stale = old.connect()
    with Writer(group) as writer:
        old.pause()
        writer.wait_for_writes(on=group.master(other_than=old))
        stale.send("SET", "split", "brain")
        old.resume()
        assert not stale.read_until_closed().startswith(b"+OK")
        group.wait_healthy()
    assert writer.lost() == []
    assert old("GET", "split") is None


def test_master_that_restarts_empty_does_not_empty_its_replicas(fleet):
    group = Group(fleet, down_after=2000).start()
    old = group.master()
    with old.connect() as client:
        client("SET", "precious", "data")
        assert client("WAIT", 2, 0) == 2
    old.kill()
    old.start()
    assert group.master(other_than=old)("GET", "precious") == b"data"
    group.wait_healthy()
    assert old("GET", "precious") == b"data"


@pytest.mark.quick
def test_switchovers_lose_nothing_and_need_no_full_sync(fleet):
    group = Group(fleet, password="node secret", sentinel_password="sentinel secret").start()
    full_syncs = sum(node.info("stats")["sync_full"] for node in group.nodes)
    with Writer(group) as writer:
        for sentinel in group.sentinels:
            old = group.master()
            assert sentinel("SENTINEL", "FAILOVER", "mymaster") == "OK"
            writer.wait_for_writes(on=group.master(other_than=old))
            group.wait_healthy()
    assert writer.lost() == []
    assert sum(node.info("stats")["sync_full"] for node in group.nodes) == full_syncs


def test_master_hands_over_before_it_obeys_sigterm(fleet):
    group = Group(fleet, down_after=20000).start()
    old = group.master()
    events = Events(group.sentinels[0])
    with Writer(group) as writer:
        assert old.stop() == 0
        writer.wait_for_writes(on=group.master(other_than=old))
    events.wait_for("+switch-master")
    assert "+odown" not in dict(events.seen)
    assert writer.lost() == []


def test_group_serves_without_sentinels_and_fails_over_when_they_return(fleet):
    group = Group(fleet, down_after=1000, durability="sync").start()
    old = group.master()
    for sentinel in group.sentinels:
        sentinel.kill()
    client = old.connect()
    writes, until = 0, time.monotonic() + 2  # Longer than any lease.
    while time.monotonic() < until:
        writes = client("INCR", "counter")
    old.kill()
    for sentinel in group.sentinels:
        sentinel.start()
    assert int(group.master(other_than=old)("GET", "counter")) == writes


def test_stock_redis_master_hands_over_to_redoubt(fleet):
    stock = fleet.peer("redis7")
    stock("SET", "from", "redis")
    node = fleet.replica_of(stock)
    sentinel = fleet.sentinel(f"sentinel monitor old 127.0.0.1 {stock.port} 1\n"
                              "sentinel down-after-milliseconds old 3000\n")
    events = Events(sentinel)
    wait_until(lambda: sentinel("SENTINEL", "FAILOVER", "old"), "the switchover to begin")
    assert events.wait_for("+switch-master").endswith(f" {node.port}")
    assert node("APPEND", "from", " to redoubt") == 16
    wait_until(lambda: stock("GET", "from") == b"redis to redoubt")
