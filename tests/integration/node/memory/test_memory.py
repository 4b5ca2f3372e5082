"""Eviction with replicas, whose memory only a process of their own keeps apart."""

import pytest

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


def test_activedefrag_gives_back_what_deleted_keys_leave_between_the_others(fleet):
    node = fleet.node()
    if node.info("memory")["mem_allocator"] == "sanitizer":
        pytest.skip("a sanitizer's allocator has no slabs")
    client = node.connect()
    empty = client.info("memory")

    def resident_over_used():
        now = client.info("memory")
        return ((now["used_memory_rss"] - empty["used_memory_rss"])
                / (now["used_memory"] - empty["used_memory"]))

    client("DEBUG", "POPULATE", 70_000, "key", 2000)
    for rest in range(1, 7):
        client("DEL", *(f"key:{number}" for number in range(rest, 70_000, 7)))
    client("MEMORY", "PURGE")
    digest = client("DEBUG", "DIGEST")
    assert resident_over_used() > 5
    client("CONFIG", "SET", "activedefrag", "yes")
    wait_until(lambda: resident_over_used() < 1.4, "the memory to be given back")
    wait_until(lambda: client.info("memory")["active_defrag_running"] == 0, "the pass to end")
    assert client.info("stats")["active_defrag_hits"] > 5000
    assert client("DEBUG", "DIGEST") == digest
