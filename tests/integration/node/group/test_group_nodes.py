"""What a node does differently once sentinels manage it: the barrier, the lease, its refusals."""

import select

import pytest

from harness import wait_until
from harness.group import Group
from replication_support import cut_links, link_is_up, offset, syncs, wait_for_catch_up

# So long that a paused replica is neither dropped nor lets the lease run out during a test.
PATIENT = 40_000


def is_silent(connection):
    """Call it once the node has answered a later request, so that a reply would be there."""
    return not select.select([connection.socket], [], [], 0.05)[0]


def send_and_see_it_run(node, connection, *command):
    before = offset(node)
    connection.send(*command)
    wait_until(lambda: offset(node) > before, f"{command} to run")


def test_sync_holds_whatever_shows_a_write_until_every_replica_has_it(fleet):
    group = Group(fleet, sentinels=1, durability="sync", down_after=PATIENT,
                  min_replicas_to_write=2).start()
    master, (_, slow) = group.master(), group.replicas()
    writer, reader, popper, subscriber, publisher = (master.connect() for _ in range(5))
    subscriber("SUBSCRIBE", "news")
    popper.send("BLPOP", "list", 0)
    wait_until(lambda: master.info()["blocked_clients"] == 1)

    slow.pause()
    send_and_see_it_run(master, writer, "RPUSH", "list", "a", "b")
    writer.send("PING")
    reader.send("LLEN", "list")
    send_and_see_it_run(master, publisher, "PUBLISH", "news", "hello")
    assert master("PING") == "PONG"
    assert all(map(is_silent, (writer, reader, popper, subscriber, publisher)))

    slow.resume()
    assert [writer.read(), writer.read(), reader.read(), publisher.read()] == [2, "PONG", 1, 1]
    assert popper.read() == [b"list", b"a"]
    assert subscriber.read() == [b"message", b"news", b"hello"]
    assert slow("LRANGE", "list", 0, -1) == [b"b"]


def test_async_does_not_wait_and_a_switch_to_sync_makes_reads_wait(fleet):
    group = Group(fleet, nodes=2, sentinels=1, down_after=PATIENT).start()
    master, (slow,) = group.master(), group.replicas()
    slow.pause()
    client = master.connect()
    assert client("SET", "k", "v") == "OK"
    group.sentinels[0]("SENTINEL", "SET", group.name, "durability", "sync")
    wait_until(lambda: master.info()["group_durability"] == "sync")
    client.send("GET", "k")
    assert master("PING") and is_silent(client)
    slow.resume()
    assert client.read() == b"v"


def test_sync_goes_on_without_a_replica_that_was_dropped(fleet):
    group = Group(fleet, sentinels=1, durability="sync").start()
    master, (dead, alive) = group.master(), group.replicas()
    dead.kill()
    assert master("INCR", "n") == 1
    assert alive("GET", "n") == b"1"
    assert master.info()["group_in_sync_replicas"] == 1
    dead.start()
    group.wait_healthy()
    assert master("INCR", "n") == 2
    assert dead("GET", "n") == b"2"


def test_links_resume_under_sync_without_any_sentinel(fleet):
    group = Group(fleet, sentinels=1, durability="sync").start()
    master, replicas = group.master(), group.replicas()
    group.sentinels[0].kill()
    full_syncs = syncs(master)[0]
    cut_links(master)
    assert master("INCR", "n") == 1
    assert [replica("GET", "n") for replica in replicas] == [b"1", b"1"]
    assert syncs(master)[0] == full_syncs


def test_a_held_write_that_falls_short_of_min_replicas_is_never_acknowledged(fleet):
    group = Group(fleet, nodes=2, sentinels=1, durability="sync", down_after=PATIENT,
                  min_replicas_to_write=1).start()
    master, (replica,) = group.master(), group.replicas()
    client = master.connect()
    wait_until(lambda: client("SET", "k", 1))
    replica.pause()
    send_and_see_it_run(master, client, "SET", "k", 2)
    replica.kill()
    assert client.read_until_closed() == b""
    assert master.connect().error("SET", "k", 3).startswith("NOREPLICAS")


def test_a_master_without_a_lease_runs_nothing_and_closes_those_who_wait(fleet):
    group = Group(fleet, nodes=2, sentinels=1, down_after=1000).start()
    master, (replica,) = group.master(), group.replicas()
    subscriber, operator = master.connect(), master.connect()
    subscriber("SUBSCRIBE", "news")
    group.sentinels[0].kill()
    replica.pause()
    assert subscriber.read_until_closed() == b""
    writer = master.connect()
    writer.send("SET", "k", "v")
    assert writer.read_until_closed() == b""
    assert operator("ROLE")[0] == b"slave"
    replica.resume()
    assert wait_until(lambda: [master("GET", "k")]) == [None]


def test_a_demoted_master_closes_its_clients(fleet):
    group = Group(fleet, nodes=2, sentinels=1).start()
    old = group.master()
    idle, popper, subscriber = (old.connect() for _ in range(3))
    idle("PING")
    subscriber("SUBSCRIBE", "news")
    popper.send("BLPOP", "list", 0)
    wait_until(lambda: old.info()["blocked_clients"] == 1)
    group.sentinels[0]("SENTINEL", "FAILOVER", group.name)
    assert [each.read_until_closed() for each in (idle, popper, subscriber)] == [b""] * 3
    wait_for_catch_up(group.master(other_than=old), old)


def test_a_node_without_a_role_serves_no_data_and_says_why(fleet):
    group = Group(fleet, nodes=1, sentinels=1)
    client = group.nodes[0].start().connect()
    for command in (("GET", "k"), ("SET", "k", "v"), ("PUBLISH", "news", "hello")):
        assert client.error(*command).startswith("LOADING This node is waiting")
    assert client.error("PSYNC", "?", -1).startswith("NOMASTERLINK")
    assert client("ROLE")[0] == b"slave"
    group.sentinels[0].start()
    wait_until(lambda: client("SET", "k", "v"))


def test_a_managed_node_refuses_other_ways_to_change_its_role(fleet):
    group = Group(fleet, nodes=2, sentinels=1, replica_read_only=False).start()
    master, (replica,) = group.master(), group.replicas()
    for node, command in ((replica, "REPLICAOF NO ONE"), (master, "FAILOVER"),
                          (master, f"SLAVEOF {replica.host} {replica.port}")):
        assert "SENTINEL FAILOVER" in node.connect().error(*command.split())
    assert replica.connect().error("PSYNC", replica.info()["master_replid"], 1, "FAILOVER")
    assert replica.connect().error("SET", "k", "v").startswith("READONLY")
    assert master.connect().error("REPLCONF", "member", f"1:1:1:1:1:1:1:{group.name}")


def test_members_log_in_with_requirepass_when_masterauth_is_missing(fleet):
    group = Group(fleet, nodes=2, sentinels=1, password="secret", masterauth=None).start()
    wait_for_catch_up(group.master(), *group.replicas())


def test_a_master_whose_disk_fails_hands_over(fleet):
    group = Group(fleet, nodes=2, sentinels=1, save=(3600, 1)).start()
    old = group.master()
    old("SET", "k", "v")
    (old.directory / "dump.rdb").mkdir()
    old("BGSAVE")
    assert group.master(other_than=old)("GET", "k") == b"v"


def test_a_node_keeps_its_identity_when_its_port_changes(fleet):
    node = fleet.node()
    node.stop()
    port = fleet.free_port()
    node.argv[node.argv.index("--port") + 1], node.port = str(port), port
    node.start()
    assert [path.name for path in node.directory.glob("*.state")] == [f"redoubt-node-{port}.state"]


@pytest.mark.parametrize("in_group", [False, True])
def test_a_taken_control_port_stops_only_a_member(fleet, in_group):
    taken = fleet.node().control_port
    sentinels = f"127.0.0.1:{fleet.free_port()}" if in_group else None
    node = fleet.node(control_port=taken, sentinels=sentinels, group="g", start=False)
    node.start(wait=not in_group)
    node.wait_for_log(str(taken))
    if in_group:
        assert node.wait() == 1
    else:
        assert node("SET", "k", "v") == "OK"


def test_data_from_a_standalone_dump_outranks_an_empty_replica(fleet):
    standalone = fleet.node()
    standalone("MSET", *range(200))
    standalone("SAVE")
    group = Group(fleet, nodes=1, sentinels=1)
    seeded, empty = group.nodes[0], group.add_node(start=False, replica_priority=1)
    (standalone.directory / "dump.rdb").rename(seeded.directory / "dump.rdb")
    seeded.argv += ["--rdb-key-save-delay", "1000000"]
    for server in (seeded, empty, *group.sentinels):
        server.start(wait=False)
    seeded.wait_for_log("full sync of replica")
    seeded.kill()
    seeded.argv[-1] = "0"
    seeded.start()
    wait_until(lambda: link_is_up(seeded) or link_is_up(empty), "a new master")
    assert [node("DBSIZE") for node in (seeded, empty)] == [100, 100]
    assert "no effect" not in empty.log()
