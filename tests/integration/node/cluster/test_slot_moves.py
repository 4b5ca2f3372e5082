"""The data, and the clients, of slots that move. test_resharding.py has the failures on the way."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import pytest

from common.test_tls import Authority
from harness import NULL_ARRAY, ReplyError, wait_until
from harness.cluster import Cluster
from harness.slots import Follower, tag_of
from replication_support import wait_for_catch_up
from storage import sample

MOVING, STAYING, THERE = tag_of(5), tag_of(5000), tag_of(16000)
LIBRARY = "#!lua name=lib\nredis.register_function('f', function(keys) return keys[1] end)"


class Pair:
    """Two shards. The slots 0-99 are to move from `source` to `target`."""

    def __init__(self, fleet, nodes=1, **options):
        self.cluster = Cluster(fleet, shards=2, nodes=nodes, sentinels=1, down_after=30_000,
                               **options)
        self.source, self.target = (group.nodes[0] for group in self.cluster.groups)

    def start(self):
        self.cluster.start()
        return self

    def move(self, *options):
        self.cluster.run("move", "0-99", "--to", "shard2", *options)

    @contextmanager
    def stalled(self, point):
        """The block runs while a move stands there, and the move is done after it."""
        self.target("DEBUG", "STALL-IMPORT", point)
        self.move("--no-wait")
        wait_until(lambda: any(b"cmd=cluster|import" in line and b"flags=b" in line
                               for line in self.target("CLIENT", "LIST").splitlines()))
        self.wait_for_stage(point)
        yield
        self.target("DEBUG", "STALL-IMPORT", "NO")
        self.cluster.wait_settled()

    def wait_for_stage(self, point):
        if point == "PAUSED":
            wait_until(lambda: [move["stage"] for move in self.cluster.status()["moves"]]
                       == ["paused"])
        else:
            wait_until(lambda: self.source.info()["total_snapshots"] > 0
                       and self.source.info()["current_save_keys_total"] == 0)


@pytest.fixture
def pair(fleet):
    return Pair(fleet).start()


def fill(node, tag, count, *options):
    replies = node.connect().pipeline([("SET", f"{tag}{n}", "v" * 100, *options)
                                       for n in range(count)])
    assert set(replies) == {"OK"}


def await_waiting(node, count):
    wait_until(lambda: node.info("clients")["blocked_clients"] >= count)


def large_values():
    noise = random.Random(2).randbytes(1 << 20)
    members = [f"member-{n:020}" for n in range(8000)]
    yield "SET", "large:string", noise, "PXAT", sample.FAR_FUTURE
    yield "RPUSH", "large:list", *members, noise
    yield "SADD", "large:set", *members
    yield "HSET", "large:hash", *members, *members
    yield "HPEXPIREAT", "large:hash", sample.FAR_FUTURE, "FIELDS", 100, *members[:200:2]
    yield "ZADD", "large:zset", *(word for n, name in enumerate(members) for word in (n / 7, name))
    yield "PEXPIREAT", "large:zset", sample.FAR_FUTURE
    for n in range(1, 301):
        yield "XADD", "large:stream", n, "f", noise[:1000]
    yield "XGROUP", "CREATE", "large:stream", "readers", 0
    yield "XREADGROUP", "GROUP", "readers", "ann", "STREAMS", "large:stream", ">"
    # They stay pending.
    yield "XTRIM", "large:stream", "MINID", 3
    yield "XDEL", "large:stream", 7, 300


def test_every_kind_of_value_arrives_in_memory_replica_and_aof(fleet):
    plain = sample.add_deadlines(sample.populate(fleet.node()))
    with plain.connect() as client:
        client.pipeline([*large_values(), ("FUNCTION", "LOAD", LIBRARY), ("SELECT", 15),
                         ("FLUSHDB",), ("SAVE",)])
    expected = sample.contents(plain)
    pair = Pair(fleet, nodes=2)
    (pair.source.directory / "dump.rdb").write_bytes((plain.directory / "dump.rdb").read_bytes())
    pair.target.argv += ["--appendonly", "yes"]
    pair.cluster.start(create=False).run("create", "shard1")
    pair.cluster.run("add-shard", "shard2", "--no-rebalance")
    pair.cluster.run("move", "0-16383", "--to", "shard2")

    assert sample.contents(pair.target) == expected
    assert sample.encodings(pair.target) == sample.ENCODINGS
    assert pair.target("FCALL", "f", 1, "k") == b"k"
    digest = plain("DEBUG", "DIGEST")
    assert [node("DEBUG", "DIGEST") for node in pair.cluster.groups[1].nodes] == [digest] * 2
    pair.target("DEBUG", "LOADAOF")
    assert pair.target("DEBUG", "DIGEST") == digest
    pair.cluster.wait_settled()
    for node in pair.cluster.groups[0].nodes:
        wait_until(lambda: set(node("DEBUG", "DIGEST")) == {"0"})


def test_fields_that_expire_during_a_move_go_from_the_target_too(pair):
    pair.source("HSETEX", f"{MOVING}h", "EX", 1000, "FIELDS", 3, "during", 1, "after", 2, "kept", 3)
    with pair.stalled("COPIED"):
        pair.source("HPEXPIRE", f"{MOVING}h", 1, "FIELDS", 1, "during")
        wait_until(lambda: pair.source.info()["expired_subkeys"] == 1)
    assert pair.target.info()["expired_subkeys"] == 0
    pair.target("HPEXPIRE", f"{MOVING}h", 1, "XX", "FIELDS", 1, "after")
    wait_until(lambda: pair.target.info()["expired_subkeys"] == 1)
    assert pair.target("HGETALL", f"{MOVING}h") == [b"kept", b"3"]


def random_command(draw):
    tag = draw.choice([MOVING, MOVING, tag_of(99), tag_of(100), THERE])

    def key(kind):
        return f"{tag}{kind}{draw.randrange(4)}"
    number = draw.randrange(50)
    return draw.choice([
        ("INCR", key("n")), ("MSET", key("s"), number, key("s"), "x"), ("APPEND", key("s"), "y"),
        ("MGET", key("s"), key("n")), ("COPY", key("l"), key("l") + "c", "REPLACE"),
        ("RPUSH", key("l"), number), ("LMOVE", key("l"), key("l"), "LEFT", "RIGHT"),
        ("SADD", key("t"), number), ("SUNIONSTORE", key("t"), key("t"), key("t")),
        ("DEL", key("t"), key("s")), ("PEXPIREAT", key("n"), sample.FAR_FUTURE + number),
        ("SORT", key("l"), "BY", f"{tag}n*", "STORE", key("l")),
        ("EVAL", "return redis.call('INCRBY', KEYS[1], redis.call('INCR', KEYS[2]) % 5)", 2,
         key("n"), key("n"))])


def test_no_command_fails_or_differs_while_its_slot_goes_back_and_forth(fleet):
    pair, model = Pair(fleet, nodes=2, rdb_key_save_delay=100).start(), fleet.node()
    for node in pair.source, model:
        fill(node, MOVING, 500)
    stop = threading.Event()

    def compare():
        draw = random.Random(3)
        with Follower(pair.source) as ours, model.connect() as expected:
            while not stop.is_set():
                command = random_command(draw)
                assert ours(*command) == expected(*command), command

    with ThreadPoolExecutor() as threads:
        comparison = threads.submit(compare)
        try:
            for name in "shard2", "shard1", "shard2":
                pair.cluster.run("move", "0-99", "--to", name)
        finally:
            stop.set()
    comparison.result()
    assert sample.contents(pair.source) | sample.contents(pair.target) == sample.contents(model)
    pair.cluster.wait_settled()
    for master, replica in (group.nodes for group in pair.cluster.groups):
        wait_for_catch_up(master, replica)
        assert master("DEBUG", "DIGEST") == replica("DEBUG", "DIGEST")


def test_imported_keys_are_neither_seen_nor_removed_before_the_commit(fleet):
    pair = Pair(fleet, nodes=2, notify_keyspace_events="KAn", maxmemory_policy="allkeys-lru")
    pair.start()
    source, target, own = pair.source, pair.target, f"{THERE}own".encode()
    fill(source, MOVING, 3000)
    source("RESTORE", f"{MOVING}old", 0, source("DUMP", f"{MOVING}0"), "IDLETIME", 5000)
    target("SET", own, 1)
    wait_for_catch_up(*pair.cluster.groups[1].nodes)
    listeners = [node.connect() for node in (source, *pair.cluster.groups[1].nodes)]
    for listener in listeners:
        listener("PSUBSCRIBE", f"__keyspace@0__:{MOVING}*")

    with pair.stalled("COPIED"):
        for node in pair.cluster.groups[1].nodes:
            wait_until(lambda: set(node("DEBUG", "DIGEST-VALUE", f"{MOVING}0")[0]) != {"0"})
            assert node.connect().pipeline([
                ("DBSIZE",), ("KEYS", "*"), ("SCAN", 0, "COUNT", 10_000), ("RANDOMKEY",),
                ("CLUSTER", "COUNTKEYSINSLOT", 5), ("CLUSTER", "GETKEYSINSLOT", 5, 1)
            ]) == [1, [own], [b"0", [own]], own, 0, []]
            assert node.info("keyspace")["db0"].startswith("keys=1,")
        assert target.connect().error("GET", f"{MOVING}0") == f"MOVED 5 {source.address}"
        target("CONFIG", "SET", "maxmemory", 1)
        wait_until(lambda: target("DBSIZE") == 0)
        target("CONFIG", "SET", "maxmemory", 0)
    assert (source("DBSIZE"), target("DBSIZE")) == (0, 3001)
    assert target("OBJECT", "IDLETIME", f"{MOVING}old") >= 5000
    assert [listener("PING") for listener in listeners] == [[b"pong", b""]] * 3


def test_only_the_owner_expires_a_key(pair):
    source, target = pair.source, pair.target
    fill(source, MOVING, 2, "PX", 3000)
    fill(target, THERE, 1, "PX", 3000)
    with pair.stalled("COPIED"):
        saved = source("PERSIST", f"{MOVING}0")
        wait_until(lambda: target("KEYS", "*") == [])
        target("SCAN", 0)
    assert target("KEYS", "*") == [f"{MOVING}0".encode()] * saved


def test_whoever_waits_for_a_slot_is_told_that_it_has_gone(fleet):
    pair = Pair(fleet, nodes=2).start()
    source, replica = pair.cluster.groups[0].nodes
    blocked, staying, watcher, queuer = (source.connect() for _ in range(4))
    reader, tracker = replica.connect(), source.connect(3)
    blocked.send("BLPOP", MOVING, 0)
    staying.send("BLPOP", STAYING, 0)
    reader("READONLY")
    reader.send("XREAD", "BLOCK", 0, "STREAMS", MOVING, "$")
    watcher.pipeline([("WATCH", MOVING), ("MULTI",), ("SET", STAYING + "k", 1)])
    queuer.pipeline([("MULTI",), ("SET", MOVING, 1)])
    tracker.pipeline([("CLIENT", "TRACKING", "ON"), ("GET", MOVING)])
    subscribers = [source.connect(), replica.connect()]
    for subscriber in subscribers:
        subscriber.pipeline([("SSUBSCRIBE", MOVING), ("SSUBSCRIBE", STAYING)])
    await_waiting(source, 2)
    await_waiting(replica, 1)

    pair.move()
    moved = ReplyError(f"MOVED 5 {pair.target.address}")
    assert [blocked.read(), reader.read(), queuer.reply("EXEC")] == [moved] * 3
    assert queuer("PING") == "PONG" and watcher("EXEC") is NULL_ARRAY
    assert tracker.read() == [b"invalidate", None]
    source("SPUBLISH", STAYING, "still here")
    for subscriber in subscribers:
        assert subscriber.read() == [b"sunsubscribe", MOVING.encode(), 1]
        assert subscriber.read()[2] == b"still here"
    source("RPUSH", STAYING, "x")
    assert staying.read()[1] == b"x"


def test_a_replica_serves_no_reads_by_a_map_that_is_older_than_its_data(fleet):
    pair = Pair(fleet, nodes=2).start()
    source, replica = pair.cluster.groups[0].nodes
    fill(source, MOVING, 1)
    reader = replica.connect()
    reader("READONLY")
    replica("CLUSTER", "GENERATION", pair.cluster.status()["generation"] + 1)
    assert reader.error("GET", STAYING) == f"MOVED 5000 {source.address}"
    pair.move()
    wait_until(lambda: reader("GET", STAYING) is None)
    wait_until(lambda: "calls=2," in replica.info("commandstats")["cmdstat_cluster|generation"])


def test_a_pause_holds_what_could_touch_the_slots_and_nothing_else(pair):
    source, target, sentinel = pair.source, pair.target, pair.cluster.sentinels[0]
    source("SET", MOVING, "value")
    held = [(source, "GET", MOVING), (source, "EVAL", f"return redis.call('GET', '{MOVING}')", 0),
            (target, "GET", MOVING), (target, "FLUSHALL")]

    def replies_without_sentinel():
        """None if it had just ended the pause, for being too long."""
        pair.wait_for_stage("PAUSED")
        sentinel.pause()
        waiters = [node.connect() for node, *_ in held]
        for waiter, (_, *command) in zip(waiters, held):
            waiter.send(*command)
        assert source("SET", STAYING, 1) == target("SET", THERE, 1) == "OK"
        codes = [str(waiter.read()).split()[0] for waiter in waiters]
        assert source("EVAL", "return 1", 0) == 1
        sentinel.resume()
        return codes if codes[0] == "TRYAGAIN" and codes[2] != "MOVED" else None

    watcher = source.connect()
    watcher("WATCH", MOVING)
    with pair.stalled("PAUSED"):
        assert watcher.pipeline([("MULTI",), ("EXEC",)]) == ["OK", NULL_ARRAY]
        # Nobody waits for ever.
        assert wait_until(replies_without_sentinel) == ["TRYAGAIN"] * len(held)
    assert source.connect().error("GET", MOVING) == f"MOVED 5 {target.address}"
    assert target("GET", MOVING) == b"value"


@pytest.mark.parametrize("side", ["source", "target"])
def test_a_flush_concerns_only_the_slots_that_its_node_owns(pair, side):
    fill(pair.source, MOVING, 100)
    with pair.stalled("COPIED"):
        getattr(pair, side)("FLUSHALL")
        pair.source("SET", f"{MOVING}later", 1)
    assert pair.target("DBSIZE") == (1 if side == "source" else 101)


def test_a_move_that_lacks_room_says_so_and_is_done_once_there_is(pair):
    source, target = pair.source, pair.target
    fill(source, MOVING, 100)
    target("CONFIG", "SET", "maxmemory", 1)
    pair.move("--no-wait")
    source.wait_for_log("OOM command not allowed")

    source("CONFIG", "SET", "client-output-buffer-limit", "replica 1mb 0 0")
    target("DEBUG", "STALL-IMPORT", "COPIED")
    target("CONFIG", "SET", "maxmemory", 0)
    wait_until(lambda: source("SET", MOVING, "x" * (2 << 20))
               and "raise client-output-buffer-limit" in source.log(), interval=0.1)
    target("DEBUG", "STALL-IMPORT", "NO")
    pair.cluster.wait_settled()
    assert (target("DBSIZE"), target("STRLEN", MOVING)) == (101, 2 << 20)


def test_a_target_that_loses_a_required_replica_takes_no_slots(fleet):
    pair = Pair(fleet, nodes=2, min_replicas_to_write=1).start()
    replica = pair.cluster.groups[1].nodes[1]
    with pair.stalled("PAUSED"):
        replica.kill()
        wait_until(lambda: "NOREPLICAS" in str(pair.target.connect().reply("SET", THERE, 1)))
        pair.target("DEBUG", "STALL-IMPORT", "NO")
        pair.cluster.sentinels[0].wait_for_log("-move-undone")
        assert pair.cluster.owner(5).name == "shard1"
        replica.start()


def test_writes_that_wait_for_the_target_do_not_count_towards_maxmemory(pair):
    with pair.stalled("COPIED"), pair.source.connect() as client:
        client("CONFIG", "SET", "maxmemory", client.info()["used_memory"] + (30 << 20))
        assert {client.reply("SET", MOVING, "x" * (100 << 10)) for _ in range(500)} == {"OK"}


def test_a_slow_snapshot_shows_progress_and_what_it_brought_is_saved(fleet):
    pair = Pair(fleet, save=(3600, 1_000_000)).start()
    fill(pair.source, STAYING, 200)
    fill(pair.source, MOVING, 1)
    pair.source("CONFIG", "SET", "rdb-key-save-delay", 10_000)
    pair.target("CONFIG", "RESETSTAT")
    pair.move()
    assert "cmdstat_ping" in pair.target.info("commandstats")
    saved = pair.target.directory / "dump.rdb"
    wait_until(lambda: f"{MOVING}0".encode() in saved.read_bytes())


def test_a_move_ends_under_writers_that_never_rest(pair):
    stop = threading.Event()

    def write():
        acknowledged = 0
        with pair.source.connect() as connection:
            while not stop.is_set():
                replies = connection.pipeline([("SET", MOVING, "x" * 20_000),
                                               ("INCR", MOVING + "n")] * 20)
                acknowledged += sum(isinstance(reply, int) for reply in replies)
                if isinstance(replies[-1], ReplyError):
                    assert str(replies[-1]).startswith("MOVED")
                    break
        return acknowledged

    with ThreadPoolExecutor() as threads:
        try:
            with pair.stalled("COPIED"):
                writers = [threads.submit(write) for _ in range(3)]
                wait_until(lambda: int(pair.source("GET", MOVING + "n") or 0) > 500)
        finally:
            stop.set()
    assert int(pair.target("GET", MOVING + "n")) == sum(writer.result() for writer in writers)


def test_slots_and_messages_travel_under_tls_as_a_user_with_few_rights(fleet, tmp_path):
    authority = Authority(tmp_path)
    pair = Pair(fleet, password="secret", masteruser="peer", masterauth="other", user=(
        "peer", "on", ">other", "+psync", "+replconf", "+ping", "+replicaof", "+cluster|import",
        "+cluster|relay"))
    for server in pair.cluster.nodes + pair.cluster.sentinels:
        authority.secure(server)
    group = pair.cluster.groups[0]
    group.ctl_argv = partial(group.ctl_argv, "--tls", "--cacert", authority.ca,
                             "--cert", authority.cert, "--key", authority.key)
    pair.start()
    fill(pair.source, MOVING, 5000)
    pair.move()
    assert pair.target("DBSIZE") == 5000
    subscriber = pair.target.connect()
    subscriber("SUBSCRIBE", "news")
    pair.source("PUBLISH", "news", "hello")
    assert subscriber.read()[2] == b"hello"
