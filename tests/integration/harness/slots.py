"""The client's side of a cluster, and a Redis Cluster to compare with."""

import itertools
from functools import cache

from redis.crc import key_slot

from .resp import Connection, ReplyError
from .waiting import wait_until

SLOTS = 16384


@cache
def _tags():
    tags = {}
    for number in itertools.count():
        tags.setdefault(key_slot(b"%x" % number), f"{{{number:x}}}")
        if len(tags) == SLOTS:
            return tags


def tag_of(slot):
    """A hash tag, with its braces, that puts a key in that slot."""
    return _tags()[slot]


class Follower:
    """Stays with one node until that says MOVED, and follows ASK. Any other error is raised."""

    def __init__(self, node):
        self._node, self._address = node, (node.host, node.port)
        self._connections = {}
        self.redirections = 0

    def _connection(self, address):
        if address not in self._connections:
            self._connections[address] = Connection(address, password=self._node.password,
                                                    tls=self._node.tls)
        return self._connections[address]

    def __call__(self, *command):
        connection = self._connection(self._address)
        while isinstance(reply := connection.reply(*command), ReplyError):
            code, *_, target = str(reply).split()
            if code not in ("MOVED", "ASK"):
                raise reply
            self.redirections += 1
            host, port = target.rsplit(":", 1)
            connection = self._connection((host, int(port)))
            if code == "ASK":
                connection("ASKING")
            else:
                self._address = host, int(port)
        return reply

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for connection in self._connections.values():
            connection.close()


def redis_cluster(fleet, shards=2, nodes=2):
    """Redis 8, with equal shares of the slots. Returns each shard's nodes, the master first."""
    def start():
        port = fleet.free_port()
        return fleet.peer(cluster_enabled=True, cluster_port=port, repl_ping_replica_period=1), port

    started = [[start() for _ in range(nodes)] for _ in range(shards)]
    groups = [[node for node, _ in shard] for shard in started]
    for number, (master, *_) in enumerate(groups):
        master("CLUSTER", "SET-CONFIG-EPOCH", number + 1)
        master("CLUSTER", "ADDSLOTSRANGE", SLOTS * number // shards,
               SLOTS * (number + 1) // shards - 1)
    for (one, _), (other, bus_port) in itertools.combinations(sum(started, []), 2):
        one("CLUSTER", "MEET", other.host, other.port, bus_port)
    for master, *replicas in groups:
        for replica in replicas:
            wait_until(lambda: replica("CLUSTER", "REPLICATE", master("CLUSTER", "MYID")))

    def knows_all(node):
        return (b"cluster_state:ok" in node("CLUSTER", "INFO")
                and [len(entry) for entry in node("CLUSTER", "SLOTS")] == [2 + nodes] * shards)
    wait_until(lambda: all(map(knows_all, sum(groups, []))), "Redis Cluster to form", interval=0.1)
    return groups
