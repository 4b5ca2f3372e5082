"""A cluster node's host name is for its clients. The servers use its address."""

import pytest

from harness import pairs, wait_until
from harness.cluster import Cluster
from harness.slots import redis_cluster, tag_of


def names_at(node):
    return {entry[1]: entry[0] for shard in node("CLUSTER", "SLOTS") for entry in shard[2:]}


def test_a_cluster_works_with_names_that_no_server_resolves(fleet):
    cluster = Cluster(fleet, shards=2, sentinels=1, cluster_preferred_endpoint_type="hostname")
    names = {node.port: f"node{n}.invalid" for n, node in enumerate(cluster.nodes)}
    for node in cluster.nodes:
        node.argv += ["--cluster-announce-hostname", names[node.port]]
    first, replica, second, _ = cluster.start().nodes

    def moved_to(node):
        return f"MOVED 5 {names[node.port]}:{node.port}"

    key = tag_of(5)
    first("SET", key, 1)
    wait_until(lambda: names_at(replica) == {port: name.encode() for port, name in names.items()})
    assert second.connect().error("GET", key) == moved_to(first)
    assert replica.connect().error("SET", key, 2) == moved_to(first)
    assert cluster.groups[0].switch_over() is replica
    cluster.run("move", "0-99", "--to", "shard2")
    assert second("GET", key) == b"1"

    names[second.port] = "renamed.invalid"
    second("CONFIG", "SET", "cluster-announce-hostname", names[second.port])
    wait_until(lambda: replica.connect().error("GET", key) == moved_to(second))
    assert "Hostnames may only" in second.connect().error(
        "CONFIG", "SET", "cluster-announce-hostname", "a b\r\n")


@pytest.mark.parametrize("hostname", ["", "db.invalid"])
def test_addresses_and_names_are_shown_as_redis_shows_them(fleet, hostname):
    def shown(asked, owner, kind):
        asked("CONFIG", "SET", "cluster-preferred-endpoint-type", kind)
        endpoint, _, _, more = asked("CLUSTER", "SLOTS")[0][2]
        node = pairs(pairs(asked("CLUSTER", "SHARDS")[0])[b"nodes"][0])
        return (endpoint, more, [node.get(name) for name in (b"ip", b"endpoint", b"hostname")],
                asked("CLUSTER", "NODES").split()[1].partition(b",")[2],
                asked.connect().error("GET", tag_of(5)).removesuffix(str(owner.port)))

    ours = Cluster(fleet, shards=2, nodes=1, sentinels=1).start().nodes
    theirs = sum(redis_cluster(fleet, nodes=1), [])
    for node in ours + theirs:
        node("CONFIG", "SET", "cluster-announce-hostname", hostname)
    for node in ours[1], theirs[1]:
        wait_until(lambda: not hostname or node("CLUSTER", "NODES").count(b",db.invalid") == 2)
    # For a node without a name Redis gives "?", and Redoubt the address.
    for kind in ["ip", "unknown-endpoint"] + ["hostname"] * bool(hostname):
        assert shown(ours[1], ours[0], kind) == shown(theirs[1], theirs[0], kind)
