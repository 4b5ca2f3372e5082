"""The commands with which operators rehearse a sentinel's failure."""

import time

import pytest

from harness import wait_until
from harness.group import Group


def test_a_pause_holds_back_clients_and_then_lets_them_go_on(fleet):
    sentinel = fleet.sentinel("")
    client = sentinel.connect()
    began = time.monotonic()
    sentinel("CLIENT", "PAUSE", 300)
    assert client.pipeline([["PING"]] * 100) == ["PONG"] * 100
    assert time.monotonic() - began >= 0.3


@pytest.mark.parametrize("step, flag", [("crash-after-election", 1), ("crash-after-promotion", 2)])
def test_a_failover_outlives_a_leader_that_was_told_to_crash(fleet, step, flag):
    group = Group(fleet, durability="sync", down_after=1500).start()
    old, leader = group.master(), group.leader()
    old("SET", "k", "v")
    leader("SENTINEL", "SIMULATE-FAILURE", step)
    assert leader.info("sentinel")["sentinel_simulate_failure_flags"] == flag
    old.kill()
    assert leader.wait() == 99
    assert wait_until(lambda: group.master(other_than=old)("GET", "k")) == b"v"
