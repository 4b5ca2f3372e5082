"""What a comparison of replies cannot see in sorted sets: waiting, events, chance and size."""

import collections
import random

import pytest

from harness import NULL_ARRAY
from harness.stories import check_events, commands_of, replicate_each

STORY = [
    ("ZADD z 1 a 2 b 3 c 4 d 5 e 6 f 7 g", "zadd:z"),
    ("ZADD z 1 a", ""),
    ("ZADD missing XX 1 a", ""),
    ("ZADD z INCR 0.1 a", "zincr:z"),
    ("ZINCRBY z 0 a", ""),
    ("ZREM z absent", ""),
    ("ZREM z g", "zrem:z"),
    ("SADD s a b x", "sadd:s"),
    ("ZUNIONSTORE d 2 z s WEIGHTS 0.1 3", "zunionstore:d"),
    ("ZINTERSTORE d 2 d z", "zinterstore:d"),
    ("ZDIFFSTORE d 2 d s", "zdiffstore:d"),
    ("ZDIFFSTORE d 2 d d", "del:d"),
    ("ZRANGESTORE d z [b [e BYLEX", "zrangestore:d"),
    ("ZRANGESTORE d z + - BYLEX", "del:d"),
    ("ZRANGESTORE d z 0 -1", "zrangestore:d"),
    ("ZREMRANGEBYSCORE d 1 2", "zremrangebyscore:d"),
    ("ZREMRANGEBYLEX d [d [e", "zremrangebylex:d"),
    ("ZREMRANGEBYRANK d 0 -1", "zremrangebyrank:d del:d"),
    ("ZPOPMIN z 0", ""),
    ("ZPOPMIN z", "zpopmin:z"),
    ("BZPOPMAX missing z 0", "zpopmax:z"),
    ("ZMPOP 1 z MIN COUNT 2", "zpopmin:z"),
    ("BZMPOP 0 1 z MAX COUNT 9", "zpopmax:z del:z"),
    ("GEOADD g 13.4 38.1 west 15.1 37.5 east 14 38 between", "zadd:g"),
    ("GEORADIUS g 15 37 900 km COUNT 2 ANY STORE d", "georadiusstore:d"),
    ("GEOSEARCHSTORE d g FROMMEMBER east BYBOX 900 900 mi STOREDIST", "geosearchstore:d"),
    ("GEOSEARCHSTORE d g FROMLONLAT 0 0 BYRADIUS 1 m", "del:d"),
]


def add(client, key, scores):
    return client("ZADD", key, *(word for name, score in scores.items() for word in (score, name)))


def test_each_command_causes_its_events_and_no_others(fleet):
    check_events(fleet, STORY)


def test_a_redis_replica_ends_up_with_the_same_members(fleet):
    master = fleet.node()
    replica = fleet.peer("redis", replicaof=(master.host, master.port))
    shuffled = random.Random(1).sample(range(500), 500)
    undefined = [
        ["ZADD", "d", *(word for i, score in enumerate(shuffled) for word in (score, i))],
        ["ZRANGESTORE", "z", "d", "[2", "+", "BYLEX"],
        ["ZREMRANGEBYLEX", "d", "-", "[3"],
    ]
    for command in replicate_each(master, replica, [*commands_of(STORY), *undefined]):
        for key in "zdg":
            ours, theirs = (server.connect(3)("ZRANGE", key, 0, -1, "WITHSCORES")
                            for server in (master, replica))
            assert ours == theirs, command[:4]


def test_waiters_are_served_in_the_order_they_came(client, block):
    waiters = [block("BZPOPMIN", "other", "z", 0), block("BZPOPMAX", "z", 0, protocol=3),
               block("BZMPOP", 0, 1, "z", "MIN", "COUNT", 5), block("BZPOPMIN", "z", 0)]
    assert add(client, "z", {"a": 1, "b": 2, "c": 3}) == 3
    assert [waiter.read() for waiter in waiters[:3]] == [
        [b"z", b"a", b"1"], [b"z", b"c", 3.0], [b"z", [[b"b", b"2"]]]]
    client("GEOADD", "z", 0, 0, "late")
    assert waiters[3].read()[1] == b"late"


def test_a_waiter_ignores_other_types_and_wakes_for_a_stored_result(client, block):
    waiter = block("BZPOPMIN", "z", 0)
    client("SADD", "z", "a")
    assert client.info("clients")["blocked_clients"] == 1
    client("ZUNIONSTORE", "z", 1, "z")
    assert waiter.read() == [b"z", b"a", b"1"]
    assert client("BZPOPMIN", "z", 0.01) is NULL_ARRAY


def test_the_encoding_changes_just_past_each_threshold(client):
    add(client, "many", {i: i for i in range(128)})
    add(client, "long", {"x" * 64: 1})
    for key, one_more in (("many", 128), ("long", "x" * 65)):
        assert client("OBJECT", "ENCODING", key) == b"listpack"
        client("ZADD", key, -1, one_more)
        client("ZPOPMIN", key)
        assert client("OBJECT", "ENCODING", key) == b"skiplist"
        client("ZUNIONSTORE", key, 1, key)
        assert client("OBJECT", "ENCODING", key) == b"listpack"


@pytest.mark.parametrize("size", [10, 200])
@pytest.mark.parametrize("count", [1, 5, -5, -400])
def test_random_members_are_fair_and_come_with_their_scores(client3, size, count):
    add(client3, "z", {i: i for i in range(size)})
    rounds = 50 * size // abs(count)
    samples = client3.pipeline([("ZRANDMEMBER", "z", count, "WITHSCORES")] * rounds)
    assert all(len(sample) == abs(count) for sample in samples)
    assert count < 0 or all(len(dict(sample)) == count for sample in samples)
    assert all(int(member) == score for sample in samples for member, score in sample)
    times = collections.Counter(member for sample in samples for member, _ in sample)
    assert len(times) == size and max(times.values()) < 120


def test_an_absurd_count_is_refused_or_costs_no_more_than_the_set(client):
    client("ZADD", "z", 1, "a")
    assert client.error("ZRANDMEMBER", "z", -2**40) == "ERR value is out of range"
    assert client("ZRANDMEMBER", "z", 2**62) == [b"a"]
    assert client.error("ZUNION", 2**62, "z") == "ERR syntax error"
    assert client("ZPOPMIN", "z", 2**62) == [b"a", b"1"]


def test_a_scan_sees_every_member_that_stays_while_the_set_grows(client):
    add(client, "z", {f"old {i}": i for i in range(500)})
    seen, cursor = set(), 0
    while cursor != b"0":
        cursor, items = client("ZSCAN", "z", cursor, "MATCH", "old *", "COUNT", 50)
        seen.update(items[::2])
        if client("ZCARD", "z") < 5000:
            add(client, "z", {f"new {cursor} {i}": i for i in range(500)})
    assert len(seen) == 500


def test_a_large_set_keeps_its_order_and_costs_under_100_bytes_a_member(client):
    chance = random.Random(2)
    scores = {}
    for _ in range(10):
        batch = {b"%016d" % chance.randrange(20_000): chance.randrange(3000) for _ in range(4000)}
        add(client, "z", batch)
        scores.update(batch)
    ordered = sorted(scores, key=lambda member: (scores[member], member))
    assert client("ZRANGE", "z", 0, -1) == ordered
    assert client("ZREVRANK", "z", ordered[-7000]) == 6999
    assert 32 < client("MEMORY", "USAGE", "z", "SAMPLES", 0) / len(ordered) < 100


@pytest.mark.parametrize("center", [(0, 0), (179.9, 10), (-180, -60), (30, 84)])
def test_a_geo_search_finds_what_measuring_every_place_would(client, center):
    chance = random.Random(3)
    client("GEOADD", "g", *center, "center")
    for name in range(300):
        longitude = (center[0] + chance.uniform(-8, 8) + 180) % 360 - 180
        client("GEOADD", "g", longitude, min(center[1] + chance.uniform(-2, 2), 85.05), name)
    names = client("ZRANGE", "g", 0, -1)
    meters = client.pipeline([("GEODIST", "g", "center", name) for name in names])
    by_distance = sorted(zip(map(float, meters), names))
    for radius in (60_000, 250_000, 30_000_000):
        assert client("GEOSEARCH", "g", "FROMMEMBER", "center", "BYRADIUS", radius, "m", "ASC") == [
            name for distance, name in by_distance if distance <= radius]
