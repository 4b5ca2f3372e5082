"""A full sync on a replica that has no memory for two copies of the data."""

import os
from contextlib import suppress

import pytest

from harness import wait_until
from harness.cgroups import memory_cgroup
from harness.group import Group
from node.memory.test_memory_limits import used
from replication_support import Listener, follow, link_is_up, wait_for_catch_up
from storage import rdb
from storage.disk import UnreliableDisk

DROPPING = "Dropping the old data"


def populate(server, prefix, megabytes):
    server("DEBUG", "POPULATE", megabytes * 100, prefix, 10_000)


@pytest.fixture
def cgroup(fleet):
    with memory_cgroup(fleet) as made:
        yield made


@pytest.mark.parametrize("appendonly", [False, True])
def test_a_replica_with_a_quarter_more_memory_than_data_completes_a_full_sync(fleet, cgroup,
                                                                              appendonly):
    master = fleet.node()
    if master.info("memory")["mem_allocator"] == "sanitizer":
        pytest.skip("a sanitizer needs several times the memory")
    for number in range(150):  # Random bytes, so that the file and its cached pages are as large.
        master.connect().pipeline([("SET", f"{number}:{n}", os.urandom(1000)) for n in range(1000)])
    replica = fleet.replica_of(master, appendonly=appendonly, save=None)
    replica.stop()
    master("SET", "news", 1)
    master("DEBUG", "CHANGE-REPL-ID")
    limit = cgroup.limit_to(1.25 * used(master))
    replica.argv[:0] = cgroup.prefix
    replica.start()
    wait_until(lambda: not replica.running() or link_is_up(replica))
    assert replica.running(), "it was killed"
    assert replica("DBSIZE") == master("DBSIZE") and replica("GET", "news") == b"1"
    assert replica.info("memory")["cgroup_memory_limit"] == limit


def tight_replica(fleet, **directives):
    """Its old data is saved, and `maxmemory` is a quarter more."""
    replica = fleet.node(**directives)
    populate(replica, "old", 20)
    replica("SAVE")
    replica("CONFIG", "SET", "maxmemory", int(1.25 * used(replica)))
    return replica


def test_a_full_sync_stays_under_maxmemory(fleet):
    master, replica = fleet.node(), tight_replica(fleet)
    populate(master, "new", 20)
    follow(replica, master)
    memory = replica.info("memory")
    assert memory["used_memory_peak"] <= memory["maxmemory"]
    assert replica("DEBUG", "DIGEST") == master("DEBUG", "DIGEST")
    assert replica.restart()("DEBUG", "DIGEST") == master("DEBUG", "DIGEST")


def test_the_old_data_also_goes_if_the_new_turns_out_larger_than_expected(fleet):
    master, replica = fleet.node(), fleet.node(maxmemory="30mb")
    populate(replica, "old", 8)
    populate(master, "new", 24)
    follow(replica, master)
    assert DROPPING in replica.log()
    assert replica("DEBUG", "DIGEST") == master("DEBUG", "DIGEST")


@pytest.mark.parametrize("directives", [{"maxmemory": "100mb"},
                                        {"maxmemory": "25mb", "repl_diskless_load": "swapdb"}])
def test_the_old_data_stays_where_there_is_room_or_the_config_says_so(fleet, directives):
    master, replica = fleet.node(), fleet.node(**directives)
    populate(replica, "old", 20)
    populate(master, "new", 20)
    follow(replica, master)
    assert DROPPING not in replica.log()


@pytest.mark.parametrize("fault", ["cut short", "damaged"])
def test_a_snapshot_that_never_becomes_whole_costs_no_data(fleet, fault):
    replica = tight_replica(fleet)
    data = rdb.file(11, rdb.key(0, b"k", b"\5value"))
    sent = data[:-5] if fault == "cut short" else data.replace(b"value", b"valve")
    with Listener() as master:
        replica("REPLICAOF", master.host, master.port)
        with master.accept() as link:
            link.sendall(b"+OK\r\n+OK\r\n+OK\r\n+FULLRESYNC %b 0\r\n$%d\r\n%b"
                         % (b"a" * 40, len(data), sent))
            if fault == "cut short":
                wait_until(lambda: replica.info("replication")["master_sync_in_progress"])
            else:
                replica.wait_for_log("checksum")
    replica.wait_for_log("No link to master")
    assert replica("DBSIZE") == 2000


def test_without_room_on_the_disk_either_the_sync_still_completes(fleet):
    master, replica = fleet.node(), fleet.node(start=False, maxmemory="25mb")
    disk = UnreliableDisk(replica)
    populate(replica.start(), "old", 20)
    populate(master, "new", 20)
    disk.begin("full")
    follow(replica, master)
    assert DROPPING in replica.log()
    assert replica("DEBUG", "DIGEST") == master("DEBUG", "DIGEST")


@pytest.mark.parametrize("appendonly", [False, True])
def test_dropped_data_is_neither_served_nor_saved_over(fleet, appendonly):
    master = fleet.node()
    populate(master, "new", 20)
    replica = tight_replica(fleet, save="1 1", appendonly=appendonly)
    old = replica("DEBUG", "DIGEST")
    if appendonly:
        replica("BGREWRITEAOF")
        replica.wait_for_log("rewrite finished")
    replica("CONFIG", "SET", "key-load-delay", 100_000)
    replica("REPLICAOF", master.host, master.port)
    replica.wait_for_log(DROPPING)
    client = replica.connect()
    for command in ("GET", "old:1"), ("SAVE",), ("REPLICAOF", "NO", "ONE"):
        assert client.error(*command).startswith("LOADING")
    assert client.info("persistence")["loading"] == 1
    assert replica.stop() == 0
    assert replica.start()("DEBUG", "DIGEST") == old


def deny_copies(replica):
    """Its next snapshots cannot go to the disk, so it drops its data before they have arrived."""
    for number in range(1, 4):
        (replica.directory / f"temp-redoubt-{replica.info()['process_id']}-sync-{number}").mkdir()


def offer(link, data):
    link.sendall(b"+OK\r\n+OK\r\n+OK\r\n+FULLRESYNC %b 0\r\n$%d\r\n" % (b"a" * 40, len(data)))
    with suppress(ConnectionError):  # The replica hangs up as soon as it knows enough.
        link.sendall(data)


def outgrowing_snapshot():
    """It has no checksum, and 40 MB of keys are followed by a type that does not exist."""
    # LZF: one literal zero, and 38 copies of 264 bytes each.
    packed = b"\0\0" + b"\xe0\xff\0" * 38
    value = b"\xc3" + rdb.length(len(packed)) + rdb.length(1 + 38 * 264) + packed
    return rdb.file(4, *(rdb.key(0, b"%d" % n, value) for n in range(4000)), rdb.key(99, b"k", b""))


def test_values_that_do_not_compress_are_seen_to_outgrow_the_room(fleet):
    master, replica = fleet.node(), fleet.node(maxmemory="30mb")
    populate(replica, "old", 8)
    master.connect().pipeline([("SET", key, os.urandom(10_000)) for key in range(2600)])
    follow(replica, master)
    assert DROPPING in replica.log()


def test_a_snapshot_that_outgrows_the_room_is_checked_before_the_old_data_goes(fleet):
    replica = fleet.node(maxmemory="30mb")
    populate(replica, "old", 8)
    with Listener() as master:
        replica("REPLICAOF", master.host, master.port)
        with master.accept() as link:
            offer(link, outgrowing_snapshot())
            replica.wait_for_log("its snapshot cannot be loaded")
    assert replica("DBSIZE") == 800


def test_a_load_that_lacked_room_does_not_make_another_masters_drop_the_data(fleet):
    replica = fleet.node(maxmemory="30mb")
    populate(replica, "old", 8)
    deny_copies(replica)
    with Listener() as master:
        replica("REPLICAOF", master.host, master.port)
        with master.accept() as link:
            offer(link, outgrowing_snapshot())
            replica.wait_for_log("fits neither")
    follow(replica, fleet.node())
    assert DROPPING not in replica.log()


def test_the_retry_of_a_load_that_lacked_room_drops_the_data_first(fleet):
    master, replica = fleet.node(), fleet.node(maxmemory="30mb")
    populate(replica, "old", 8)
    populate(master, "new", 24)
    deny_copies(replica)
    follow(replica, master)
    assert "fits neither" in replica.log() and replica("DBSIZE") == 2400


def test_the_old_files_are_kept_if_another_history_replaces_dropped_data(fleet):
    master, replica = fleet.node(rdb_key_save_delay=100_000), tight_replica(fleet)
    master.connect().pipeline([("SET", key, os.urandom(100_000)) for key in range(200)])
    saved = (replica.directory / "dump.rdb").read_bytes()
    deny_copies(replica)
    replica("REPLICAOF", master.host, master.port)
    replica.wait_for_log(DROPPING)
    master.kill()
    master.start()
    wait_until(lambda: link_is_up(replica))
    assert replica("DBSIZE") == 0 and replica("SAVE") == "OK"
    assert (replica.directory / "dump.rdb.replaced.1").read_bytes() == saved


def dropped_member(group, has_snapshot=False):
    """A replica of the group that has dropped its data, and will take a while to load.

    Unless it `has_snapshot` on its disk, the transfer is under way and far from its end.
    """
    master, (replica, *others) = group.master(), group.replicas()
    writes = [("SET", key, os.urandom(10_000)) for key in range(2000)]
    master.connect().pipeline(writes)
    wait_for_catch_up(master, *group.replicas())
    replica("SAVE")
    replica("CONFIG", "SET", "maxmemory", "30mb",
            "key-load-delay", 2000 if has_snapshot else 100_000)
    if not has_snapshot:
        deny_copies(replica)
    replica.pause()
    master("CLIENT", "KILL", "TYPE", "replica")
    wait_until(lambda: master.info("replication")["connected_slaves"] == len(others))
    master.connect().pipeline(writes)  # More than the backlog holds.
    replica.resume()
    replica.wait_for_log(DROPPING)
    return replica


def test_a_member_without_its_data_reports_none_and_is_passed_over(fleet):
    group = Group(fleet, sentinels=1, down_after=1500).start()
    master, (_, other) = group.master(), group.replicas()
    other("CONFIG", "SET", "replica-priority", 200)
    replica = dropped_member(group)
    info = replica.info("replication")
    assert (info["group_data_epoch"], info["master_repl_offset"]) == (0, 0)
    wait_for_catch_up(master, other)
    wait_until(lambda: any(each["address"] == other.address and each["in_sync"]
                           for each in group.status()["replicas"]))
    replica("CONFIG", "SET", "key-load-delay", 0)
    master.kill()
    assert group.master(other_than=master) is other
    wait_for_catch_up(other, replica)
    assert replica("DBSIZE") == 2000


def test_a_member_that_is_forced_to_lead_without_its_data_keeps_its_old_files(fleet):
    group = Group(fleet, nodes=2, sentinels=1, down_after=1500).start()
    master = group.master()
    replica = dropped_member(group)
    saved = (replica.directory / "dump.rdb").read_bytes()
    master.kill()
    wait_until(lambda: group.status()["waiting_for"])
    wait_until(lambda: group.ctl("failover", "--force").returncode == 0)
    assert replica("DBSIZE") == 0 and replica("SAVE") == "OK"
    assert (replica.directory / "dump.rdb.replaced.1").read_bytes() == saved


def test_a_member_loads_the_last_copy_before_it_answers_a_failover(fleet):
    group = Group(fleet, nodes=2, sentinels=1, down_after=1000, save=None).start()
    master = group.master()
    replica = dropped_member(group, has_snapshot=True)
    master.kill()
    master.start()
    assert wait_until(lambda: [node("DBSIZE") for node in group.nodes]) == [2000, 2000]
    assert group.master() is replica
