"""`redoubtctl cluster`: forming a cluster, growing and shrinking it, and failures on the way."""

import itertools
import json
import shutil
import threading

import pytest
from redis.crc import key_slot

from harness import ReplyError, wait_until
from harness.cluster import Cluster

KEYS = [f"key:{number}" for number in range(2000)]
THIRDS = {"shard1": [(0, 5460)], "shard2": [(5461, 10922)], "shard3": [(10923, 16383)]}


def by_owner(cluster, keys):
    """For every group, those of the keys that are in its slots."""
    slots = cluster.slots()
    return {group: [key for key in keys if any(first <= key_slot(key.encode()) <= last
                                               for first, last in slots.get(group.name, ()))]
            for group in cluster.groups}


def fill(cluster):
    for group, keys in by_owner(cluster, KEYS).items():
        with group.master().connect() as master:
            master.pipeline([("SET", key, key) for key in keys])


def keys_in_memory(node):
    """Counts those that clients cannot see, too."""
    node("SAVE")
    return (node.directory / "dump.rdb").read_bytes().count(b"key:") // 2


def assert_each_key_is_with_its_owner_only(cluster):
    cluster.wait_healthy().wait_settled()
    for group, keys in by_owner(cluster, KEYS).items():
        with group.master().connect() as master:
            assert master.pipeline([("GET", key) for key in keys]) == [*map(str.encode, keys)]
        for node in group.nodes:
            wait_until(lambda: keys_in_memory(node) == len(keys), f"{len(keys)} keys on {node}")


class SlotWriter:
    """Adds numbers to a set in slot 0, on whichever node takes them, while its block runs."""

    KEY = next(f"set{n}" for n in itertools.count() if key_slot(f"set{n}".encode()) == 0)

    def __init__(self, cluster):
        self._cluster, self._acknowledged, self._stop = cluster, set(), threading.Event()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()

    def wait_for_writes(self):
        goal = len(self._acknowledged) + 10
        wait_until(lambda: len(self._acknowledged) >= goal, "more writes")

    def lost(self):
        acknowledged = set(self._acknowledged)
        return acknowledged - set(map(int, self._cluster.owner(0).master()("SMEMBERS", self.KEY)))

    def _run(self):
        numbers = itertools.count()
        for node in itertools.cycle(self._cluster.nodes):
            try:
                with node.connect(timeout=1) as connection:
                    while not self._stop.wait(0.002):
                        number = next(numbers)
                        connection("SADD", self.KEY, number)
                        self._acknowledged.add(number)
            except (OSError, ReplyError):
                pass
            if self._stop.wait(0.005):
                return


def refusal(cluster, *args):
    result = cluster.ctl("cluster", *args)
    assert result.returncode in (1, 2), result.stdout
    return result.stderr


def test_a_cluster_grows_and_shrinks_under_writes(fleet):
    cluster = Cluster(fleet, shards=3, durability="sync").start()
    assert cluster.slots() == THIRDS
    assert "cluster: 3 shards" in cluster.run("create", "shard1", "shard2", "shard3")
    fill(cluster)
    wait_until(lambda: "cluster: 3 shards, 2000 keys" in cluster.ctl("status").stdout)

    fourth = cluster.add_group()
    for node in fourth.nodes:
        node.start()
    newcomer = f"shard4={fourth.nodes[0].address}"
    assert "Plan: move 4096 slots" in cluster.run("add-shard", newcomer, "--dry-run")
    assert cluster.slots() == THIRDS and "shard4" not in cluster.ctl("status").stdout

    with SlotWriter(cluster) as writer:
        writer.wait_for_writes()
        lines = [*map(json.loads, cluster.run("add-shard", newcomer, "--json").splitlines())]
        assert {step["target"] for step in lines[0]["plan"]} == {"shard4"}
        assert lines[-2]["slots_planned"] == 4096 and lines[-2]["slots_left"] == 0
        assert [shard["slots"] for shard in lines[-1]["cluster"]["shards"]] == [4096] * 4
        assert fourth.status()["durability"] == "sync"
        assert_each_key_is_with_its_owner_only(cluster)

        assert "is a shard" in cluster.leader().connect().error("SENTINEL", "REMOVE", "shard1")
        assert "4096 of 4096 slots moved" in cluster.run("remove-shard", "shard1")
        assert [*cluster.slots()] == ["shard2", "shard3", "shard4"]
        assert_each_key_is_with_its_owner_only(cluster)
        writer.wait_for_writes()
    assert not writer.lost()
    assert cluster.groups[0].master().connect().error("GET", KEYS[0]).startswith("MOVED")
    assert "no slot needs to move" in cluster.run("rebalance")
    events = map(json.loads, cluster.ctl("events", "--last", 0, "--json").stdout.splitlines())
    assert {"+move", "+move-done", "+shard", "-shard"} <= {event["channel"] for event in events}


def test_existing_data_enters_as_the_only_shard(fleet):
    plain = fleet.node()
    plain.connect().pipeline([("SET", key, key) for key in KEYS])
    plain("SAVE")
    cluster = Cluster(fleet, shards=2, nodes=1, sentinels=1)
    shutil.copy(plain.directory / "dump.rdb", cluster.nodes[0].directory)
    cluster.start(create=False)

    assert "no cluster" in refusal(cluster, "rebalance")
    assert "holds 2000 keys" in refusal(cluster, "create", "shard1", "shard2")
    cluster.run("create", "shard1")
    cluster.run("add-shard", "shard2", "--no-rebalance")
    assert cluster.slots() == {"shard1": [(0, 16383)], "shard2": []}
    cluster.run("rebalance", "--no-wait")
    cluster.run("wait")
    wait_until(lambda: cluster.slots() == {"shard1": [(0, 8191)], "shard2": [(8192, 16383)]})
    assert_each_key_is_with_its_owner_only(cluster)


def test_mistakes_are_named_and_change_nothing(fleet):
    cluster = Cluster(fleet, shards=2, nodes=1, sentinels=1).start()
    plain = cluster.add_group(cluster_enabled=None).nodes[0].start()
    before = cluster.status()
    for args, cause in [
            (["creat"], "did you mean 'create'"),
            (["create", "shard1", "shard1"], "named twice"),
            (["create", "nosuch"], "NAME=HOST:PORT"),
            (["create", "new=127.0.0.1:99999"], "port"),
            (["add-shard", "shard2"], "a shard already"),
            (["add-shard", f"shard3={plain.address}"], "cluster-enabled"),
            (["create", "shard1", "shard3"], "add-shard"),
            (["remove-shard", "shard3"], "only: shard1 shard2"),
            (["remove-shard", "shard1", "shard2"], "must stay"),
            (["move", "16384", "--to", "shard1"], "0 to 16383"),
            (["move", "9-3", "--to", "shard1"], "0 to 16383"),
            (["move", "3", "--to", "nosuch"], "no shard")]:
        assert cause in refusal(cluster, *args)
    assert cluster.status() == before


@pytest.mark.parametrize("stall, stage", [("COPIED", "copying"), ("PAUSED", "paused")])
def test_a_move_that_is_cut_short_loses_nothing_and_leaves_nothing(fleet, stall, stage):
    cluster = Cluster(fleet, shards=2, durability="sync", down_after=2000).start()
    fill(cluster)
    with SlotWriter(cluster) as writer:
        for victim in ("nobody", "source", "target", "leader"):
            source = cluster.owner(0)
            target = next(group for group in cluster.groups if group is not source)
            importer, own_keys = target.master(), len(by_owner(cluster, KEYS)[target])
            doomed = {"source": source.master(), "target": importer,
                      "leader": cluster.leader()}.get(victim)
            importer("DEBUG", "STALL-IMPORT", stall)
            writer.wait_for_writes()
            cluster.run("move", "0-3999", "--to", target.name, "--no-wait")
            wait_until(lambda: keys_in_memory(importer) > own_keys, "keys to arrive")
            wait_until(lambda: [move["stage"] for move in cluster.status()["moves"]] == [stage])

            if doomed:
                doomed.kill()
            else:
                assert "INPROG" in refusal(cluster, "rebalance")
                cluster.run("cancel")
            if importer.running():
                importer("DEBUG", "STALL-IMPORT", "NO")
            cluster.wait_settled()
            writer.wait_for_writes()
            if doomed:
                doomed.start()
            assert_each_key_is_with_its_owner_only(cluster)
            assert cluster.owner(0) is (target if doomed else source), victim
            assert not writer.lost(), victim


def test_new_sentinels_take_the_map_from_the_nodes(fleet):
    cluster = Cluster(fleet, shards=2, sentinels=1, down_after=1500).start()
    fill(cluster)
    cluster.run("move", "100-5000", "--to", "shard2")
    slots = cluster.slots()

    sentinel = cluster.sentinels[0]
    sentinel.kill()
    next(sentinel.directory.glob("*.state")).unlink()
    sentinel.start()
    wait_until(lambda: all("refound" in group.status()["waiting_for"] for group in cluster.groups))
    assert cluster.ctl("refound").returncode == 0
    cluster.run("create", "shard1", "shard2")
    assert cluster.slots() == slots
    assert_each_key_is_with_its_owner_only(cluster)
