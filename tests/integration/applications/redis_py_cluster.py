"""redis-py's cluster client. test_cluster_clients.py says what these programs do."""

import os
import time

import redis
from redis.cluster import ClusterNode, RedisCluster

nodes = [ClusterNode(host, int(port))
         for host, port in (address.split(":") for address in os.environ["NODES"].split(","))]


def connect(**options):
    return RedisCluster(startup_nodes=nodes, password=os.environ["PASSWORD"], socket_timeout=10,
                        **options)


def tour(cluster):
    assert cluster.pipeline().set("a", 1).set("b", 1).incr("a").execute() == [True, True, 2]
    assert cluster.mget_nonatomic(["a", "b"]) == [b"2", b"1"]
    assert cluster.eval("return redis.call('GET', KEYS[1])", 1, "a") == b"2"
    assert cluster.zunionstore("{z}", ["{z}1", "{z}2"]) == 0
    assert sorted(cluster.scan_iter("?")) == [b"a", b"b"]
    assert cluster.cluster_countkeysinslot(cluster.keyslot("b")) >= 1
    assert cluster.cluster_info()["cluster_state"] == "ok" and cluster.cluster_nodes()
    with_replicas = connect(read_from_replicas=True)
    assert [with_replicas.get("b") for _ in range(4)] == [b"1"] * 4


if __name__ == "__main__":
    client = connect()
    tour(client)
    number = 0
    while not os.path.exists("go-on"):
        number += 1
        try:
            client.mset({f"{{{number}}}:1": number, f"{{{number}}}:2": number})
            print("acknowledged", number, flush=True)
        except (redis.ConnectionError, redis.TimeoutError, redis.exceptions.ClusterError) as error:
            print("failed:", error, flush=True)
        time.sleep(0.005)
    tour(client)
