"""Replication with real Redis and Valkey, at either end."""

import pytest

from differential.comparison import encoding_options
from differential.families import FAMILIES
from differential.generator import make_round
from differential.session import Session
from harness import ReplyError, peer_binary, wait_until
from replication_support import cut_links, follow, syncs, wait_for_catch_up

SIZES = {"small": 3, "large": 700}
REFUSED_EVERYWHERE = [
    "REPLCONF a", "REPLCONF a b", "REPLCONF listening-port x", "REPLCONF rdb-filter-only x",
    "REPLCONF ip-address " + "a" * 300, "PSYNC a b", "WAIT a 0", "WAIT 0 -1", "WAIT 0 a",
    "WAITAOF 1 0 0", "WAITAOF 0 -1 0", "FAILOVER", "FAILOVER ABORT", "FAILOVER TIMEOUT 0",
    "FAILOVER x", "FAILOVER TIMEOUT 1 TIMEOUT 2", "FAILOVER TO a b", "REPLICAOF a b",
    "REPLICAOF a 99999",
]


def every_encoding(prefix):
    yield "SET", f"{prefix}int", -12345
    yield "SET", f"{prefix}embstr", b"\x00\xff\r\n", "PXAT", 4102444800000
    yield "SET", f"{prefix}raw", "compressible " * 500
    for name, size in SIZES.items():
        key, numbers = f"{prefix}{name}", range(size)
        yield "RPUSH", f"{key}:list", *(n if n % 2 else "x" * 60 for n in numbers)
        yield "SADD", f"{key}:integers", *(n ** 5 for n in numbers)
        yield "SADD", f"{key}:set", *(f"m{n}" for n in numbers)
        yield "HSET", f"{key}:hash", *(word for n in numbers for word in (f"f{n}", n))
        yield "ZADD", f"{key}:zset", "inf", "top", *(w for n in numbers for w in (n / 4, f"m{n}"))
        yield "PFADD", f"{key}:hll", *range(size * 10)
        yield from (("XADD", f"{key}:stream", f"{n + 1}-1", "f", n) for n in numbers)
        yield "XDEL", f"{key}:stream", "2-1"
        yield "XGROUP", "CREATE", f"{key}:stream", "group", 0
        yield "XREADGROUP", "GROUP", "group", "reader", "COUNT", 2, "STREAMS", f"{key}:stream", ">"


def write_every_encoding(server, prefix):
    replies = server.connect().pipeline([("SELECT", 1), *every_encoding(prefix)])
    assert not [reply for reply in replies if isinstance(reply, ReplyError)]


def assert_same_contents(master, *replicas):
    wait_for_catch_up(master, *replicas)
    original = Session(master, 2)
    steps = original.inspection(with_internals=False)
    for replica in replicas:
        assert Session(replica, 2).read(steps) == original.read(steps)


def pending_entries(server):
    replies = server.connect().pipeline([("SELECT", 1), *(
        ("XPENDING", f"{when}:{size}:stream", "group") for when in "ab" for size in SIZES)])
    return replies[1:]


@pytest.mark.parametrize("top, bottom, diskless", [
    ("redis", "valkey", True), ("valkey", "redis", False), ("redis7", "redis", False)])
def test_every_encoding_passes_through_by_snapshot_and_by_stream(fleet, top, bottom, diskless):
    first, last = fleet.peer(top, repl_diskless_sync=diskless), fleet.peer(bottom)
    write_every_encoding(first, "a:")
    middle = fleet.replica_of(first, repl_diskless_sync=diskless)
    follow(last, middle)
    write_every_encoding(first, "b:")
    assert_same_contents(first, middle, last)
    assert pending_entries(first) == pending_entries(middle) == pending_entries(last)

    for server in (first, middle):
        cut_links(server)
    write_every_encoding(first, "c:")
    assert_same_contents(first, middle, last)
    assert syncs(first) == syncs(middle) == (1, 1)


@pytest.mark.parametrize("flavor", ["redis", "valkey"])
def test_the_masters_role_moves_there_and_back_without_a_full_sync(fleet, flavor):
    theirs = fleet.peer(flavor)
    ours = fleet.replica_of(theirs)
    for round_number, (old, new) in enumerate([(theirs, ours), (ours, theirs)]):
        write_every_encoding(old, f"{round_number}:")
        with old.connect() as client:
            assert client.pipeline([("INCR", "n"), ("WAIT", 1, 0)])[-1] == 1
        old("FAILOVER")
        wait_until(lambda: old("ROLE")[0] == b"slave" and new("ROLE")[0] == b"master")
        assert_same_contents(new, old)
    assert (syncs(theirs), syncs(ours)) == ((1, 1), (0, 1))


@pytest.mark.parametrize("family", FAMILIES)
def test_the_effects_of_random_commands_repeat_them_exactly(fleet, family):
    small = encoding_options(small=True)
    master = fleet.node(**small)
    ours, theirs = fleet.replica_of(master, **small), fleet.peer("valkey", **small)
    follow(theirs, master)
    for number in range(8):
        session = Session(master, 2)
        session.reset()
        session.run(make_round(family, seed=1, number=number))
        assert_same_contents(master, ours, theirs)
        assert ours("DEBUG", "DIGEST") == master("DEBUG", "DIGEST")
    assert syncs(master) == (2, 0)


def test_what_we_cannot_hold_is_refused_by_name(fleet):
    master, replica = fleet.peer("redis"), fleet.node()
    master("VADD", "session", "VALUES", 2, 1, 1, "element")
    replica("SET", "old", 1)
    replica("REPLICAOF", master.host, master.port)
    replica.wait_for_log("session")
    assert replica("KEYS", "*") == [b"old"]


def test_errors_and_info_fields_are_those_of_redis(fleet):
    ours, theirs = fleet.node(), fleet.peer("redis")
    for command in REFUSED_EVERYWHERE:
        assert ours.connect().error(*command.split()) == theirs.connect().error(*command.split())

    master = fleet.peer("redis7")
    replicas = fleet.node(), fleet.peer("redis7")
    assert list(ours.info("replication")) == list(master.info("replication"))
    for replica in replicas:
        follow(replica, master)
    assert list(replicas[0].info("replication")) == list(replicas[1].info("replication"))
    for command in ("WAIT 0 0", "FAILOVER", f"REPLICAOF {master.host} {master.port}"):
        assert len({replica.connect().reply(*command.split()) for replica in replicas}) == 1


def test_a_stock_sentinel_fails_our_nodes_over(fleet):
    config = "bind 127.0.0.1\nsave ''\n"
    master = fleet.node(config=config)
    replicas = [fleet.node(config=config + f"replicaof {master.host} {master.port}\n")
                for _ in range(2)]
    master("SET", "k", "v")
    wait_for_catch_up(master, *replicas)
    sentinel = fleet.server("redis-sentinel", peer_binary("redis-sentinel"), config=(
        f"bind 127.0.0.1\nsentinel monitor group {master.host} {master.port} 1\n"
        "sentinel down-after-milliseconds group 1000\nsentinel failover-timeout group 5000\n"))
    wait_until(lambda: str(sentinel("SENTINEL", "REPLICAS", "group")).count("b'ok'") == 2)

    master.kill()
    sentinel.wait_for_log("+switch-master")
    port = int(sentinel("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "group")[1])
    new, other = sorted(replicas, key=lambda replica: replica.port != port)
    new("SET", "after", 1)
    assert_same_contents(new, other)
    assert new("GET", "k") == b"v"
    assert syncs(new) == (0, 1)
    assert "replicaof" not in new.config_path.read_text()
    assert f"replicaof {new.host} {new.port}" in other.config_path.read_text()
