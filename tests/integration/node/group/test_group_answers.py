"""What a member tells clients while its data, or its role, is in doubt."""

import pytest

from harness import pairs, wait_until
from harness.cluster import Cluster
from harness.group import Group
from harness.throttle import Throttle
from node.group.test_group_nodes import PATIENT, is_silent, send_and_see_it_run
from replication_support import link_is_up, offset, wait_for_catch_up

LIBRARY = "#!lua name=lib\nredis.register_function('f', function() return 1 end)"


def follows_without_a_link(node):
    info = node.info("replication")
    return info.get("master_host", "?") != "?" and info["master_link_status"] == "down"


def cut_off(group):
    """The master loses its replica and the sentinels, and keeps its clients."""
    master, (replica,) = group.master(), group.replicas()
    group.sentinels[0].kill()
    replica.pause()
    master.wait_for_log("no lease from its in-sync replicas")
    return replica


def test_a_master_that_restarts_empty_does_not_answer_that_keys_are_missing(fleet):
    group = Group(fleet, sentinels=1, durability="sync", down_after=3000).start()
    old = group.master()
    old("SET", "k", "v")
    for replica in group.replicas():  # Otherwise the snapshot arrives before the first GET.
        replica("CONFIG", "SET", "rdb-key-save-delay", 3_000_000)
    old.kill()
    client = old.start().connect()
    wait_until(lambda: follows_without_a_link(old))
    assert client("PING") == "PONG"
    answers = set()
    wait_until(lambda: answers.add(str(client.reply("GET", "k")).split()[0]) or "b'v'" in answers)
    assert answers == {"LOADING", "b'v'"}


def test_a_deposed_master_does_not_show_writes_that_the_group_has_lost(fleet):
    group = Group(fleet, nodes=2, sentinels=1, down_after=2000)
    with Throttle(group.nodes) as throttle:
        old, (heir,) = group.start().master(), group.replicas()
        old("SET", "kept", 1)
        wait_for_catch_up(old, heir)
        heir("CONFIG", "SET", "rdb-key-save-delay", 10**8)
        throttle.rate = 50_000
        old("MSET", "padding", b"x" * 10**7, "lost", 1)
        old.pause()
        group.master(other_than=old)
        old.resume()
        wait_until(lambda: follows_without_a_link(old))
        assert old.connect().error("GET", "lost").startswith("LOADING")


def test_a_replica_that_loses_its_master_goes_on_serving_reads(fleet):
    group = Group(fleet, nodes=2, sentinels=1, durability="sync", down_after=PATIENT).start()
    master, (replica,) = group.master(), group.replicas()
    master("SET", "k", "v")
    group.sentinels[0].kill()
    master.kill()
    wait_until(lambda: not link_is_up(replica))
    assert replica("GET", "k") == b"v"


def test_a_master_without_a_lease_closes_the_clients_that_cache(fleet):
    group = Group(fleet, nodes=2, sentinels=1, down_after=1000).start()
    master = group.master()
    tracker, broadcast, target = (master.connect(protocol=3) for _ in range(3))
    redirecting, operator = master.connect(), master.connect()
    tracker("CLIENT", "TRACKING", "ON")
    broadcast("CLIENT", "TRACKING", "ON", "BCAST")
    redirecting("CLIENT", "TRACKING", "ON", "REDIRECT", target("CLIENT", "ID"))
    cut_off(group)
    for client in (tracker, broadcast, target, redirecting):
        assert client.read_until_closed() == b""
    assert operator("PING") == "PONG"


def test_a_master_without_a_lease_stops_calling_itself_master(fleet):
    group = Group(fleet, nodes=2, sentinels=1, down_after=1000).start()
    master = group.master()

    def roles():
        return (master.info()["role"], master("ROLE")[0], pairs(master("HELLO"))[b"role"])

    replica = cut_off(group)
    assert roles() == ("slave", b"slave", b"replica")
    assert master.info()["master_link_status"] == "down"
    assert master.info()["group_lease_held"] == 0
    replica.resume()
    wait_until(lambda: roles() == ("master", b"master", b"master"))
    assert wait_until(lambda: master("SET", "k", "v")) == "OK"


def test_a_shards_master_without_a_lease_reports_the_cluster_as_failed(fleet):
    group = Cluster(fleet, shards=1, sentinels=1, down_after=1000).start().groups[0]
    master = group.master()
    replica = cut_off(group)
    assert b"cluster_state:fail" in master("CLUSTER", "INFO")
    assert b"myself,master,fail" in master("CLUSTER", "NODES")
    replica.resume()
    wait_until(lambda: b"cluster_state:ok" in master("CLUSTER", "INFO"))


def test_sync_holds_commands_that_show_data_without_naming_a_key(fleet):
    group = Cluster(fleet, shards=1, sentinels=1, durability="sync",
                    down_after=PATIENT).start().groups[0]
    master, (slow,) = group.master(), group.replicas()
    slot = master("CLUSTER", "KEYSLOT", "k")
    slow.pause()
    writers = [master.connect(), master.connect()]
    send_and_see_it_run(master, writers[0], "FUNCTION", "LOAD", LIBRARY)
    send_and_see_it_run(master, writers[1], "SET", "k", "v")
    readers = {command: master.connect() for command in (
        "FUNCTION LIST", "FUNCTION DUMP", f"CLUSTER COUNTKEYSINSLOT {slot}",
        f"CLUSTER GETKEYSINSLOT {slot} 1", "DEBUG OBJECT k", "DEBUG DIGEST")}
    for command, reader in readers.items():
        reader.send(*command.split())
    assert master("PING")
    assert [command for command, reader in readers.items() if not is_silent(reader)] == []
    slow.resume()
    assert all(reader.read() for reader in readers.values())


@pytest.mark.parametrize("mode, follower, reply", [("OFF", "CLIENT REPLY ON", "OK"),
                                                   ("SKIP", "PING", "PONG")])
def test_sync_holds_the_first_reply_after_a_silent_write(fleet, mode, follower, reply):
    group = Group(fleet, nodes=2, sentinels=1, durability="sync", down_after=PATIENT).start()
    master, (slow,) = group.master(), group.replicas()
    client = master.connect()
    slow.pause()
    client.send("CLIENT", "REPLY", mode)
    send_and_see_it_run(master, client, "SET", "k", "v")
    client.send(*follower.split())
    assert master("PING") and is_silent(client)
    slow.resume()
    assert client.read() == reply


@pytest.mark.parametrize("read", ["GET k", "KEYS *", "EVAL_RO return(redis.call('get','k')) 0"])
def test_a_key_is_shown_as_expired_in_a_pause_only_once_the_replicas_have_deleted_it(fleet, read):
    """A replica that still had the key would show it again, if its clock were slower."""
    group = Group(fleet, nodes=2, sentinels=1, durability="sync", down_after=PATIENT).start()
    master, (replica,) = group.master(), group.replicas()
    master("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    master("SET", "k", "v", "PX", 1)
    wait_until(lambda: replica("GET", "k") is None)
    master("CLIENT", "PAUSE", PATIENT, "WRITE")
    paused_at, client = offset(master), master.connect()
    client.send(*read.split())
    assert master("GET", "another") is None and is_silent(client)
    assert offset(master) == paused_at
    master("CLIENT", "UNPAUSE")
    assert not client.read()
    assert replica("DBSIZE") == 0


def test_a_key_is_not_shown_as_expired_during_a_switchover(fleet):
    group = Group(fleet, nodes=2, sentinels=1, down_after=PATIENT)
    with Throttle(group.nodes, rate=50_000):
        master = group.start().master()
        master("DEBUG", "SET-ACTIVE-EXPIRE", 0)
        master("SET", "k", "v", "PX", 1)
        master("SET", "padding", b"x" * 10**7)
        group.sentinels[0]("SENTINEL", "FAILOVER", group.name)
        master.wait_for_log("Pausing writes")
        client = master.connect()
        client.send("GET", "k")
        assert master("STRLEN", "padding") == 10**7 and is_silent(client)
