"""CLUSTERSCAN and CLUSTER SLOT-STATS."""

import itertools

from harness import ReplyError, wait_until
from harness.cluster import Cluster
from harness.slots import tag_of

LIKE_VALKEY = """
    set {b}1 x; get {b}1; multi; set {b}2 y; rpush {b}3 z; exec; eval return(1) 1 b
    cluster slot-stats slotsrange 3299 3301; cluster slot-stats orderby key-count limit 3
    cluster slot-stats orderby key-count asc limit 2; cluster slot-stats orderby cpu-usec
    cluster slot-stats slotsrange 2 1; cluster slot-stats slotsrange 0 16384
    cluster slot-stats slotsrange 0; cluster slot-stats x y; cluster slot-stats orderby key-count x
    cluster slot-stats orderby key-count limit 0; cluster slot-stats orderby key-count limit
    cluster slot-stats orderby key-count asc desc
    clusterscan b; clusterscan 0-{b}-x; clusterscan 0-{b}-0 slot 1; clusterscan 0-{b}-0 slot 16384
    clusterscan 0-{b}-0 slot 3300 type list; clusterscan 0-{b}-0 match {b}*2 count 1000
    clusterscan 0-{b}-0 slot 1 slot 1; clusterscan 0-{b}-0 count 0; clusterscan 0-{b}-0 type x
    clusterscan 0-{b}-0 x; clusterscan 0 slot 1 match {b}*; clusterscan 0-{b}-0 match {c}* slot 3300
"""


def scan(node, cluster, *options):
    """The keys of each page, as a client gets them that follows redirections."""
    cursor = b"0"
    while True:
        reply = node.connect().reply("CLUSTERSCAN", cursor, *options)
        if isinstance(reply, ReplyError):
            assert str(reply).startswith("MOVED"), reply
            node = next(each for each in cluster.nodes if each.address == str(reply).split()[2])
            continue
        cursor, keys = reply
        yield keys
        if cursor == b"0":
            return


def test_a_scan_misses_no_key_while_slots_move_and_masters_change(fleet):
    cluster = Cluster(fleet, shards=2, sentinels=1).start().wait_settled()
    keys = {f"{tag_of(slot)}key".encode() for slot in range(0, 16384, 37)}
    for group in cluster.groups:
        group.master().connect().pipeline([("SET", key, 1) for key in keys])
    first = cluster.groups[0].master()
    assert sorted(itertools.chain(*scan(first, cluster, "COUNT", 50))) == sorted(keys)
    one = f"{tag_of(37 * 400)}key".encode()
    assert list(itertools.chain(*scan(first, cluster, "SLOT", 37 * 400, "COUNT", 50))) == [one]

    pages = scan(first, cluster, "COUNT", 20)
    found = [*itertools.islice(pages, 4)]
    cluster.run("move", "1000-3000", "--to", "shard2")
    cluster.wait_settled()
    found += itertools.islice(pages, 3)
    assert cluster.ctl("failover", "shard1").returncode == 0
    cluster.wait_healthy().wait_settled()
    assert set(itertools.chain(*found, *pages)) == keys


def test_replies_are_valkeys_and_traffic_is_counted_once_asked_for(fleet):
    node = Cluster(fleet, shards=1, nodes=1, sentinels=1).start().wait_settled().groups[0].master()
    valkey = fleet.peer("valkey9", cluster_enabled="yes")
    valkey("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
    wait_until(lambda: b"cluster_state:ok" in valkey("CLUSTER", "INFO"))
    commands = [command.split() for line in LIKE_VALKEY.strip().splitlines()
                for command in line.split(";")]
    for protocol in (2, 3):
        ours, theirs = node.connect(protocol), valkey.connect(protocol)
        for command in commands:
            assert ours.frame(*command) == theirs.frame(*command), command

    usage = []
    for server in (node, valkey):
        client = server.connect(3)
        client("CONFIG", "SET", "cluster-slot-stats-enabled", "yes")
        client.pipeline([("SET", "c", "x" * 1000), ("GET", "c"), ("GET", "b")])
        usage.append(client("CLUSTER", "SLOT-STATS", "ORDERBY", "network-bytes-out", "LIMIT", 2))
        for _, metrics in usage[-1]:
            del metrics[b"cpu-usec"]
    assert usage[0] == usage[1]
    node("CONFIG", "RESETSTAT")
    (_, metrics), = node.connect(3)("CLUSTER", "SLOT-STATS", "SLOTSRANGE", 7365, 7365)
    assert list(metrics.values()) == [1, 0, 0, 0]
