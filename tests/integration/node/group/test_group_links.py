"""A group whose replication links are slow, or cannot carry what a replica needs."""

import pytest

from harness import wait_until
from harness.group import Group
from harness.throttle import Throttle
from replication_support import link_is_up, offset, syncs, wait_for_catch_up

MB = 1 << 20
DROPPED = "out of the in-sync set"


@pytest.mark.parametrize("rewrite", [None, (b"arrivals", b"whatever")],
                         ids=["replicas tell what has arrived", "replicas of 0.1.0 do not"])
def test_a_value_that_takes_long_to_send_is_acknowledged_by_the_replicas(fleet, rewrite):
    # Without pings inside the timeout, an idle link would end while the group is still forming. And
    # the group can spare neither replica, so the one that finishes second is never a laggard.
    group = Group(fleet, sentinels=1, durability="sync", down_after=2000, repl_timeout=2,
                  repl_ping_replica_period=1, min_replicas_to_write=2)
    with Throttle(group.nodes, rate=2 * MB, rewrite=rewrite):
        master = group.start().master()
        assert master("SET", "large", b"x" * (6 * MB)) == "OK"
        assert [node("STRLEN", "large") for node in group.nodes] == [6 * MB] * 3
        assert DROPPED not in master.log()
        master.kill()
        assert group.master(other_than=master)("STRLEN", "large") == 6 * MB


def test_a_slow_link_holds_replies_only_for_busy_timeout_once_another_has_the_value(fleet):
    group = Group(fleet, sentinels=1, durability="sync", down_after=2000,
                  lines="sentinel busy-timeout {name} 2000\n")
    # The throttle sends in bursts, between which a replica that can be spared would be a laggard.
    for node, zone in zip(group.nodes, ("north", "north", "south")):
        node.argv += ["--availability-zone", zone]
    with Throttle(group.nodes) as throttle:
        master, (quick, slow) = group.start().master(), group.replicas()
        throttle.rates[slow.port] = MB // 10
        assert master("SET", "large", b"x" * (8 * MB)) == "OK"
        assert quick("STRLEN", "large") == 8 * MB
        assert f"{slow.address} is {DROPPED}: its link is too slow" in master.log()


def test_a_value_above_the_buffer_limit_does_not_cost_the_group_its_replicas(fleet):
    group = Group(fleet, nodes=2, sentinels=1, durability="sync", repl_backlog_size="1mb",
                  client_output_buffer_limit=("replica", "1mb", "0", "0")).start()
    master, (replica,) = group.master(), group.replicas()
    assert master("SET", "large", b"x" * (24 * MB)) == "OK"
    assert replica("STRLEN", "large") == 24 * MB
    assert master.info("stats")["sync_dropped_for_lag"] == 0


def test_an_in_sync_replica_that_needs_a_full_sync_is_dropped_at_once(fleet):
    """Half of this `down-after` is longer than a client here waits."""
    group = Group(fleet, nodes=2, sentinels=1, down_after=100_000, repl_backlog_size="16kb")
    third = group.add_node(start=False, replica_priority=0)
    with Throttle(group.nodes) as throttle:
        old, heir = group.start().master(), group.nodes[1]
        # The third stays in the set while it falls behind the backlog that the heir keeps.
        throttle.rates[third.port] = 50_000
        old.connect().pipeline([("SET", n, b"x" * 10_000) for n in range(400)])
        wait_for_catch_up(old, heir)
        group.sentinels[0]("SENTINEL", "SET", group.name, "durability", "sync")
        wait_until(lambda: old.info()["group_durability"] == "sync")
        group.sentinels[0]("SENTINEL", "FAILOVER", group.name)
        assert group.master(other_than=old) is heir
        assert heir("SET", "k", "v") == "OK"
        assert f"{third.address} is {DROPPED}: it needs a full sync" in heir.log()


def test_a_replica_takes_a_new_data_epoch_only_with_the_data_from_before_it(fleet):
    group = Group(fleet, sentinels=1, save=(3600, 1))
    with Throttle(group.nodes) as throttle:
        old, (_, late) = group.start().master(), group.replicas()
        first_epoch = late.info()["group_data_epoch"]
        late.stop()
        old("SET", "large", b"x" * (8 * MB))
        master = group.switch_over()
        throttle.rate = MB // 10
        late.start()
        wait_until(lambda: link_is_up(late))
        assert offset(late) < offset(master) and syncs(master)[0] == 0
        assert late.info()["group_data_epoch"] == first_epoch
        assert late.connect().error("STRLEN", "large").startswith("LOADING")
        throttle.rate = None
        wait_until(lambda: late.info()["group_data_epoch"] == master.info()["group_epoch"])
        assert late("STRLEN", "large") == 8 * MB


def test_a_member_never_acknowledges_a_command_that_failed_on_it(fleet):
    group = Group(fleet, nodes=2, sentinels=1, durability="sync").start()
    master, (replica,) = group.master(), group.replicas()
    replica("DEBUG", "POPULATE", 1)
    assert master("RPUSH", "key:0", "acknowledged") == 1
    replica.wait_for_log("WRONGTYPE")
    assert wait_until(lambda: replica("LRANGE", "key:0", 0, -1)) == [b"acknowledged"]
    group.wait_healthy()
