"""DEBUG: who may run it, its replies against Redis's, and what it does with files."""

import pytest


def test_debug_is_refused_unless_enabled(fleet):
    client = fleet.node(enable_debug_command=None).connect()
    assert client.error("DEBUG", "DIGEST").startswith("ERR DEBUG command not allowed")
    assert fleet.node(enable_debug_command="local")("DEBUG", "DIGEST") == "0" * 40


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
