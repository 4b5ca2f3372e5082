"""Changes to streams, replicated to and from Redis and Valkey."""

import pytest

from harness.replay import replicate_each

CHANGES = [line.split() for line in """
    XADD x NOMKSTREAM 1 f v
    XGROUP CREATE x g $ MKSTREAM
    XADD x 1-* f v
    XADD x 1-* f v
    XADD x 2-* f v
    XADD x 3-* f v
    XADD x 4-* f v
    XADD x 5-* f v
    XADD x 6-* f v
    XREADGROUP GROUP g ann COUNT 4 STREAMS x >
    XREADGROUP GROUP g ann STREAMS x 0
    XREADGROUP GROUP g bob COUNT 1 NOACK STREAMS x >
    XREADGROUP GROUP g idle STREAMS x 0
    XCLAIM x g bob 0 1-0 IDLE 90000 RETRYCOUNT 7
    XCLAIM x g cy 0 6 FORCE LASTID 5
    XAUTOCLAIM x g cy 60000 0
    XDEL x 99
    XDEL x 2
    XAUTOCLAIM x g bob 0 1-1 COUNT 2
    XACK x g 3
    XGROUP CREATECONSUMER x g cy
    XGROUP DELCONSUMER x g cy
    XGROUP SETID x g 0
    XREADGROUP GROUP g ann STREAMS x >
    XTRIM x MAXLEN 99
    XTRIM x MINID 1-1
    XADD x MAXLEN 4 * f v
    XSETID x 9000000000000 ENTRIESADDED 50
    XGROUP DESTROY x g
    XTRIM x MAXLEN ~ 0
""".strip().splitlines()]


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


@pytest.mark.parametrize("kind", ["redoubt", "redis", "valkey"])
def test_a_replica_with_other_node_sizes_has_the_same_entries_and_groups(fleet, kind):
    master = fleet.node(stream_node_max_entries=3)
    replica = (fleet.replica_of(master) if kind == "redoubt"
               else fleet.peer(kind, replicaof=(master.host, master.port)))
    by_node = [*[["XADD", "x", "MAXLEN", "~", 4, "*", "f", "v"]] * 9,
               ["XTRIM", "x", "MINID", "~", 2**60, "LIMIT", 3]]
    for command in replicate_each(master, replica, [*CHANGES, *by_node]):
        assert lasting_state(replica) == lasting_state(master), command


def test_a_replica_follows_a_redis_master(fleet):
    master = fleet.peer("valkey", stream_node_max_entries=2)
    replica = fleet.replica_of(master)
    commands = [*CHANGES, *[["XADD", "x", "MAXLEN", "~", 1, "LIMIT", 9, "*", 1, 2]] * 4]
    for command in replicate_each(master, replica, commands):
        assert replica("XRANGE", "x", "-", "+") == master("XRANGE", "x", "-", "+"), command
        assert replica.info("stats")["total_error_replies"] == 0, command
