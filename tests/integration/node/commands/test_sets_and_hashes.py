"""What a comparison of replies cannot see in sets and hashes: chance, scans and encodings."""

import collections

import pytest

from harness import pairs

SIZE = 20
MEMBERS = {
    "intset": [b"%d" % i for i in range(SIZE)],
    "listpack": [b"m%d" % i for i in range(SIZE)],
    "hashtable": [b"%070d" % i for i in range(SIZE)],
}


def add(client, kind, members):
    if kind == "set":
        client("SADD", "key", *members)
    else:
        client("HSET", "key", *(word for member in members for word in (member, b"v" + member)))


def assert_even(drawn, members):
    """Fails by chance less than once in a billion runs."""
    counts = collections.Counter(drawn)
    assert sorted(counts) == sorted(members)
    expected = len(drawn) / len(members)
    assert sum((count - expected) ** 2 / expected for count in counts.values()) < 90


@pytest.fixture(params=["set intset", "set listpack", "set hashtable", "hash listpack",
                        "hash hashtable"])
def sampled(request, client):
    """The command that samples a filled key, and what the key holds."""
    kind, encoding = request.param.split()
    add(client, kind, MEMBERS[encoding])
    assert client("OBJECT", "ENCODING", "key") == encoding.encode()
    return {"set": "SRANDMEMBER", "hash": "HRANDFIELD"}[kind], MEMBERS[encoding]


def test_single_and_repeated_draws_are_even(client, sampled):
    command, members = sampled
    assert_even(client.pipeline([[command, "key"]] * 1000), members)
    drawn = client(command, "key", -5000)
    assert len(drawn) == 5000
    assert_even(drawn, members)


@pytest.mark.parametrize("count", [2, 15, 1000])
def test_distinct_draws_are_even(client, sampled, count):
    command, members = sampled
    samples = client.pipeline([[command, "key", count]] * 400)
    assert {(len(sample), len(set(sample))) for sample in samples} == {(min(count, SIZE),) * 2}
    assert_even([member for sample in samples for member in sample], members)


def test_an_absurd_number_of_draws_is_refused(client, sampled):
    command, _ = sampled
    assert client.error(command, "key", -10**15) == "ERR value is out of range"


def test_draws_that_would_make_a_huge_reply_are_refused(fleet):
    client = fleet.node().connect()
    client("SADD", "key", "x" * 10_000_000)
    replies = client.pipeline([["PING"], ["SRANDMEMBER", "key", -100_000], ["PING"]])
    assert list(map(str, replies)) == ["PONG", "ERR value is out of range", "PONG"]


@pytest.mark.parametrize("encoding", ["listpack", "hashtable"])
@pytest.mark.parametrize("count", [5, -50])
def test_random_fields_come_with_their_own_values(client, client3, encoding, count):
    add(client, "hash", MEMBERS[encoding])
    flat = client("HRANDFIELD", "key", count, "WITHVALUES")
    drawn = [*zip(flat[::2], flat[1::2]), *client3("HRANDFIELD", "key", count, "WITHVALUES")]
    assert len(drawn) == 2 * abs(count)
    assert all(value == b"v" + field for field, value in drawn)


@pytest.mark.parametrize("encoding", MEMBERS)
def test_popping_yields_every_member_once(client, encoding):
    add(client, "set", MEMBERS[encoding])
    popped = [client("SPOP", "key"), *client("SPOP", "key", 2), *client("SPOP", "key", 12)]
    assert client("SCARD", "key") == SIZE - 15
    assert sorted(popped + client("SPOP", "key", 100)) == sorted(MEMBERS[encoding])
    assert client("EXISTS", "key") == 0


@pytest.mark.parametrize("kind, scan, remove", [("set", "SSCAN", "SREM"),
                                                ("hash", "HSCAN", "HDEL")])
def test_a_scan_misses_nothing_while_the_table_grows_and_shrinks(client, kind, scan, remove):
    lasting = [b"lasting %d" % i for i in range(600)]
    passing = [b"passing %d" % i for i in range(10_000)]
    add(client, kind, lasting)
    seen, cursor, steps = set(), 0, 0
    while cursor != b"0":
        cursor, found = client(scan, "key", cursor, "MATCH", "lasting*")
        seen.update(found if kind == "set" else pairs(found))
        steps += 1
        if steps == 5:
            add(client, kind, passing)
        if steps == 200:
            client(remove, "key", *passing)
    assert steps > 200
    assert seen == set(lasting)


@pytest.mark.parametrize("kind, fitting, one_more, before, after", [
    ("set", range(512), 512, "intset", "hashtable"),
    ("set", range(127), "text", "intset", "listpack"),
    ("set", range(128), "text", "intset", "hashtable"),
    ("set", [1], "x" * 65, "intset", "hashtable"),
    ("set", ["text", *range(127)], 127, "listpack", "hashtable"),
    ("set", ["x" * 64], "x" * 65, "listpack", "hashtable"),
    ("hash", range(512), 512, "listpack", "hashtable"),
    ("hash", ["x" * 63], "x" * 64, "listpack", "hashtable"),
])
def test_the_encoding_changes_at_the_threshold_and_stays(client, kind, fitting, one_more, before,
                                                         after):
    members = [str(member).encode() for member in fitting]
    add(client, kind, members)
    assert client("OBJECT", "ENCODING", "key") == before.encode()
    add(client, kind, [str(one_more).encode()])
    assert client("SREM" if kind == "set" else "HDEL", "key", one_more) == 1
    assert client("OBJECT", "ENCODING", "key") == after.encode()
    assert sorted(client("SMEMBERS" if kind == "set" else "HKEYS", "key")) == sorted(members)
