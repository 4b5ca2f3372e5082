"""Changes to sorted sets, as a Redis replica receives them."""

import random

from harness.replay import replicate_each

CHANGES = [line.split() for line in """
    ZADD z 1 a 2 b 3 c 4 d 5 e 6 f 7 g
    ZADD z 1 a
    ZADD missing XX 1 a
    ZADD z INCR 0.1 a
    ZINCRBY z 0 a
    ZREM z absent
    ZREM z g
    SADD s a b x
    ZUNIONSTORE d 2 z s WEIGHTS 0.1 3
    ZINTERSTORE d 2 d z
    ZDIFFSTORE d 2 d s
    ZDIFFSTORE d 2 d d
    ZRANGESTORE d z [b [e BYLEX
    ZRANGESTORE d z + - BYLEX
    ZRANGESTORE d z 0 -1
    ZREMRANGEBYSCORE d 1 2
    ZREMRANGEBYLEX d [d [e
    ZREMRANGEBYRANK d 0 -1
    ZPOPMIN z 0
    ZPOPMIN z
    BZPOPMAX missing z 0
    ZMPOP 1 z MIN COUNT 2
    BZMPOP 0 1 z MAX COUNT 9
    GEOADD g 13.4 38.1 west 15.1 37.5 east 14 38 between
    GEORADIUS g 15 37 900 km COUNT 2 ANY STORE d
    GEOSEARCHSTORE d g FROMMEMBER east BYBOX 900 900 mi STOREDIST
    GEOSEARCHSTORE d g FROMLONLAT 0 0 BYRADIUS 1 m
""".strip().splitlines()]


def test_a_redis_replica_ends_up_with_the_same_members(fleet):
    master = fleet.node()
    replica = fleet.peer("redis", replicaof=(master.host, master.port))
    shuffled = random.Random(1).sample(range(500), 500)
    undefined = [
        ["ZADD", "d", *(word for i, score in enumerate(shuffled) for word in (score, i))],
        ["ZRANGESTORE", "z", "d", "[2", "+", "BYLEX"],
        ["ZREMRANGEBYLEX", "d", "-", "[3"],
    ]
    for command in replicate_each(master, replica, [*CHANGES, *undefined]):
        for key in "zdg":
            ours, theirs = (server.connect(3)("ZRANGE", key, 0, -1, "WITHSCORES")
                            for server in (master, replica))
            assert ours == theirs, command[:4]
