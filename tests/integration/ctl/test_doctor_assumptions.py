"""`redoubtctl doctor` warns of what the failover protocol has to take on trust."""

import tempfile

import pytest

from ctl.test_doctor import await_finding, findings
from harness import wait_until
from harness.group import Group
from replication_support import link_is_up


@pytest.mark.parametrize("flavor", ["redis7", "redis", "valkey"])
def test_a_user_that_a_migration_would_lose_is_named(fleet, flavor):
    master = fleet.peer(flavor)
    replica = fleet.node(replicaof=(master.host, master.port), replica_priority=0)
    wait_until(lambda: link_is_up(replica))
    group = Group(fleet, nodes=1, sentinels=0, stock=True)
    group.add_sentinel(f"sentinel monitor mymaster {master.host} {master.port} 1\n")
    rules = ("ACL", "SETUSER", "shop", "on", ">secret", "~cart:*", "&news", "+@read", "+set")
    master(*rules)
    finding = await_finding(group, "users", "missing or differ: shop")
    assert replica.address in finding["text"] and "default" not in finding["text"]
    replica(*rules)
    assert "users" not in findings(group, "--ignore", "backlog")
    master("ACL", "SETUSER", "shop", ">another")
    await_finding(group, "users", "missing or differ: shop")


@pytest.mark.parametrize("root", ["/tmp", "/dev/shm"])
def test_a_directory_that_a_reboot_empties_is_named(fleet, root):
    with tempfile.TemporaryDirectory(dir=root) as fleeting, \
            tempfile.TemporaryDirectory(dir="/var/tmp") as lasting:
        group = Group(fleet, nodes=2, sentinels=2)
        for servers in (group.nodes, group.sentinels):
            for server, directory in zip(servers, (fleeting, lasting)):
                server.argv += ["--dir", tempfile.mkdtemp(dir=directory)]
        exposed, safe = group.start().sentinels
        assert "a reboot may empty" in exposed.log() and "a reboot may empty" not in safe.log()
        sentinel, node = findings(group, "--ignore", "backlog", sentinel=safe)["directories"]
        assert exposed.address in sentinel["text"] and fleeting in sentinel["text"]
        assert group.nodes[0].address in node["text"]
        for server in group.nodes + group.sentinels:
            server.kill()


def test_nodes_of_two_groups_with_one_id_are_named(fleet):
    first = Group(fleet, nodes=1, sentinels=1, stock=True)
    second = Group(fleet, nodes=1, name="other", beside=first, stock=True)
    original, clone = first.nodes[0].start(), second.nodes[0]
    original.stop()
    original.copy_files_to(clone.directory)
    for node in (original, clone):
        node.start()
    sentinel = first.sentinels[0]
    sentinel.config_path.write_text(first.sentinel_config + second.monitor_config)
    sentinel.start()
    await_finding(first, "identity", f"{clone.address} has the same id as {original.address}")


def test_a_loopback_address_that_other_hosts_are_given_is_named(fleet, network):
    host, = network.add_hosts(1)
    group = Group(fleet, nodes=1, sentinels=0, stock=True, hosts=[host])
    master = group.nodes[0]
    master.argv += ["--bind", host.ip, "127.0.0.1"]
    master.start()
    sentinel = group.add_sentinel(f"sentinel monitor mymaster 127.0.0.1 {master.port} 1\n"
                                  f"sentinel announce-ip {host.ip}\n")
    assert sentinel.host == host.ip
    await_finding(group, "addresses", f"sent to 127.0.0.1:{master.port}")


def test_sentinels_that_bind_every_address_announce_none(fleet, network):
    group = Group(fleet, nodes=2, hosts=network.add_hosts(3))
    for server in group.nodes + group.sentinels:
        server.argv += ["--bind", "*"]
    assert "addresses" not in findings(group.start(), "--ignore", "backlog")


def test_sentinels_that_lost_their_state_are_told_from_those_that_are_down(fleet):
    group = Group(fleet, nodes=2).start()
    kept, *wiped = group.sentinels
    for sentinel in wiped:
        sentinel.wipe()
    await_finding(group, "sentinels", f"{wiped[0].address} is down", sentinel=kept)
    wiped[0].start()
    finding = await_finding(group, "sentinels", f"{wiped[0].address} has lost its state",
                            sentinel=kept)
    assert "refound" in finding["remedy"]
