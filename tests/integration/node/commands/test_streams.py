"""What a comparison of replies cannot see in streams: waiting, events, the clock and replicas."""

import time

import pytest

from harness import NULL_ARRAY, wait_until
from harness.stories import check_events, commands_of, replicate_each

STORY = [
    ("XADD x NOMKSTREAM 1 f v", ""),
    ("XGROUP CREATE x g $ MKSTREAM", "xgroup-create:x"),
    *((f"XADD x {ms}-* f v", "xadd:x") for ms in (1, 1, 2, 3, 4, 5, 6)),
    ("XREADGROUP GROUP g ann COUNT 4 STREAMS x >", "xgroup-createconsumer:x"),
    ("XREADGROUP GROUP g ann STREAMS x 0", ""),
    ("XREADGROUP GROUP g bob COUNT 1 NOACK STREAMS x >", "xgroup-createconsumer:x"),
    ("XREADGROUP GROUP g idle STREAMS x 0", "xgroup-createconsumer:x"),
    ("XCLAIM x g bob 0 1-0 IDLE 90000 RETRYCOUNT 7", ""),
    ("XCLAIM x g cy 0 6 FORCE LASTID 5", "xgroup-createconsumer:x"),
    ("XAUTOCLAIM x g cy 60000 0", ""),
    ("XDEL x 99", ""),
    ("XDEL x 2", "xdel:x"),
    ("XAUTOCLAIM x g bob 0 1-1 COUNT 2", ""),
    ("XACK x g 3", ""),
    ("XGROUP CREATECONSUMER x g cy", ""),
    ("XGROUP DELCONSUMER x g cy", "xgroup-delconsumer:x"),
    ("XGROUP SETID x g 0", "xgroup-setid:x"),
    ("XREADGROUP GROUP g ann STREAMS x >", ""),
    ("XTRIM x MAXLEN 99", ""),
    ("XTRIM x MINID 1-1", "xtrim:x"),
    ("XADD x MAXLEN 4 * f v", "xadd:x xtrim:x"),
    ("XSETID x 9000000000000 ENTRIESADDED 50", "xsetid:x"),
    ("XGROUP DESTROY x g", "xgroup-destroy:x"),
    ("XTRIM x MAXLEN ~ 0", "xtrim:x"),
]

ENTRY = [b"5-0", [b"f", b"v"]]


def lasting_state(server):
    """All but how the nodes are cut and when consumers were seen, which replicas do not share."""
    with server.connect(3) as connection:
        if not connection("EXISTS", "x"):
            return None
        state = connection("XINFO", "STREAM", "x", "FULL", "COUNT", 0)
    del state[b"radix-tree-keys"], state[b"radix-tree-nodes"]
    for group in state[b"groups"]:
        del group[b"lag"]
        group[b"consumers"] = [(each[b"name"], each[b"pending"]) for each in group[b"consumers"]]
    return state


def test_each_command_causes_its_events_and_no_others(fleet):
    check_events(fleet, STORY)


@pytest.mark.parametrize("kind", ["redoubt", "redis", "valkey"])
def test_a_replica_with_other_node_sizes_has_the_same_entries_and_groups(fleet, kind):
    master = fleet.node(stream_node_max_entries=3)
    replica = (fleet.replica_of(master) if kind == "redoubt"
               else fleet.peer(kind, replicaof=(master.host, master.port)))
    by_node = [*[["XADD", "x", "MAXLEN", "~", 4, "*", "f", "v"]] * 9,
               ["XTRIM", "x", "MINID", "~", 2**60, "LIMIT", 3]]
    for command in replicate_each(master, replica, [*commands_of(STORY), *by_node]):
        assert lasting_state(replica) == lasting_state(master), command


def test_a_replica_follows_a_redis_master(fleet):
    master = fleet.peer("valkey", stream_node_max_entries=2)
    replica = fleet.replica_of(master)
    commands = [*commands_of(STORY), *[["XADD", "x", "MAXLEN", "~", 1, "LIMIT", 9, "*", 1, 2]] * 4]
    for command in replicate_each(master, replica, commands):
        assert replica("XRANGE", "x", "-", "+") == master("XRANGE", "x", "-", "+"), command
        assert replica.info("stats")["total_error_replies"] == 0, command


def test_generated_ids_follow_the_clock_but_never_go_back(client):
    before = time.time() * 1000
    ids = [tuple(map(int, each.split(b"-")))
           for each in client.pipeline([("XADD", "x", "*", "f", "v")] * 300)]
    assert ids == sorted(set(ids)) and before - 1 <= ids[0][0] <= time.time() * 1000
    client("XADD", "x", f"{2**60}-{2**64 - 1}", "f", "v")
    assert client("XADD", "x", "*", "f", "v") == b"%d-0" % (2**60 + 1)


def test_an_approximate_trim_takes_whole_nodes_and_at_most_a_hundred(fleet):
    client = fleet.node(stream_node_max_entries=4).connect()
    client.pipeline([("XADD", "x", "*", "f", "v")] * 1000)
    assert client("XTRIM", "x", "MAXLEN", "~", 9) == 400
    assert client("XTRIM", "x", "MAXLEN", "~", 9, "LIMIT", 7) == 4
    assert client("XTRIM", "x", "MAXLEN", "~", 9, "LIMIT", 0) == 596 - 12


def test_every_plain_reader_gets_what_comes_after_its_own_position(client, block):
    client("XADD", "x", 1, "f", "old")
    readers = [block("XREAD", "BLOCK", 0, "STREAMS", "other", "x", "$", "$"),
               block("XREAD", "BLOCK", 0, "STREAMS", "x", 1, protocol=3),
               block("XREAD", "BLOCK", 0, "STREAMS", "x", 5)]
    client("XADD", "x", 5, "f", "v")
    assert readers[0].read() == [[b"x", [ENTRY]]]
    assert readers[1].read() == {b"x": [ENTRY]}
    client.pipeline([["DEL", "x"], ["SET", "x", 1], ["DEL", "x"], ["XADD", "x", 6, "f", "v"]])
    assert readers[2].read()[0][1][0][0] == b"6-0"
    assert client("XREAD", "BLOCK", 10, "STREAMS", "x", "$") is NULL_ARRAY


def test_an_entry_goes_to_the_longest_waiting_consumer_of_each_group(client, block):
    for group in "gh":
        client("XGROUP", "CREATE", "x", group, "$", "MKSTREAM")
    ann, bob, cy = (block("XREADGROUP", "GROUP", group, name, "BLOCK", 0, "STREAMS", "x", ">")
                    for group, name in (("g", "ann"), ("g", "bob"), ("h", "cy")))
    client("XADD", "x", 5, "f", "v")
    assert ann.read() == cy.read() == [[b"x", [ENTRY]]]
    assert client("XPENDING", "x", "g")[3] == [[b"ann", b"1"]]
    client("XADD", "x", 6, "f", "v")
    assert bob.read()[0][1][0][0] == b"6-0"


@pytest.mark.parametrize("command, code", [
    ("XGROUP DESTROY x g", "NOGROUP"), ("DEL x", "NOGROUP"), ("FLUSHALL", "NOGROUP"),
    ("PEXPIRE x 1", "NOGROUP"), ("SET x text", "WRONGTYPE")])
def test_a_waiting_consumer_is_told_when_its_group_goes(client, block, command, code):
    client("XGROUP", "CREATE", "x", "g", "$", "MKSTREAM")
    reader = block("XREADGROUP", "GROUP", "g", "ann", "BLOCK", 0, "STREAMS", "x", ">")
    client(*command.split())
    assert str(reader.read()).startswith(code)


def test_group_activity_does_not_spoil_a_watch(node, client):
    client("XADD", "x", 5, "f", "v")
    client("WATCH", "x")
    for command in ("XGROUP CREATE x g 0", "XREADGROUP GROUP g a STREAMS x >", "XACK x g 5"):
        node(*command.split())
    assert client.pipeline([["MULTI"], ["XLEN", "x"], ["EXEC"]])[-1] == [1]


def test_an_entry_can_be_claimed_once_it_has_been_idle_long_enough(client):
    client("XADD", "x", 5, "f", "v")
    client("XGROUP", "CREATE", "x", "g", 0)
    client("XREADGROUP", "GROUP", "g", "ann", "STREAMS", "x", ">")
    assert client("XCLAIM", "x", "g", "bob", 3_600_000, 5) == []
    assert wait_until(lambda: client("XAUTOCLAIM", "x", "g", "bob", 30, 0)[1]) == [ENTRY]
    [[_, owner, _, deliveries]] = client("XPENDING", "x", "g", "-", "+", 9)
    assert (owner, deliveries) == (b"bob", 2)


def test_lag_counts_only_entries_that_can_still_be_read(client3):
    client3.pipeline([("XADD", "x", ms, "f", "v") for ms in range(1, 11)])
    client3("XGROUP", "CREATE", "x", "g", 0)
    for command, lag in (("XREADGROUP GROUP g a COUNT 2 STREAMS x >", 8), ("XTRIM x MAXLEN 5", 5),
                         ("XDEL x 8", None), ("XREADGROUP GROUP g a STREAMS x >", 0)):
        client3(*command.split())
        assert client3("XINFO", "GROUPS", "x")[0][b"lag"] == lag, command
