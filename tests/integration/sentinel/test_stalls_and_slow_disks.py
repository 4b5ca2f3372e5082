"""Sentinels and nodes that stand still for a while, and sentinels on slow or full disks."""

import time

import pytest

from group_support import in_sync, wait_for_writes
from harness import wait_until
from harness.group import Group, record
from harness.waiting import throughout
from storage.disk import UnreliableDisk


def assert_reign_goes_on(group, client, epoch):
    """A master that is deposed closes its clients."""
    for _ in throughout(1):
        assert client("SET", "k", "v") == "OK"
    assert group.wait_healthy().status()["epoch"] == epoch


def test_time_in_which_the_sentinels_stood_still_is_not_the_masters_silence(fleet):
    group = Group(fleet, nodes=2, down_after=2000).start()
    master, epoch, leader = group.master(), group.status()["epoch"], group.leader()
    client = master.connect()
    stalled = [leader, next(each for each in group.sentinels if each is not leader)]
    for sentinel in stalled:
        sentinel.pause()
    time.sleep(3)
    master.pause()
    for sentinel in stalled:
        sentinel.resume()
    time.sleep(0.6)
    master.resume()
    assert_reign_goes_on(group, client, epoch)


@pytest.mark.parametrize("command", ["BGSAVE", "BGREWRITEAOF"])
def test_a_master_is_not_deposed_for_a_slow_fork(fleet, command):
    group = Group(fleet, nodes=2, sentinels=1, down_after=1000, appendonly=True)
    master = group.nodes[0]
    disk = UnreliableDisk(master)
    epoch = group.start().status()["epoch"]
    wait_until(lambda: not master.info("persistence")["aof_rewrite_in_progress"])
    master("CONFIG", "SET", "snapshot-mode", "fork")
    disk.begin("slow-fork", 2500)
    client = master.connect()
    assert "started" in client(command)
    disk.end("slow-fork")
    assert client.info("stats")["latest_fork_usec"] >= 2_500_000
    assert_reign_goes_on(group, client, epoch)


@pytest.mark.parametrize("slow", [2, 3])
def test_sentinels_on_slow_disks_drop_a_replica_and_replace_the_master(fleet, slow):
    group = Group(fleet, down_after=1000)
    disks = [UnreliableDisk(sentinel) for sentinel in group.sentinels[:slow]]
    master, replica, last = group.start().nodes
    for disk in disks:
        disk.begin("slow", 500)
    replica.kill()
    wait_until(lambda: in_sync(group) == [last], "the replica to be dropped", interval=0.2)
    wait_for_writes(master)
    master.kill()
    wait_for_writes(last)
    assert group.master(other_than=master) is last


@pytest.mark.parametrize("role", ["leader", "follower"])
def test_a_sentinel_on_a_full_disk_abstains_and_takes_part_again(fleet, role):
    group = Group(fleet, nodes=2, down_after=1000)
    disks = {sentinel: UnreliableDisk(sentinel) for sentinel in group.sentinels}
    leader = group.start().leader()
    full = next(each for each in group.sentinels if (each is leader) == (role == "leader"))
    kept, lost = (each for each in group.sentinels if each is not full)

    def set_timeout(milliseconds):
        return kept.connect().reply("SENTINEL", "SET", group.name, "failover-timeout", milliseconds)

    def timeout_on(sentinel):
        return int(record(sentinel("SENTINEL", "MASTER", group.name))["failover-timeout"])

    disks[full].begin("full")
    wait_until(lambda: set_timeout(7001) == "OK", "the others to decide without it")
    full.wait_for_log("No space left")
    lost.kill()
    assert str(set_timeout(7002)).startswith("NOQUORUM")
    assert full.running() and group.master_named_by(full) is group.nodes[0]

    disks[full].end("full")
    wait_until(lambda: set_timeout(7003) == "OK" and timeout_on(full) == 7003, "its vote")
    group.nodes[0].kill()
    wait_for_writes(group.master(other_than=group.nodes[0]))
