"""Copied directories, old disk images, and addresses that another host takes over."""

import contextlib
import shutil
import time

import pytest

from group_support import accepts_writes, attempt, spread_group, wait_for_writes
from harness import wait_until
from harness.group import Group
from harness.process import copy_files
from harness.waiting import throughout
from replication_support import wait_for_catch_up
from sentinel.test_sentinel_ensemble import wait_until_whole

ALWAYS = {"appendonly": True, "appendfsync": "always", "durability": "sync"}


@pytest.mark.parametrize("ending", ["the master is heard again", "an operator forces"])
def test_an_empty_node_at_the_address_of_a_lone_master_makes_no_second_one(fleet, network, ending):
    group = spread_group(fleet, network, down_after=1000, durability="sync").start()
    master, replica = group.nodes
    host = network.host_of(master)
    replica.kill()
    wait_for_writes(master, "only on the master")
    with network.taking_over(host) as usurper:
        empty = fleet.twin(master, usurper).start(wait=False)
        replica.start(wait=False)
        wait_until(lambda: empty.info() and replica.info())
        for _ in throughout(3):
            assert not accepts_writes(empty) and not accepts_writes(replica)
        with host.inside():
            wait_for_writes(master, "during the cut")
        wait_until(lambda: "force" in group.status()["waiting_for"], "the reason why it waits")
        if ending == "an operator forces":
            master.kill()
            assert group.ctl("failover", "--force").returncode == 0
            wait_until(lambda: accepts_writes(empty) or accepts_writes(replica), "a master")
            return
        empty.kill()
    assert group.wait_healthy().master()("EXISTS", "only on the master", "during the cut") == 2


@contextlib.contextmanager
def clone_in_place_of(master, fleet, network):
    """Meanwhile the original is cut off, and a copy of its directory runs at its address."""
    with network.taking_over(network.host_of(master)) as usurper:
        clone = fleet.twin(master, usurper)
        master.copy_files_to(clone.directory)
        yield clone.start(wait=False)
        clone.kill()


def test_a_copy_of_the_master_does_not_serve_while_the_original_still_reads(fleet, network):
    group = spread_group(fleet, network, down_after=5000, **ALWAYS)
    master, replica = group.nodes
    master.argv += ["--replica-priority", "1"]  # So that its copy is preferred.
    group.start()
    master("SET", "k", "old")
    with clone_in_place_of(master, fleet, network) as clone:
        wait_until(lambda: any(attempt(node, "SET", "k", "new") == "OK"
                               for node in (clone, replica)), "a new master")
        with network.host_of(master).inside():
            assert attempt(master, "GET", "k") != b"old"


def test_a_copy_of_the_master_does_not_serve_while_no_replica_is_fenced(fleet, network):
    group = spread_group(fleet, network, down_after=1000, **ALWAYS).start()
    master, replica = group.nodes
    ours, elsewhere = [network.host_of(node) for node in group.nodes], network.add_hosts(1)
    clone = fleet.twin(master, elsewhere[0])
    master.copy_files_to(clone.directory)
    with network.dropping(network.routes_between(ours, set(network.hosts) - set(ours))):
        clone.start(wait=False)
        wait_until(clone.info)
        for _ in throughout(4):
            assert not accepts_writes(clone)
        wait_for_writes(master, "during the cut")
        clone.kill()
    assert group.wait_healthy().master()("EXISTS", "during the cut")


def test_a_master_restarted_from_an_old_image_does_not_outrun_a_slow_replica(fleet, tmp_path):
    group = Group(fleet, nodes=2, sentinels=1, down_after=4000, **ALWAYS).start()
    master, replica = group.nodes
    master("SET", "in the image", 1)
    master.copy_files_to(tmp_path)
    assert master.connect().pipeline([("SET", number, 1) for number in range(100)]) == ["OK"] * 100
    master.kill()
    copy_files(tmp_path, master.directory)
    replica.pause()
    master.start(wait=False)
    group.sentinels[0].wait_for_log("Failing over")
    time.sleep(0.4)
    replica.resume()
    group.wait_healthy()
    wait_until(lambda: len({node("DEBUG", "DIGEST") for node in group.nodes}) == 1)
    assert [node("DBSIZE") for node in group.nodes] == [101, 101]


def test_a_new_group_whose_master_has_an_old_dump_keeps_the_later_writes(fleet):
    group = Group(fleet, nodes=2, sentinels=1, down_after=1500)
    master = fleet.node()
    replica = fleet.replica_of(master)
    master.connect().pipeline([("SET", "in the dump", 1), ("SAVE",)])
    master.connect().pipeline([("SET", number, 1) for number in range(100)])
    wait_for_catch_up(master, replica)
    replica("SAVE")
    for earlier, node in zip((master, replica), group.nodes):
        shutil.copy(earlier.directory / "dump.rdb", node.directory)
        node.start(wait=False)
    wait_until(lambda: all(list(node.directory.glob("*.state")) for node in group.nodes))
    group.sentinels[0].start()
    group.wait_healthy()
    assert [node("DBSIZE") for node in group.nodes] == [101, 101]


def test_a_copy_of_a_sentinel_beyond_a_partition_makes_no_second_majority(fleet, network):
    group = spread_group(fleet, network, down_after=1000, durability="sync").start()
    (master, replica), (first, second, third) = group.nodes, group.sentinels
    ours = [network.host_of(server) for server in (master, first, second)]
    clone = fleet.twin(first, *network.add_hosts(1))
    first.copy_files_to(clone.directory)
    with network.dropping(network.routes_between(ours, set(network.hosts) - set(ours))):
        clone.start()
        wait_for_writes(master, "during the cut")
        for _ in throughout(5):
            assert not accepts_writes(replica)
        assert group.master_named_by(third) is master
        clone.kill()
    assert group.wait_healthy().master()("EXISTS", "during the cut")


@pytest.mark.parametrize("how", ["renamed", "copied"])
def test_sentinels_whose_directories_move_one_by_one_still_fail_over(fleet, how):
    group = Group(fleet, nodes=2, down_after=1000).start()
    for sentinel in group.sentinels:
        before = sentinel("SENTINEL", "MYID")
        sentinel.stop()
        aside = sentinel.directory.rename(sentinel.directory.with_suffix(".aside"))
        (shutil.copytree if how == "copied" else shutil.move)(aside, sentinel.directory)
        sentinel.start()
        wait_until_whole(group)
        assert (sentinel("SENTINEL", "MYID") == before) == (how == "renamed")
    old = group.wait_healthy().master()
    old.kill()
    wait_for_writes(group.master(other_than=old))
