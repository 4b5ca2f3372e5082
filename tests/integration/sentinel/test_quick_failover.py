"""Failovers that do not wait for `down-after`.

It is ten minutes here, far beyond any wait of a test, so no test needs to measure a time.
"""

import tempfile
from types import SimpleNamespace

import pytest

from group_support import accepts_writes, attempt, in_sync, spread_group, wait_for_writes
from harness import wait_until
from harness.delay import Delay
from harness.group import Events, Group, record
from harness.waiting import throughout
from harness.writer import Writer, fail_over

PATIENT = 600_000


def lease_of(group):
    reply = group.running_sentinels()[0]("SENTINEL", "MASTER", group.name)
    return int(record(reply)["lease-milliseconds"])


def witnessed(group):
    return any("A witness has proof" in sentinel.log() for sentinel in group.sentinels)


@pytest.fixture
def unwitnessed_group(fleet, network):
    """Makes a group whose nodes have a /dev/shm that the sentinels do not see."""
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        mount = ("unshare", "--mount", "sh", "-c", f'mount --bind {folder} /dev/shm && exec "$@"',
                 "sh")

        def make(durability):
            hosts = network.add_hosts(3)
            private = [SimpleNamespace(ip=host.ip, prefix=(*host.prefix, *mount)) for host in hosts]
            return Group(fleet, hosts=private, apart=hosts, down_after=PATIENT,
                         durability=durability).start()
        yield make


def test_a_witness_spares_async_the_wait_for_its_long_lease(fleet):
    group = Group(fleet, down_after=PATIENT).start()
    assert lease_of(group) == PATIENT
    old = group.master()
    old.kill()
    wait_for_writes(group.master(other_than=old))
    assert witnessed(group)


@pytest.mark.parametrize("with_leader", [False, True], ids=["alone", "with the leading sentinel"])
def test_sync_replaces_a_killed_master_without_a_witness(unwitnessed_group, with_leader):
    group = unwitnessed_group("sync")
    assert lease_of(group) == 50
    others = [group.leader()] if with_leader else []
    fail_over(group, lambda master: [server.kill() for server in (*others, master)])
    assert not witnessed(group)


def test_a_restarted_master_is_its_own_witness(unwitnessed_group):
    group = unwitnessed_group("async")
    old, events = group.master(), Events(group.sentinels[0])
    old.kill()
    events.wait_for("+new-epoch")
    for _ in throughout(0.5):
        assert not any(accepts_writes(node, patience=0.1) for node in group.nodes)
    old.start()
    wait_for_writes(group.master(other_than=old))


def test_a_rejecting_firewall_causes_a_failover_but_no_second_master(fleet, network):
    group = spread_group(fleet, network, down_after=PATIENT, durability="sync").start()
    old, replica = group.nodes
    old("SET", "k", "old")
    host = network.host_of(old)
    others = [each for each in network.hosts if each is not host]
    with host.rejecting(others, [old.port, old.control_port]):
        with network.dropping(network.routes_between([host], [network.host_of(replica)])):
            assert group.master(other_than=old) is replica
            wait_for_writes(replica, "k")
            assert attempt(old, "GET", "k", patience=1) != b"old"
            assert old.running() and not witnessed(group)
    assert group.wait_healthy().master() is replica


def test_a_network_slower_than_the_lease_causes_no_failover_and_closes_no_client(fleet):
    group = Group(fleet, down_after=PATIENT, durability="sync")
    with Delay(group.nodes) as delay:
        master = group.start().master()
        epoch = group.status()["epoch"]
        delay.seconds = 0.1
        with master.connect() as client:
            for number in range(4):
                assert client("SET", "k", number) == "OK"
                assert client("GET", "k") == b"%d" % number
        assert group.status()["epoch"] == epoch


def test_a_frozen_replica_is_dropped_and_comes_back(fleet):
    group = Group(fleet, down_after=PATIENT, durability="sync").start()
    frozen, other = group.replicas()
    with Writer(group) as writer:
        wait_until(lambda: len(in_sync(group)) == 2)
        frozen.pause()
        wait_until(lambda: in_sync(group) == [other])
        writer.wait_for_writes()
        frozen.resume()
    wait_until(lambda: len(in_sync(group)) == 2)
    assert writer.lost() == []


def test_the_lease_can_be_set_and_put_back(fleet):
    group = Group(fleet, nodes=2, down_after=5000, durability="sync").start()
    for setting, in_force in ((200, 200), (9000, 5000), (0, 50)):
        group.sentinels[0]("SENTINEL", "SET", group.name, "lease-milliseconds", setting)
        wait_until(lambda: lease_of(group) == in_force)
        assert group.master()("SET", "k", setting) == "OK"


def test_a_nodes_zone_reaches_the_report(fleet):
    group = Group(fleet, nodes=1, sentinels=1, availability_zone="north").start()
    assert group.status()["master"]["zone"] == "north"
    group.master()("CONFIG", "SET", "availability-zone", "south")
    wait_until(lambda: group.status()["master"]["zone"] == "south")
