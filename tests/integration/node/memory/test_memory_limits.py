"""Nothing that Redoubt chooses by itself breaks `maxmemory` or a container's limit."""

import os
from pathlib import Path

from ctl.test_doctor import findings
from harness import wait_until
from harness.cgroups import memory_cgroup
from harness.group import Group

MEGABYTE = 1 << 20


def used(server):
    return server.info("memory")["used_memory"]


def test_the_default_backlog_displaces_no_data(fleet):
    group = Group(fleet, nodes=2, sentinels=1, maxmemory="16mb", maxmemory_policy="allkeys-lru")
    master = group.start().master()
    client = master.connect()
    for _ in range(20):
        client.pipeline([("SET", key, "x" * 10_000) for key in range(200)])
    assert client("DBSIZE") == 200 and client.info("stats")["evicted_keys"] == 0
    wait_until(lambda: used(master) < 16 * MEGABYTE)


def test_idle_receive_buffers_displace_no_data(fleet):
    node = fleet.node(io_backend="epoll", io_threads=4, metrics_port=fleet.free_port())
    assert used(node) < 4 * MEGABYTE


def test_a_members_backlog_follows_maxmemory_and_its_excess_does_not_count(fleet):
    client = Group(fleet, nodes=1, sentinels=1).start().master().connect()
    for maxmemory, backlog in ("16mb", 1), ("256mb", 4):
        client("CONFIG", "SET", "maxmemory", maxmemory)
        assert client.info("replication")["repl_backlog_size"] == backlog * MEGABYTE
    client.pipeline([("SET", "key", "x" * MEGABYTE)] * 8)
    assert client.info("memory")["mem_not_counted_for_evict"] >= 3 * MEGABYTE


def hold_back_freeing(node):
    """Makes the freeing thread wait for the reactor's core, as it does on a busy host."""
    core = min(os.sched_getaffinity(0))
    for thread in Path(f"/proc/{node.pid}/task").iterdir():
        os.sched_setaffinity(int(thread.name), {core})
        if (thread / "comm").read_text() == "lazy-free\n":
            os.sched_setscheduler(int(thread.name), os.SCHED_BATCH, os.sched_param(0))


def test_the_limit_holds_while_evicted_values_are_freed_in_the_background(fleet):
    node = fleet.node(maxmemory_policy="allkeys-lru", lazyfree_lazy_eviction=True)
    client = node.connect()
    hold_back_freeing(node)
    client("HSET", "model", *(word for n in range(100) for word in (n, "v" * 100)))
    payload = client("DUMP", "model")
    limit = used(node) + 8 * MEGABYTE
    client("CONFIG", "SET", "maxmemory", limit)
    for start in range(0, 5000, 1000):
        replies = client.pipeline([("RESTORE", start + n, 0, payload) for n in range(1000)])
        assert set(replies) == {"OK"}
        memory = client.info("memory")
        assert memory["used_memory_peak"] < limit + 2 * MEGABYTE
    assert memory["lazyfreed_objects"] > 3000 and client("DBSIZE") > 300


def test_doctor_compares_the_settings_with_the_containers_limit(fleet):
    def found(*settings):
        node("CONFIG", "SET", *settings)
        return [each["text"] for each in findings(group, "--ignore", "backlog").get("memory", [])]

    group = Group(fleet, nodes=1, sentinels=1)
    node, = group.nodes
    with memory_cgroup(fleet) as cgroup:
        cgroup.limit_to(2048 * MEGABYTE)
        node.argv[:0] = cgroup.prefix
        group.start()
        assert found("maxmemory", "1gb") == []
        assert "would be killed" in found("maxmemory", "1900mb")[0]
        assert "needs twice" in found("maxmemory", "1gb", "repl-diskless-load", "swapdb")[0]
        assert "falls behind" in found("client-output-buffer-limit", "replica 1536mb 0 0")[0]
