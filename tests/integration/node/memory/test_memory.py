"""maxmemory, its policies, and the accounting behind it."""

import pytest

from harness import ReplyError, pairs, wait_until
from harness.group import Group

MEGABYTE = 1 << 20
VALUE = "x" * 10_000
OOM = "OOM command not allowed when used memory > 'maxmemory'."


def used(client):
    return client.info("memory")["used_memory"]


def store(client, prefix, count, *options):
    keys = [f"{prefix}:{number}" for number in range(count)]
    for key in keys:
        assert client("SET", key, VALUE, *options) == "OK"
    return keys


def limited(fleet, policy, **directives):
    """A client of a node that has room for about 400 values."""
    client = fleet.node(maxmemory_policy=policy, **directives).connect()
    client("CONFIG", "SET", "maxmemory", used(client) + 4 * MEGABYTE)
    return client


def test_used_memory_follows_the_data_also_when_another_thread_frees_it(fleet):
    client = fleet.node().connect()
    before = used(client)
    keys = store(client, "key", 2000)
    grown = used(client) - before
    assert 20_000_000 < grown < 23_000_000
    assert sum(client("MEMORY", "USAGE", key) for key in keys) == pytest.approx(grown, rel=0.05)
    stats = pairs(client("MEMORY", "STATS"))
    assert stats[b"keys.count"] == 2000
    assert stats[b"dataset.bytes"] == pytest.approx(grown, rel=0.05)
    client("FLUSHALL", "ASYNC")
    wait_until(lambda: used(client) < before + MEGABYTE, "the memory to be freed")
    assert client.info("memory")["used_memory_peak"] >= before + grown


def test_the_key_table_does_not_double_at_the_cost_of_keys(fleet):
    client = fleet.node(maxmemory_policy="allkeys-random").connect()
    client("DEBUG", "POPULATE", 7 * 2**15 - 100)  # Nearly full. The next table takes 4 MB.
    client("CONFIG", "SET", "maxmemory", used(client) + 2 * MEGABYTE)
    client.pipeline([("SET", number, 1) for number in range(1000)])
    assert client.info("stats")["evicted_keys"] == 0


@pytest.mark.parametrize("policy", ["noeviction", "volatile-lru"])
def test_with_nothing_to_evict_only_commands_that_grow_are_refused(fleet, policy):
    client = limited(fleet, policy)
    client("SET", "kept", "value")
    client("SETRANGE", "big", 8 * MEGABYTE, "x")
    assert client.error("SET", "more", 1) == OOM
    assert client("GET", "kept") == b"value"
    _, queued, executed = client.pipeline([("MULTI",), ("SET", "more", 1), ("EXEC",)])
    assert queued == ReplyError(OOM) and str(executed).startswith("EXECABORT")
    assert client("DEL", "big") == 1
    assert client("SET", "more", 1) == "OK"


@pytest.mark.parametrize("policy", [
    "allkeys-lru", "allkeys-lfu", "allkeys-random",
    "volatile-lru", "volatile-lfu", "volatile-random", "volatile-ttl"])
def test_each_policy_keeps_the_limit_and_takes_only_what_it_may(fleet, policy):
    client = limited(fleet, policy)
    lasting = store(client, "lasting", 100)
    store(client, "expiring", 1500, "EX", 1000)
    memory = client.info("memory")
    assert memory["used_memory"] < memory["maxmemory"] + MEGABYTE / 2
    assert 250 < client("DBSIZE") < 450
    # In one command, as each may evict.
    both = client.info("stats", "keyspace")
    assert both["evicted_keys"] + int(both["db0"].split(",")[0].removeprefix("keys=")) == 1600
    assert (client("EXISTS", *lasting) == 100) == policy.startswith("volatile")


def test_lru_spares_the_recently_used(fleet):
    client = limited(fleet, "allkeys-lru")
    client("SET", "model", VALUE)
    payload = client("DUMP", "model")
    old = [f"old:{number}" for number in range(300)]
    for key in old:
        client("RESTORE", key, 0, payload, "IDLETIME", 1000)
    client("TOUCH", *old[:100])
    store(client, "new", 200)
    assert client("EXISTS", *old[:100]) >= 95
    assert client("EXISTS", *old[100:]) < 130


def test_lfu_spares_the_often_used(fleet):
    client = limited(fleet, "allkeys-lfu", lfu_log_factor=0)
    popular = store(client, "popular", 100)
    client.pipeline([("TOUCH", *popular)] * 20)
    assert client("OBJECT", "FREQ", popular[0]) >= 24
    store(client, "once", 1000)
    assert client("EXISTS", *popular) >= 95


def test_ttl_spares_the_keys_with_longest_to_live(fleet):
    client = limited(fleet, "volatile-ttl")
    late = store(client, "late", 100, "EX", 100_000)
    store(client, "soon", 1000, "EX", 1000)
    assert client("EXISTS", *late) >= 95


def test_a_lowered_limit_is_reached_without_further_commands_and_replicas_follow(fleet):
    master = fleet.node(maxmemory_policy="allkeys-random")
    replica = fleet.replica_of(master)
    client = master.connect()
    empty = used(client)
    store(client, "key", 2000)
    client("CONFIG", "SET", "maxmemory", empty + 5 * MEGABYTE)
    wait_until(lambda: 100 < replica("DBSIZE") < 500, "the evictions to reach the replica")


def test_a_value_that_is_freed_in_the_background_costs_no_further_keys(fleet):
    client = fleet.node(maxmemory_policy="volatile-ttl", lazyfree_lazy_eviction=True).connect()
    keys = store(client, "small", 3, "EX", 100_000)
    room = used(client) + 2 * MEGABYTE
    for start in range(0, 100_000, 1000):
        client("SADD", "big", *(f"member:{number}" for number in range(start, start + 1000)))
    client("EXPIRE", "big", 1000)
    client("CONFIG", "SET", "maxmemory", room)
    wait_until(lambda: client.info("memory")["lazyfreed_objects"] == 1, "the set to be freed")
    assert client("EXISTS", *keys) == client("DBSIZE") == 3


def test_maxmemory_clients_closes_the_greedy_client_but_not_a_protected_one(fleet):
    server = fleet.node(maxmemory_clients="10mb")
    greedy, protected = server.connect(), server.connect()
    protected("CLIENT", "NO-EVICT", "ON")
    greedy("MULTI")
    protected("MULTI")
    protected("SET", "key", "x" * 3 * MEGABYTE)
    greedy.send_raw(b"*1\r\n$100000000\r\n" + bytes(6 * MEGABYTE))
    greedy.send_raw(bytes(3 * MEGABYTE))
    assert greedy.read_until_closed() == b""
    assert protected("EXEC") == ["OK"]
    assert server.info("stats")["evicted_clients"] == 1


def test_a_replica_that_may_be_promoted_never_evicts_on_its_own(fleet):
    group = Group(fleet, nodes=2, sentinels=1, durability="sync").start()
    master, (replica,) = group.master(), group.replicas()
    master("SET", "paid", 1)
    replica("CONFIG", "SET", "maxmemory", 1, "maxmemory-policy", "allkeys-lru",
            "replica-ignore-maxmemory", "no")
    assert replica("GET", "paid") == b"1"
