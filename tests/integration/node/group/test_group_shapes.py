"""Groups of other shapes, and at other kinds of address."""

import socket
from types import SimpleNamespace

import pytest

from harness import wait_until
from harness.group import Events, Group, record
from harness.names import Names
from harness.writer import Writer


def test_two_nodes_survive_the_loss_of_each_in_turn(fleet):
    group = Group(fleet, nodes=2, down_after=1000, durability="sync").start()
    with Writer(group) as writer:
        for _ in range(2):
            old = group.master()
            old.kill()
            writer.wait_for_writes(on=group.master(other_than=old))
            old.start()
            group.wait_healthy()
    assert writer.lost() == []


def test_priority_picks_the_successor_and_zero_is_never_picked(fleet):
    group = Group(fleet, nodes=1, sentinels=1, down_after=1500)
    never, second, first = (group.add_node(start=False, replica_priority=priority)
                            for priority in (0, 50, 10))
    group.start()
    assert group.switch_over() is first
    assert group.switch_over() is second
    for node in (group.nodes[0], first):
        node.kill()
    wait_until(lambda: second.info()["group_in_sync_replicas"] == 1)
    wait_until(lambda: sum(replica["down"] for replica in group.status()["replicas"]) == 2)
    assert group.sentinels[0].connect().error("SENTINEL", "FAILOVER", group.name).startswith(
        "NOGOODSLAVE")
    second.kill()
    wait_until(lambda: group.status()["waiting_for"])
    assert never("ROLE")[0] == b"slave"
    never("CONFIG", "SET", "replica-priority", 1)
    assert group.master(other_than=second) is never


def test_one_ensemble_fails_several_groups_over_at_once(fleet):
    groups = [Group(fleet, nodes=2, sentinels=0, quorum=2, name=f"g{number}", stock=True,
                    down_after=1500) for number in range(4)]
    config = "".join(group.sentinel_config for group in groups)
    sentinels = [fleet.sentinel(config, start=False) for _ in range(3)]
    for server in [node for group in groups for node in group.nodes] + sentinels:
        server.start(wait=False)
    for group in groups:
        group.sentinels = sentinels
        with group.wait_healthy().master().connect() as client:
            client("SET", "name", group.name)
            assert client("WAIT", 1, 0) == 1
    spared, *hit = groups
    for group in hit:
        group.nodes[0].kill()
    for group in hit:
        assert group.master(other_than=group.nodes[0])("GET", "name") == group.name.encode()
    assert spared.master() is spared.nodes[0]


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


@pytest.mark.skipif(not has_ipv6(), reason="this host has no IPv6 loopback")
@pytest.mark.parametrize("stock", [False, True], ids=["our configs", "stock configs"])
def test_a_group_fails_over_on_ipv6(fleet, stock):
    hosts = [SimpleNamespace(ip="::1", prefix=())] * 3
    group = Group(fleet, nodes=2, hosts=hosts, stock=stock, down_after=1000).start()
    old, new = group.nodes
    events = Events(group.sentinels[0])
    assert group.ctl("status").returncode == 0
    old.kill()
    assert events.wait_for("+switch-master") == f"mymaster ::1 {old.port} ::1 {new.port}"
    assert group.client().set("k", "v")


def test_announced_addresses_are_given_out_before_and_after_a_failover(fleet):
    both = ("127.0.0.1", "127.0.0.2")
    group = Group(fleet, nodes=2, sentinels=0, quorum=2, stock=True, bind=both,
                  replica_announce_ip="127.0.0.2", lines="sentinel announce-ip 127.0.0.2\n")
    for _ in range(2):
        group.add_sentinel(start=False, bind=both)
    for node in group.nodes:
        node.host = "127.0.0.2"
    sentinel = group.start().sentinels[0]
    for node in group.nodes:
        assert group.master() is node
        for kind in ("REPLICAS", "SENTINELS"):
            assert [record(each)["ip"] for each in sentinel("SENTINEL", kind, group.name)] == [
                "127.0.0.2"]
        group.switch_over()


def test_another_deployments_node_on_a_members_address_is_reported_and_left_alone(fleet):
    ours, theirs = (Group(fleet, nodes=2, sentinels=1, down_after=1500).start() for _ in range(2))
    ours.master()("SET", "whose", "ours")
    theirs.master()("SET", "whose", "theirs")
    (gone,), (stranger,) = ours.replicas(), theirs.replicas()
    gone.kill()
    stranger.kill()
    stranger.argv[stranger.argv.index("--port") + 1], stranger.port = str(gone.port), gone.port
    stranger.start()
    wait_until(lambda: f"{gone.address} belongs to another ensemble" in ours.ctl("status").stdout)
    theirs.wait_healthy()
    assert stranger("GET", "whose") == b"theirs"
    assert not ours.status()["replicas"][0]["in_sync"]
    assert ours.master()("GET", "whose") == b"ours"


@pytest.fixture
def named(fleet):
    """A healthy group in which everybody knows everybody by name."""
    names = Names(fleet)
    hosts = [SimpleNamespace(ip=f"host{number}.test", prefix=()) for number in range(3)]
    group = Group(fleet, hosts=hosts, down_after=1500, lines="sentinel resolve-hostnames yes\n")
    for host, node, sentinel in zip(hosts, group.nodes, group.sentinels):
        names.add(host.ip, "127.0.0.1")
        node.argv += ["--replica-announce-ip", host.ip]
        sentinel.argv += ["--sentinel", "announce-ip", host.ip]
        for server in (node, sentinel):
            server.argv[server.argv.index("--bind") + 1] = server.host = "127.0.0.1"
    names.serve(*group.nodes, *group.sentinels)
    return group.start(), names


def test_a_failover_goes_ahead_while_name_lookups_hang(named):
    group, names = named
    old = group.master()
    with Writer(group) as writer:
        names.stall()
        wait_until(lambda: names.stalled_lookups() >= 3)
        old.kill()
        assert [server("PING") for server in group.sentinels + group.replicas()] == ["PONG"] * 5
        writer.wait_for_writes(on=group.master(other_than=old))
    assert group.sentinels[0].restart()("PING") == "PONG"
    names.resume()
    old.start()
    group.wait_healthy()


def test_a_failover_goes_ahead_when_the_masters_name_vanishes(named):
    group, names = named
    old, restarted = group.nodes[0], group.sentinels[1]
    for server in (old, group.sentinels[0], restarted):
        server.kill()
    names.remove("host0.test")
    restarted.start()
    wait_until(lambda: group.master(other_than=old)("SET", "k", "v"))
