"""The procedures of docs/operations.md."""

import shutil

import pytest

from harness import wait_until
from harness.group import Group
from harness.writer import Writer


def wait_until_all_is_well(group):
    wait_until(lambda: group.ctl("status").returncode == 0, "redoubtctl status to exit with 0",
               interval=0.05)
    return group.wait_healthy()


@pytest.mark.parametrize("durability", ["sync", "async"])
def test_a_rolling_restart_under_load_loses_no_acknowledged_write(fleet, durability):
    group = Group(fleet, durability=durability, password="secret", appendonly=True).start()
    master = group.master()
    with Writer(group) as writer:
        for server in group.sentinels + group.replicas() + [master]:
            assert server.stop() == 0
            writer.wait_for_writes()
            server.start()
            wait_until_all_is_well(group)
            writer.wait_for_writes()
    assert writer.lost() == []
    for node in group.nodes:
        wait_until(lambda: node("SCARD", "written") == group.master()("SCARD", "written"))


def test_a_host_is_replaced_under_load(fleet):
    group = Group(fleet).start()
    old_node, old_sentinel = group.master(), group.sentinels[0]
    with Writer(group) as writer:
        group.add_node()
        group.add_sentinel()
        wait_until_all_is_well(group)
        for old, servers in (old_node, group.nodes), (old_sentinel, group.sentinels):
            assert old.stop() == 0
            wait_until(lambda: group.ctl("forget", old.address).returncode == 0, interval=0.1)
            servers.remove(old)
        wait_until_all_is_well(group)
        writer.wait_for_writes()
    assert writer.lost() == []
    assert group.leader().info("sentinel")["sentinel_voters"] == 3


def test_a_backup_is_restored_over_newer_data(fleet, tmp_path):
    group = Group(fleet, appendonly=True).start()
    first, backup = group.nodes[0], tmp_path / "backup.rdb"
    with first.connect() as client:
        client("SET", "state", "good")
        assert client("WAIT", 2, 0) == 2
    assert group.ctl("backup", backup).returncode == 0
    first("MSET", "state", "spoiled", "stray", 1)
    assert group.ctl("failover").returncode == 0

    for node in group.nodes:
        assert node.stop() == 0
        shutil.rmtree(node.directory)
        node.directory.mkdir()
    shutil.copy(backup, group.nodes[1].directory / "dump.rdb")
    for node in group.nodes:
        node.start()
    for node in group.nodes:
        wait_until(lambda: node("MGET", "state", "stray") == [b"good", None], f"{node} to have it")
    wait_until_all_is_well(group)
