"""Eviction with replicas, whose memory only a process of their own keeps apart."""

from harness import wait_until
from harness.group import Group

MEGABYTE = 1 << 20


def used(client):
    return client.info("memory")["used_memory"]


def test_a_lowered_limit_is_reached_without_further_commands_and_replicas_follow(fleet):
    master = fleet.node(maxmemory_policy="allkeys-random")
    replica = fleet.replica_of(master)
    client = master.connect()
    empty = used(client)
    for number in range(2000):
        assert client("SET", f"key:{number}", "x" * 10_000) == "OK"
    client("CONFIG", "SET", "maxmemory", empty + 5 * MEGABYTE)
    wait_until(lambda: 100 < replica("DBSIZE") < 500, "the evictions to reach the replica")


def test_a_replica_that_may_be_promoted_never_evicts_on_its_own(fleet):
    group = Group(fleet, nodes=2, sentinels=1, durability="sync").start()
    master, (replica,) = group.master(), group.replicas()
    master("SET", "paid", 1)
    replica("CONFIG", "SET", "maxmemory", 1, "maxmemory-policy", "allkeys-lru",
            "replica-ignore-maxmemory", "no")
    assert replica("GET", "paid") == b"1"
