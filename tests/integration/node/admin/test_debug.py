"""DEBUG, and the digest that other tests rely on."""

import itertools

import pytest

from harness import wait_until


def digest_after(client, script):
    client.pipeline([("FLUSHALL",), ("SELECT", 0)])
    for command in script.split(";"):
        client(*command.split())
    return client("DEBUG", "DIGEST")


def test_debug_is_refused_unless_enabled(fleet):
    client = fleet.node(enable_debug_command=None).connect()
    assert client.error("DEBUG", "DIGEST").startswith("ERR DEBUG command not allowed")
    assert fleet.node(enable_debug_command="local")("DEBUG", "DIGEST") == "0" * 40


def test_any_difference_in_data_changes_the_digest(client):
    stream = "XADD k 1 a b; XGROUP CREATE k g 0"
    scripts = ["SET k a", "SET k b", "SET j a", "SELECT 1; SET k a", "SET k a EXAT 5000000000",
               "SET k a EXAT 5000000001", "RPUSH k a", "SADD k a", "RPUSH k a b", "RPUSH k b a",
               "RPUSH k ab", "SADD k a b", "HSET k a b", "HSET k b a", "HSET k a 1 b 2",
               "HSET k a 2 b 1", "ZADD k 1 a", "ZADD k 2 a", "XADD k 1 a b", "XADD k 2 a b", stream,
               f"{stream}; XREADGROUP GROUP g ann STREAMS k >",
               f"{stream}; XREADGROUP GROUP g ann NOACK STREAMS k >",
               "MSET a 1 b 2", "MSET a 2 b 1"]
    assert len({digest_after(client, script) for script in scripts}) == len(scripts)


def test_encodings_and_order_leave_the_digest_alone(client):
    compact = digest_after(client, "SADD s 1 2; HSET h a 1 b 2; ZADD z 1 a; RPUSH l a b; SET n 12")
    names = ["set-max-intset-entries", "set-max-listpack-entries", "hash-max-listpack-entries",
             "zset-max-listpack-entries", "list-max-listpack-size"]
    client("CONFIG", "SET", *itertools.chain(*((name, 0) for name in names)))
    script = "SET n 1; APPEND n 2; LPUSH l b a; ZADD z 1 a; HSET h b 2 a 1; SADD s 2 1"
    assert digest_after(client, script) == compact
    assert " number of elements: 2\n" in client("DEBUG", "HTSTATS-KEY", "h").decode()
    assert " ql_nodes:2 " in client("DEBUG", "OBJECT", "l")


def test_populate_leaves_existing_keys(client):
    client("SET", "p:0", "mine")
    client("DEBUG", "POPULATE", 3, "p", 9)
    assert client("MGET", "p:0", "p:2", "p:3") == [b"mine", b"value:2\0\0", None]


@pytest.mark.parametrize("protocol", [2, 3])
def test_replies_are_those_of_redis(fleet, protocol):
    ours, theirs = fleet.node().connect(protocol), fleet.peer("redis").connect(protocol)
    samples = "string integer double bignum null array set map attrib verbatim true false x"
    for line in ["nosuch", "sleep", "sleep 0", "digest-value none", "populate -1", "populate 2",
                 "object none", "listpack key:1", "quicklist key:1", "htstats 99",
                 "htstats-key key:1",
                 "quicklist-packed-threshold 5gb", "quicklist-packed-threshold 1kb", "error FOO",
                 "set-active-expire 1", "replybuffer resizing 0", "replybuffer x 1",
                 *(f"protocol {name}" for name in samples.split())]:
        assert ours.frame("DEBUG", *line.split()) == theirs.frame("DEBUG", *line.split()), line
    described = [each("DEBUG", "OBJECT", "key:1").split()[2:5] for each in (ours, theirs)]
    assert described[0] == described[1]


def test_pause_cron_stops_periodic_work(fleet):
    node = fleet.node(save="1 1", timeout=1, hz=100)
    assert node("DEBUG", "PAUSE-CRON", 1) == "OK"
    idle = node.connect()
    idle("SET", "k", "v", "PX", 1)
    assert not node("BLPOP", "nothing", 1.5)
    stats = idle.info()
    assert (stats["expired_keys"], stats["rdb_saves"]) == (0, 0)
    node("DEBUG", "PAUSE-CRON", 0)
    assert idle.read_until_closed() == b""
    wait_until(lambda: node.info()["expired_keys"] == 1 and node.info()["rdb_saves"] > 0)


def test_reload_can_add_the_file_to_the_data(fleet):
    def library(name, value):
        return (f"#!lua name={name}\n"
                f"redis.register_function('{name}', function() return {value} end)")

    node = fleet.node(appendonly=True)
    client = node.connect()
    client("SET", "saved", 1, "EX", 1000)
    client("SET", "both", "old")
    client("FUNCTION", "LOAD", library("f", 1))
    client("SAVE")
    client("FLUSHALL")
    client("MSET", "both", "new", "unsaved", 2)
    client("FUNCTION", "LOAD", "REPLACE", library("f", 2))
    client("FUNCTION", "LOAD", library("g", 3))

    def state():
        return node("MGET", "saved", "both", "unsaved") + [node("FCALL", f, 0) for f in "fg"]

    assert "exists already" in client.error("DEBUG", "RELOAD", "NOSAVE", "NOFLUSH")
    assert state() == [None, b"new", b"2", 2, 3]
    watcher = node.connect()
    watcher("WATCH", "both")
    assert client("DEBUG", "RELOAD", "MERGE", "NOFLUSH", "NOSAVE") == "OK"
    assert state() == [b"1", b"old", b"2", 1, 3] and client("TTL", "saved") > 0
    assert not watcher.pipeline([["MULTI"], ["PING"], ["EXEC"]])[-1]
    assert node.stop() == 0
    node.start()
    assert state() == [b"1", b"old", b"2", 1, 3]
    assert node("DEBUG", "RELOAD", "NOSAVE", "MERGE") == "OK"
    assert node("MGET", "both", "unsaved") == [b"old", None]
    assert "only supports" in node.connect().error("DEBUG", "RELOAD", "BOGUS")
