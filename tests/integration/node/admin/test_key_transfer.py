"""DUMP, RESTORE and MIGRATE."""

import random
import socket
import struct

import pytest

from harness import ReplyError
from storage import rdb
from storage.files import start
from storage.sample import ENCODINGS, FAR_FUTURE, contents, encodings, populate, read_value

STRING = rdb.payload(b"\0\1v")


@pytest.mark.parametrize("sender, receiver", [
    ("redoubt", "redoubt"), ("redoubt", "redis"), ("redoubt", "valkey"),
    ("redis", "redoubt"), ("valkey", "redoubt"), ("redis7", "redoubt")])
def test_every_type_migrates(fleet, sender, receiver):
    source = populate(start(fleet, sender))
    target = start(fleet, receiver, requirepass="secret", sanitize_dump_payload=True)
    before = {key: value for (db, key), value in contents(source).items() if db == "db0"}
    assert source("MIGRATE", target.host, target.port, "", 0, 20000, "AUTH", "secret",
                  "KEYS", "missing", *before) == "OK"
    assert source("DBSIZE") == 0
    after = {key: value for (_, key), value in contents(target).items()}
    # A time to live travels as a duration, and so shifts by the time on the way.
    assert {key: (value, expiry > 0) for key, (value, expiry) in after.items()} == \
        {key: (value, expiry > 0) for key, (value, expiry) in before.items()}
    assert 0 <= after[b"string:expiring"][1] - FAR_FUTURE + 1000 < 60000
    assert encodings(target) == ENCODINGS


def test_migrate_removes_only_what_the_target_took(fleet):
    source, target = fleet.node(appendonly=True), fleet.node()
    client = source.connect()
    client("MSET", "a", 1, "b", 2)
    target("SET", "a", "theirs")
    migrate = "MIGRATE", target.host, target.port
    assert "DB index is out of range" in client.error(*migrate, "b", 99, 20000)
    assert "BUSYKEY" in client.error(*migrate, "", 0, 20000, "KEYS", "a", "b")
    assert client(*migrate, "b", 0, 20000) == "NOKEY"
    assert client(*migrate, "a", 0, 20000, "COPY", "REPLACE") == "OK"
    assert target("MGET", "a", "b") == [b"1", b"2"]
    assert source.restart()("KEYS", "*") == [b"a"]


def test_migrate_gives_up_on_a_silent_target_and_keeps_the_key(client):
    client("SET", "k", "v")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        assert client.error("MIGRATE", *silent.getsockname(), "k", 0, 50).startswith("IOERR")
    assert client("GET", "k") == b"v"


def test_restore_answers_as_redis_does(fleet, client):
    redis = fleet.peer("redis").connect()
    migrate = "MIGRATE", "127.0.0.1", fleet.free_port(), "k", 0, 1
    for command in [
        ("DUMP", "k"), ("RESTORE", "k", 0, STRING), ("RESTORE", "k", -1, b""),
        ("RESTORE", "k", FAR_FUTURE, STRING, "replace", "absttl"), ("PEXPIRETIME", "k"),
        ("RESTORE", "k", 0, STRING, "REPLACE"), ("TTL", "k"),
        ("RESTORE", "k", 1, STRING, "REPLACE", "ABSTTL"), ("EXISTS", "k"),
        ("RESTORE", "k", -1, STRING), ("RESTORE", "k", "x", STRING), ("RESTORE", "k", 0, b""),
        ("RESTORE", "k", 0, STRING[:-1] + b"?"), ("RESTORE", "k", 0, rdb.payload(b"\0\1v", 1000)),
        *(("RESTORE", "k", 0, STRING, *options.split()) for options in [
            "IDLETIME -1", "IDLETIME x", "IDLETIME", "FREQ 256", "FREQ 1 IDLETIME 1", "NOW"]),
        (*migrate, "KEYS", "a"), migrate,
    ]:
        assert client.reply(*command) == redis.reply(*command), command


def test_a_restored_time_to_live_is_logged_as_a_moment(fleet):
    node = fleet.node(appendonly=True)
    node("RESTORE", "k", 1000000, STRING)
    expiry = node("PEXPIRETIME", "k")
    assert node.restart()("PEXPIRETIME", "k") == expiry


HUGE = rdb.length(2**62)


@pytest.mark.parametrize("body", [
    b"", b"\x08", b"\0" + HUGE, b"\0\xc3\1" + HUGE + b"x", b"\0\xc3\2\5\0x",
    *(bytes([kind]) + HUGE for kind in (1, 2, 4, 5, 14, 18, 21)),
    b"\2\0", b"\2\2\1a\1a", b"\4\2\1f\1v\1f\1w", b"\5\1\1a" + struct.pack("<d", float("nan")),
    b"\x0b" + rdb.string(struct.pack("<IIhh", 2, 2, 5, 4)), b"\x12\1\3\1a",
    b"\x10" + rdb.listpack(b"f"), b"\x10" + rdb.listpack(b"1", b"v", 1, b"w"),
    b"\x11" + rdb.listpack(b"a", b"score"), b"\x14" + rdb.listpack(b"a", b"a"),
    b"\x0a" + rdb.ziplist(1, 2).replace(b"\2\xf3", b"\3\xf3"), b"\x09" + rdb.string(b"\1\5f\xff"),
], ids=bytes.hex)
def test_a_damaged_value_with_a_right_checksum_is_refused(client, body):
    client("SET", "k", "old")
    assert client.error("RESTORE", "k", 0, rdb.payload(body), "REPLACE") == "ERR Bad data format"
    assert client("GET", "k") == b"old"


def test_whatever_restore_accepts_can_be_read_and_dumped_again(fleet):
    client = populate(fleet.node(rdbcompression=False)).connect()
    bodies = [client("DUMP", key)[:-10] for key in ENCODINGS if "large" not in key]
    choose = random.Random(1)
    accepted = 0
    for _ in range(600):
        body = bytearray(choose.choice(bodies))
        for _ in range(choose.randint(1, 2)):
            # A stream's groups are at its end.
            place = choose.choice([choose.randrange(len(body)), -choose.randrange(200) % len(body)])
            body[place] = choose.choice([0, 1, 0x7F, 0xFF, body[place] ^ 1 << choose.randrange(8)])
        if isinstance(client.reply("RESTORE", "k", 0, rdb.payload(bytes(body)), "REPLACE"),
                      ReplyError):
            continue
        accepted += 1
        client("RESTORE", "again", 0, client("DUMP", "k"), "REPLACE")
        assert read_value(client, "again") == read_value(client, "k")
    assert 50 < accepted < 550
