"""Sentinels that lose, copy or disagree about their state and credentials."""

import re

from harness import wait_until
from harness.group import Group, record


def voters(sentinel):
    return sentinel.info("sentinel")["sentinel_voters"]


def without_file_identity(state):
    """Blanks out the words of both headers that say which file they were written to."""
    return re.sub(rb"(SentinelState(?: \w+){4})( [^\n]*)",
                  lambda header: header[1] + b" " * len(header[2]), state)


def ckquorum(sentinel):
    return str(sentinel.connect().reply("SENTINEL", "CKQUORUM", "mymaster"))


def wait_until_whole(group):
    """Until each running sentinel has exactly the running ones for voters."""
    def listed(sentinel):
        others = sentinel("SENTINEL", "SENTINELS", group.name)
        return {sentinel("SENTINEL", "MYID").decode(), *(record(each)["runid"] for each in others)}

    def whole():
        running = group.running_sentinels()
        ids = {each("SENTINEL", "MYID").decode() for each in running}
        return all(listed(each) == ids and voters(each) == len(ids) for each in running)
    wait_until(whole, "the ensemble to be whole", interval=0.05)


def test_each_sentinel_loses_its_state_in_turn_twice(fleet):
    group = Group(fleet, nodes=2, down_after=1500, stock=True).start()
    for sentinel in group.sentinels * 2:
        sentinel.wipe().start()
        wait_until_whole(group)
    old = group.wait_healthy().master()
    old.kill()
    group.sentinels[0].kill()
    assert group.master(other_than=old)("SET", "k", "v") == "OK"
    assert [voters(each) for each in group.running_sentinels()] == [3, 3]


def test_a_sentinel_replaced_at_another_address_leaves_no_dead_voter(fleet):
    group = Group(fleet, nodes=2).start()
    group.add_sentinel(group.sentinel_config.replace(" " + group.sentinels[0].address, ""))
    wait_until_whole(group)
    group.sentinels[0].kill()
    wait_until_whole(group)


def test_a_copy_that_keeps_its_id_is_reported_and_has_no_vote(fleet):
    """As a block-level clone does, and a copy of a file that version 0.1 wrote."""
    group = Group(fleet, nodes=2, down_after=1500).start()
    original, copy, third = group.sentinels
    copy.wipe()
    original.pause()
    state = (original.directory / f"sentinel-{original.port}.state").read_bytes()
    (copy.directory / f"sentinel-{copy.port}.state").write_bytes(without_file_identity(state))
    original.resume()
    wait_until(lambda: ckquorum(third).startswith("OK"))
    copy.start().wait_for_log("does not vote")
    for sentinel in group.sentinels:
        wait_until(lambda: "NOQUORUM" in (said := ckquorum(sentinel)) and "same id" in said)
    assert "same id" in group.ctl("status", sentinel=third).stdout

    old, term = group.master(), copy.info("sentinel")["sentinel_term"]
    third.restart()
    old.kill()
    group.master(other_than=old, sentinels=[original, third])
    assert copy.info("sentinel")["sentinel_term"] == term
    copy.wipe().start()
    wait_until_whole(group)
    wait_until(lambda: ckquorum(third).startswith("OK 3 usable"))


def test_a_sentinel_with_another_password_is_reported_on_both_sides(fleet):
    group = Group(fleet, nodes=1, sentinel_password="right").start()
    wrong, other, _ = group.sentinels
    wrong.argv += ["--sentinel", "sentinel-pass", "wrong"]
    wrong.restart().wait_for_log("refuses this one's credentials")
    wait_until(lambda: "credentials" in ckquorum(wrong))
    wait_until(lambda: "credentials" in group.ctl("status", sentinel=wrong).stdout)
    wait_until(lambda: ckquorum(other).startswith("OK 2 usable"))
    assert group.ctl("status", sentinel=other).returncode == 3


def test_sentinels_that_all_lost_their_state_are_refounded(fleet):
    group = Group(fleet, nodes=2, down_after=1500).start()
    group.switch_over()("SET", "k", "v")
    for sentinel in group.sentinels:
        sentinel.wipe()
    for sentinel in group.sentinels:
        sentinel.start()
    wait_until(lambda: "refound" in group.status()["waiting_for"])
    assert group.ctl("refound").returncode == 0
    assert group.wait_healthy().master()("GET", "k") == b"v"
