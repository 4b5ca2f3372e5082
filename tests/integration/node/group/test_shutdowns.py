"""Members of a group that are stopped at awkward moments."""

import signal
import time

import pytest

from group_support import in_sync, wait_for_writes
from harness import wait_until
from harness.group import Events, Group
from storage.disk import UnreliableDisk


def test_a_master_stopped_while_it_loads_still_leads_at_its_next_start(fleet):
    group = Group(fleet, nodes=2, sentinels=1, down_after=1000, save="3600 1").start()
    master, replica = group.nodes
    master.connect().pipeline([("SET", number, 1) for number in range(1000)])
    replica.stop()
    wait_until(lambda: in_sync(group) == [])
    master.stop()

    usual = master.argv
    master.argv = [*usual, "--key-load-delay", "20000"]
    master.start(wait=False)
    wait_until(lambda: master.info("persistence")["loading"])
    assert master.stop() == 0
    master.argv = usual
    master.start(wait=False)
    wait_for_writes(master)
    assert master("DBSIZE") == 1001


@pytest.mark.parametrize("moment", ["at once", "+new-epoch"])
def test_a_master_and_the_leader_that_stop_together_cost_no_lease(fleet, moment):
    group = Group(fleet, nodes=2, down_after=600_000)
    old, replica = group.nodes
    disk = UnreliableDisk(replica)
    leader = group.start().leader()
    old("SET", "k", "v")
    events = Events(leader)
    disk.begin("slow", 300)  # It holds the failover open, since the fence waits for the disk.
    old.send_signal(signal.SIGTERM)
    if moment != "at once":
        events.wait_for(moment)
    # On a loaded machine, the next leader is a while in coming.
    others = [each for each in group.sentinels if each is not leader]
    for sentinel in others:
        sentinel.pause()
    leader.send_signal(signal.SIGTERM)
    time.sleep(0.8)
    for sentinel in others:
        sentinel.resume()
    assert (leader.wait(), old.wait()) == (0, 0)
    wait_for_writes(replica)
    assert replica("GET", "k") == b"v"


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_a_command_sent_as_the_leader_goes_reaches_the_next_one(fleet, ending):
    group = Group(fleet, nodes=1).start()
    leader = group.leader()
    others = [each for each in group.sentinels if each is not leader]
    operator = others[0].connect()
    getattr(leader, ending)()
    assert operator.reply("SENTINEL", "REMOVE", group.name) == "OK"
    wait_until(lambda: [each("SENTINEL", "MASTERS") for each in others] == [[], []])


def test_a_safe_shutdown_never_stops_a_master(fleet):
    group = Group(fleet, nodes=2, sentinels=1).start()
    old, new = group.nodes
    for options in (["SAFE"], ["SAFE", "NOSAVE"], ["SAFE", "FAILOVER", "NOW"]):
        assert "Errors trying to SHUTDOWN" in old.connect().error("SHUTDOWN", *options)
    assert old("SET", "k", "v") == "OK"

    old.connect().send("SHUTDOWN", "SAFE", "FAILOVER")
    assert old.wait() == 0
    wait_for_writes(new)
    assert "Errors trying to SHUTDOWN" in new.connect().error("SHUTDOWN", "SAFE", "FAILOVER")
    wait_for_writes(new)
