"""Links that stay cut."""

import pytest

from group_support import accepts_writes, attempt, spread_group, wait_for_writes
from harness import DEADLINE, wait_until
from harness.group import Group, record
from harness.waiting import throughout


def test_a_replica_that_only_the_leader_cannot_reach_takes_over(fleet, network):
    group = spread_group(fleet, network, down_after=1000, durability="sync").start()
    (old, replica), leader = group.nodes, group.leader()
    old("SET", "k", "v")
    with network.dropping(network.routes_between([network.host_of(leader)],
                                                 [network.host_of(replica)])):
        for _ in throughout(1.5):  # Longer than the leader bears the replica's silence.
            assert old("GET", "k") == b"v"
        old.kill()
        wait_for_writes(replica)
        assert replica("GET", "k") == b"v"
        assert group.master(other_than=old) is replica


@pytest.mark.parametrize("durability, spared", [
    ("async", "nobody"), ("sync", "nobody"), ("sync", "the leader")])
def test_a_master_with_only_its_control_port_left_is_replaced(fleet, network, durability, spared):
    group = spread_group(fleet, network, down_after=1000, durability=durability).start()
    old, replica = group.nodes
    assert old.connect().pipeline([("SET", "k", "v"), ("WAIT", 1, 0)]) == ["OK", 1]
    # A sentinel on the master's own host is spared by its firewall.
    near = network.host_of(group.leader()) if spared == "the leader" else None
    routes = [route for route in network.routes_of(network.host_of(old)) if near not in route]
    with network.dropping(routes, ports=[old.port]):
        # A write that cannot reach the replica gives the master a reason to drop it.
        old.connect().send("SET", "in flight", 1)
        assert group.master(other_than=old) is replica
        wait_for_writes(replica)
        assert replica("GET", "k") == b"v"
    assert group.wait_healthy().master() is replica


def test_a_write_survives_once_the_change_to_sync_is_confirmed(fleet, network):
    group = spread_group(fleet, network, down_after=4000, durability="async").start()
    old, sentinel = group.master(), group.sentinels[0]
    change = ("SENTINEL", "SET", group.name, "durability", "sync")
    with network.dropping(network.routes_of(network.host_of(old))):
        confirmed = attempt(sentinel, *change, patience=DEADLINE) == "OK"
        acknowledged = accepts_writes(old, "k")
        new = group.master(other_than=old)
        assert not (confirmed and acknowledged) or new("EXISTS", "k")
        wait_until(lambda: sentinel(*change) == "OK", "the change to be confirmed")


@pytest.mark.parametrize("inner", ["127.0.0.1", "192.168.77.1"])
def test_the_monitored_address_stands_whatever_a_replica_calls_the_master(fleet, network, inner):
    here, there = network.add_hosts(2)
    if inner != "127.0.0.1":
        here.add_inner_address(inner)
    group = Group(fleet, nodes=1, sentinels=2, hosts=[here, here, there], stock=True,
                  bind="0.0.0.0")
    master, (sentinel, latecomer) = group.nodes[0].start(), group.sentinels
    near, far = group.add_node(replicaof=(inner, master.port)), group.add_node()
    wait_until(lambda: master.info("replication")["connected_slaves"] == 2)
    # While it waits for its quorum, the first sentinel learns of the master's other address.
    for each in (sentinel, latecomer):
        each.start()
        for _ in throughout(1):
            assert each("SENTINEL", "GET-MASTER-ADDR-BY-NAME", group.name)[0] == here.ip.encode()
    group.wait_healthy()
    assert "+switch-master" not in sentinel.log() + latecomer.log()
    assert far.info("replication")["master_host"] == here.ip
    if inner == "127.0.0.1":
        assert {record(each)["ip"] for each in sentinel("SENTINEL", "REPLICAS", group.name)} \
            == {here.ip, there.ip}
        assert group.ctl("failover", "--to", near.address).returncode == 0
        assert group.master(other_than=master) is near
        near("SET", "k", "v")
        wait_until(lambda: far("GET", "k") == b"v")
