"""Restarts, shutdowns, stalls and full disks in a group, as operators meet them."""

import random
import signal
import threading

import pytest

from harness import ReplyError, wait_until
from harness.group import Group, record
from node.scripting.test_scripts import SPIN
from replication_support import syncs, wait_for_catch_up
from storage.disk import UnreliableDisk

FILL = "for i = 1, ARGV[1] do redis.call('SET', 'key:' .. i, i) end"


def fill(group, keys):
    master = group.master()
    master("EVAL", FILL, 0, keys)
    wait_for_catch_up(master, *(node for node in group.replicas() if node.running()))


@pytest.mark.parametrize("stock", [False, True], ids=["our configs", "stock configs"])
def test_a_master_that_is_back_at_once_with_an_empty_directory_loses_no_key(fleet, stock):
    group = Group(fleet, sentinels=1, down_after=2000, stock=stock).start()
    fill(group, 1000)
    old = group.master()
    old.wipe().start()
    group.master(other_than=old)
    group.wait_healthy()
    assert [node("DBSIZE") for node in group.nodes] == [1000] * 3
    assert len(group.sentinels[0]("SENTINEL", "REPLICAS", group.name)) == 2


def test_a_stale_master_that_returns_alone_is_not_promoted(fleet):
    group = Group(fleet, sentinels=1, down_after=1500, appendonly=True).start()
    stale = group.master()
    stale.stop()
    successor = group.master(other_than=stale)
    successor("SET", "newer", 1)
    third, = (node for node in group.nodes if node not in (stale, successor))
    third.stop()
    successor.stop()

    stale.start()
    wait_until(lambda: (status := group.status())["waiting_for"]
               and any(not replica["down"] for replica in status["replicas"]), "the group to wait")
    assert stale("ROLE")[0] == b"slave"
    wait_until(lambda: isinstance(stale.connect().reply("SET", "k", "v"), ReplyError))
    third.start()
    successor.start()
    group.wait_healthy()
    assert [node("GET", "newer") for node in group.nodes] == [b"1"] * 3


@pytest.mark.parametrize("paused", [False, True], ids=["running", "under CLIENT PAUSE"])
def test_the_new_master_has_the_last_acknowledged_count(fleet, paused):
    group = Group(fleet, sentinels=1).start()
    old, counts = group.master(), []

    def count():
        try:
            with old.connect() as client:
                while True:
                    counts.append(client("INCR", "n"))
        except (OSError, ReplyError):
            pass

    counter = threading.Thread(target=count)
    counter.start()
    wait_until(lambda: len(counts) > 20)
    if paused:
        old("CLIENT", "PAUSE", 600_000, "WRITE")
    group.sentinels[0]("SENTINEL", "FAILOVER", group.name)
    new = group.master(other_than=old)
    counter.join()
    assert int(new("GET", "n")) - counts[-1] in (0, 1)  # The last reply may not have been read.
    new("SET", "after", 1)
    wait_until(lambda: old("GET", "after"))


def test_sigterm_waits_for_replicas_that_lag(fleet):
    group = Group(fleet, sentinels=1, down_after=40_000, shutdown_timeout=30).start()
    old, replicas = group.master(), group.replicas()
    for replica in replicas:
        replica.pause()
    old.connect().pipeline([("SET", i, "x" * 200_000) for i in range(100)])
    old.send_signal(signal.SIGTERM)
    old.wait_for_log("SIGTERM")
    assert old("ROLE")[0] == b"master"
    for replica in replicas:
        replica.resume()
    assert old.wait() == 0
    assert group.master(other_than=old)("DBSIZE") == 100


def test_sigterm_gives_up_on_replicas_that_never_catch_up(fleet):
    group = Group(fleet, nodes=2, sentinels=1, down_after=600_000, shutdown_timeout=1,
                  appendonly=True).start()
    master, (replica,) = group.master(), group.replicas()
    replica.pause()
    master("SET", "k", "v")
    assert master.stop() == 0
    assert any(b"$1\r\nk\r\n" in path.read_bytes() for path in master.directory.rglob("*.aof"))


@pytest.mark.parametrize("seed", [1, 2])
def test_everything_stops_after_two_failovers_and_starts_in_any_order(fleet, seed):
    group = Group(fleet, down_after=1500, stock=seed == 2, appendonly=True).start()
    for number in range(2):
        group.switch_over()("SET", number, "kept")
    wait_for_catch_up(group.master(), *group.replicas())
    servers, dice = group.nodes + group.sentinels, random.Random(seed)
    for server in dice.sample(servers, len(servers)):
        server.stop()
    for server in dice.sample(servers, len(servers)):
        server.start()
    group.wait_healthy()
    assert sorted(node("ROLE")[0] for node in group.nodes) == [b"master", b"slave", b"slave"]
    assert [node("MGET", 0, 1) for node in group.nodes] == [[b"kept", b"kept"]] * 3


def test_slow_work_on_every_node_causes_no_failover_and_no_full_sync(fleet):
    group = Group(fleet, sentinels=1, down_after=1500, durability="sync",
                  rdb_key_save_delay=100).start()
    master, replicas = group.master(), group.replicas()
    epoch, full_syncs = group.status()["epoch"], syncs(master)[0]
    fill(group, 30_000)
    master("BGSAVE")
    # As while they replay the FLUSHALL of a far larger dataset.
    busy = [replica.connect() for replica in replicas]
    for client in busy:
        client.send("EVAL_RO", SPIN, 0, 2500)
    assert master.connect().pipeline([("FLUSHALL", "SYNC"), ("SET", "k", "v")]) == ["OK", "OK"]
    assert [client.read() for client in busy] == [None, None]
    group.wait_healthy()
    assert (group.status()["epoch"], syncs(master)[0]) == (epoch, full_syncs)
    wait_until(lambda: [replica("KEYS", "*") for replica in replicas] == [[b"k"], [b"k"]])


def test_blocked_and_subscribed_clients_follow_ten_switchovers(fleet):
    group = Group(fleet, sentinels=1).start()
    for number in range(10):
        master = group.master()
        popper, subscriber = master.connect(), master.connect()
        subscriber("SUBSCRIBE", "news")
        popper.send("BLPOP", "jobs", 0)
        master.connect().pipeline([("RPUSH", "jobs", number), ("PUBLISH", "news", number)])
        assert popper.read()[1] == subscriber.read()[2] == b"%d" % number
        popper.send("BLPOP", "jobs", 0)
        wait_until(lambda: master.info("clients")["blocked_clients"] == 1)
        group.switch_over()
        assert popper.read_until_closed() == subscriber.read_until_closed() == b""


def test_a_master_whose_aof_disk_fills_steps_aside_and_recovers(fleet):
    group = Group(fleet, sentinels=1, down_after=2000, appendonly=True)
    old, (sentinel,) = group.nodes[0], group.sentinels
    disk = UnreliableDisk(old)
    group.start()
    sentinel.pause()  # Or the handover would be over before a client saw the error.
    disk.begin("full")
    client, replies = old.connect(), []
    wait_until(lambda: replies.append(client.reply("INCR", "n"))
               or isinstance(replies[-1], ReplyError))
    assert "MISCONF" in str(replies[-1]) and "No space left" in str(replies[-1])
    sentinel.resume()
    assert group.master(other_than=old)("INCR", "n") == len(replies)

    disk.end("full")
    group.wait_healthy()
    wait_until(lambda: old.info("persistence")["aof_last_write_status"] == "ok")
    wait_until(lambda: old("GET", "n") == b"%d" % len(replies))


def test_a_master_without_masterauth_follows_its_successor_after_a_restart(fleet):
    group = Group(fleet, nodes=1, sentinels=1, stock=True, password="secret", masterauth=None)
    for _ in range(2):
        group.add_node(start=False, masterauth="secret")
    old = group.start().master()
    group.switch_over()("SET", "k", "v")
    old.restart()
    group.wait_healthy()
    assert old("GET", "k") == b"v"


def test_a_sync_group_serves_on_past_a_stalled_link_in_bounded_memory(fleet):
    group = Group(fleet, sentinels=1, down_after=1500, durability="sync", repl_backlog_size="1mb",
                  client_output_buffer_limit=("replica", "4mb", 0, 0)).start()
    master, (stalled, _) = group.master(), group.replicas()
    stalled.pause()
    client = master.connect()
    for number in range(60):
        client("MSET", "k", "x" * 500_000, "last", number)
        assert client.info("replication")["repl_backlog_histlen"] < 6_000_000
    stalled.resume()
    wait_until(lambda: stalled("GET", "last") == b"59")
    group.wait_healthy()


def group_with_data_on_one_replica(fleet, **directives):
    """Nothing runs yet. The configured master is empty."""
    earlier = fleet.node()
    earlier("EVAL", FILL, 0, 100)
    earlier("SAVE")
    group = Group(fleet, nodes=2, sentinels=1, down_after=1500)
    holder = group.add_node(start=False, **directives)
    (earlier.directory / "dump.rdb").rename(holder.directory / "dump.rdb")
    return group, holder


def test_a_new_group_whose_master_is_empty_is_led_by_the_node_with_the_data(fleet):
    group, holder = group_with_data_on_one_replica(fleet, key_load_delay=15_000)
    for server in group.nodes:
        server.start(wait=False)
    wait_until(lambda: all(list(node.directory.glob("*.state")) for node in group.nodes))
    group.sentinels[0].start()
    assert group.wait_healthy().master() is holder
    assert [node("DBSIZE") for node in group.nodes] == [100] * 3


def test_a_new_group_waits_if_the_node_with_the_data_may_not_lead(fleet):
    group, holder = group_with_data_on_one_replica(fleet, replica_priority=0)
    for server in group.nodes + group.sentinels:
        server.start()
    wait_until(lambda: f"{holder.address}, which has" in group.status()["waiting_for"])
    assert record(group.sentinels[0]("SENTINEL", "MASTER", group.name))["config-epoch"] == "0"
    holder("CONFIG", "SET", "replica-priority", 100)
    assert group.wait_healthy().master()("DBSIZE") == 100
