"""RDB files: saving, loading, and exchanging them with Redis and Valkey."""

import os
import signal
import struct
import time
from pathlib import Path

import pytest

from harness import wait_until
from storage import rdb
from storage.disk import UnreliableDisk
from storage.files import (await_children, data_files, redoubtctl, refusal_to_start, start,
                           start_on_copy)
from storage.sample import ENCODINGS, FAR_FUTURE, INTEGERS, contents, encodings, populate

LIBRARY = "#!lua name=lib\nredis.register_function('seven', function() return 7 end)"
SLOW_SAVE = {"rdb_key_save_delay": 100_000_000}


def node_on(fleet, data, **directives):
    node = fleet.node(start=False, **directives)
    (node.directory / "dump.rdb").write_bytes(data)
    return node


def child_of(node):
    return int(Path(f"/proc/{node.pid}/task/{node.pid}/children").read_text())


@pytest.mark.parametrize("writer, reader", [
    ("redoubt", "redoubt"), ("redoubt", "redis"), ("redoubt", "valkey"),
    ("redis", "redoubt"), ("valkey", "redoubt"), ("redis7", "redoubt")])
def test_every_type_passes_through_a_file(fleet, writer, reader):
    source = populate(start(fleet, writer, list_compress_depth=1))
    source("SAVE")
    target = start_on_copy(fleet, reader, source.directory, sanitize_dump_payload=True)
    assert contents(target, writer != "redis7") == contents(source, writer != "redis7")
    assert encodings(target) == ENCODINGS


@pytest.mark.parametrize("directives", [
    {"rdbcompression": False, "rdbchecksum": False},
    {"list_max_listpack_size": 1, "list_compress_depth": 2},
    {"hash_max_listpack_entries": 0, "zset_max_listpack_entries": 0, "set_max_intset_entries": 0,
     "set_max_listpack_entries": 0}])
def test_reload_keeps_the_data_under_other_settings(fleet, directives):
    node = populate(fleet.node(**directives))
    before = contents(node, with_times=True)
    node("DEBUG", "RELOAD")
    assert contents(node, with_times=True) == before


def test_function_libraries_pass_through(fleet):
    source = fleet.peer("redis")
    source("FUNCTION", "LOAD", LIBRARY)
    source("SAVE")
    node = start_on_copy(fleet, "redoubt", source.directory)
    node("SAVE")
    assert start_on_copy(fleet, "valkey", node.directory)("FCALL", "seven", 0) == 7


@pytest.mark.parametrize("policy, option", [("allkeys-lru", "IDLETIME"), ("allkeys-lfu", "FREQ")])
def test_what_eviction_knows_of_a_key_is_saved(fleet, policy, option):
    node = fleet.node(maxmemory_policy=policy)
    node("RESTORE", "k", 0, rdb.payload(b"\0\1v"), option, 200)
    node("DEBUG", "RELOAD")
    assert 195 <= node("OBJECT", option, "k") <= 260


def old_stream():
    first = struct.pack(">QQ", 5, 0)
    node = rdb.listpack(1, 0, 1, b"f", 0, 2, 0, 0, b"v", 4)
    pending = b"\1" + first + struct.pack("<q", 1000) + b"\3"
    consumers = b"\1" + rdb.string(b"ann") + struct.pack("<q", 2000) + b"\1" + first
    return (b"\1" + rdb.string(first) + node + b"\1\5\0"
            + b"\1" + rdb.string(b"g") + b"\5\0" + pending + consumers)


@pytest.mark.parametrize("version, records", [
    (1, [rdb.key(1, b"list", b"\3\1a\xc0\xfb\xc1\0\1"), rdb.key(2, b"set", b"\2\1a\1b"),
         rdb.key(3, b"zset", b"\3\1a\x031.5\1b\xfe\1c\xff"), rdb.key(4, b"hash", b"\1\1f\1v"),
         b"\xfd" + struct.pack("<i", 2**31 - 1) + rdb.key(0, b"expiring", b"\1v")]),
    (2, [rdb.key(9, b"hash", rdb.zipmap({b"f": b"v", b"": b"12", b"long" * 70: b"x" * 300}))]),
    (6, [rdb.key(10, b"list", rdb.ziplist(b"", b"x" * 300, b"y" * 17000, *INTEGERS, -2**23)),
         rdb.key(12, b"zset", rdb.ziplist(b"a", b"-0.5", 7, 2)),
         rdb.key(13, b"hash", rdb.ziplist(b"f", 1000, 1, b"v")),
         b"\xfe\3\xfc" + struct.pack("<q", FAR_FUTURE) + rdb.key(0, b"expiring", b"\1v")]),
    (9, [b"\xfa\3new\3aux\xfe\0\xfb\3\0",
         rdb.key(14, b"list", b"\3" + rdb.ziplist(1, 2) + rdb.ziplist() + rdb.ziplist(b"c")),
         b"\xf8\5" + rdb.key(0, b"idle", b"\1v"), rdb.key(15, b"stream", old_stream())]),
])
def test_older_versions_load_as_they_do_in_redis(fleet, version, records):
    node = node_on(fleet, rdb.file(version, *records)).start()
    expected = contents(start_on_copy(fleet, "redis", node.directory), with_times=True)
    assert expected and contents(node, with_times=True) == expected


def test_empty_collections_and_expired_keys_are_left_out(fleet):
    node = node_on(fleet, rdb.file(
        11, rdb.key(2, b"empty", b"\0"), rdb.key(0, b"kept", b"\1v"),
        b"\xfc" + struct.pack("<q", 1) + rdb.key(0, b"expired", b"\1v"))).start()
    assert node("KEYS", "*") == [b"kept"]
    assert node.info("persistence")["rdb_last_load_keys_expired"] == 1


PLAIN = rdb.key(0, b"k", b"\5value")
JSON_MODULE = rdb.length(0x45E25238DF912C03)


@pytest.mark.parametrize("data, cause", [
    (b"", "ends too early"),
    (b"not an rdb file", "not an RDB"),
    (rdb.file(80), 'version "0080"'),
    (rdb.file(13, rdb.key(26, b"k", b"")), "26 is not a known type of value in Redis's"),
    (rdb.file(14, b"\xf3"), "243 is not a known opcode in Redis's RDB version 14"),
    (b"VALKEY080\xf3", "importing slots"),
    (rdb.file(11, PLAIN)[:-12], "ends too early"),
    (rdb.file(11, PLAIN).replace(b"value", b"valve"), "checksum"),
    (rdb.file(11, PLAIN, PLAIN), '"k" occurs twice'),
    (rdb.file(11, b"\xfe\x10", PLAIN), "`databases` is 16"),
    (rdb.file(11, rdb.key(7, b"doc", JSON_MODULE)), "\"doc\" in database 0: the value is of the "
                                                    "module type 'ReJSON-RL'"),
    (rdb.file(11, b"\xf7" + JSON_MODULE + b"\6"), "module's data is damaged"),
    (rdb.file(11, b"\xfb" + rdb.length(2**60) * 2, rdb.key(0, b"k", rdb.length(2**60))), "early"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_a_file_that_cannot_be_loaded_stops_the_node_with_the_cause(fleet, data, cause):
    log = refusal_to_start(node_on(fleet, data, save="1 0"))
    assert cause in log and "dump.rdb: at offset" in log


def test_check_rdb_tells_a_sound_file_from_a_damaged_one(tmp_path):
    path = tmp_path / "dump.rdb"
    path.write_bytes(rdb.file(11, PLAIN))
    sound = redoubtctl("check-rdb", path)
    assert sound.returncode == 0 and "1 keys" in sound.stdout
    path.write_bytes(rdb.file(11, PLAIN)[:14])
    damaged = redoubtctl("check-rdb", path)
    assert damaged.returncode == 1 and 'offset 13, key "k"' in damaged.stdout


def test_while_loading_clients_see_progress_and_a_shutdown_saves_nothing(fleet):
    data = rdb.file(11, *(rdb.key(0, b"%d" % n, rdb.string(b"v" * 100)) for n in range(5000)))
    node = node_on(fleet, data, key_load_delay=20000, save="1 0").start(wait=False)
    wait_until(lambda: node.info("persistence")["loading_loaded_bytes"] > 0)
    assert node.info("persistence")["loading_total_bytes"] == len(data)
    assert node.connect().error("GET", "1").startswith("LOADING")
    assert node.stop() == 0
    assert (node.directory / "dump.rdb").read_bytes() == data


@pytest.mark.quick
def test_bgsave_holds_the_moment_of_the_command(fleet):
    node = fleet.node(rdb_key_save_delay=200_000)
    node.connect().pipeline([("SET", "k", "before"), ("BGSAVE",), ("SET", "k", "after")])
    await_children(node)
    assert node.info("persistence")["rdb_changes_since_last_save"] == 1
    node.kill()
    assert node.start()("GET", "k") == b"before"


def test_bgsave_in_a_transaction_waits_for_its_end(fleet):
    node = fleet.node()
    replies = node.connect().pipeline([("MULTI",), ("INCR", "n"), ("BGSAVE",), ("INCR", "n"),
                                       ("EXEC",)])
    assert replies[-1] == [1, "Background saving scheduled", 2]
    wait_until((node.directory / "dump.rdb").exists)
    node.kill()
    assert node.start()("GET", "n") == b"2"


@pytest.mark.parametrize("mode", ["forkless", "fork"])
def test_there_is_one_snapshot_at_a_time_and_a_crash_leaves_nothing_of_it(fleet, mode):
    node = fleet.node(snapshot_mode=mode, **SLOW_SAVE)
    client = node.connect()
    client("SET", "k", "v")
    assert client("BGSAVE") == "Background saving started"
    assert client.error("BGSAVE") == client.error("SAVE") == \
        "ERR Background save already in progress"
    assert client("BGREWRITEAOF") == "Background append only file rewriting scheduled"
    wait_until(lambda: list(node.directory.glob("temp-*")))
    node.kill()
    assert not list(node.start().directory.glob("temp-*"))


def test_a_child_keeps_nothing_open_and_dies_with_the_node(fleet):
    node = fleet.node(snapshot_mode="fork", **SLOW_SAVE)
    node("SET", "k", "v")
    node("BGSAVE")
    descriptors = Path(f"/proc/{child_of(node)}/fd")
    wait_until(lambda: list(node.directory.glob("temp-*")))
    assert not [fd for fd in descriptors.iterdir() if "socket" in os.readlink(fd)]
    node.send_signal(signal.SIGKILL)
    node.wait()
    wait_until(lambda: not list(descriptors.glob("*")), "the child to die")
    assert not list(node.start().directory.glob("temp-*"))


def test_a_killed_child_is_a_failed_save(fleet):
    node = fleet.node(snapshot_mode="fork", **SLOW_SAVE)
    node("SET", "k", "v")
    node("BGSAVE")
    wait_until(lambda: list(node.directory.glob("temp-*")))
    os.kill(child_of(node), signal.SIGTERM)
    await_children(node)
    assert node.info("persistence")["rdb_last_bgsave_status"] == "err"
    assert not data_files(node)


def test_a_save_point_needs_both_its_time_and_its_changes(fleet):
    node = fleet.node(save="1 2")
    started = node("LASTSAVE")
    node("SET", "a", 1)
    time.sleep(1.3)
    assert node.info("persistence")["rdb_saves"] == 0
    node("SET", "b", 2)
    wait_until(lambda: node("LASTSAVE") > started)
    node.kill()
    assert node.start()("DBSIZE") == 2


@pytest.mark.quick
@pytest.mark.parametrize("points, option, kept", [
    ("3600 1", [], 1), ("3600 1", ["NOSAVE"], 0), ("", [], 0), ("", ["SAVE"], 1)])
def test_shutdown_saves_as_told(fleet, points, option, kept):
    node = fleet.node(save=points)
    node("SET", "k", "v")
    client = node.connect()
    client.send("SHUTDOWN", *option)
    assert node.wait() == 0
    assert node.start()("DBSIZE") == kept


def test_flushall_is_not_undone_by_a_crash(fleet):
    node = fleet.node(save="3600 1")
    node.connect().pipeline([("SET", "k", "v"), ("SAVE",), ("FLUSHALL",)])
    node.kill()
    assert node.start()("DBSIZE") == 0


def test_a_full_disk_keeps_the_old_file_and_stops_writes_and_shutdown(fleet):
    node = fleet.node(save="3600 100", start=False)
    disk = UnreliableDisk(node)
    client = node.start().connect()
    client.pipeline([("SET", "k", "old"), ("SAVE",), ("SET", "k", "new")])
    old = (node.directory / "dump.rdb").read_bytes()

    disk.begin("full")
    assert "No space left on device" in client.error("SAVE")
    client("BGSAVE")
    await_children(node)
    assert client.error("SET", "k", "refused").startswith("MISCONF")
    assert client("GET", "k") == b"new"
    assert "Errors trying to SHUTDOWN" in client.error("SHUTDOWN")
    assert list(data_files(node).values()) == [old]

    disk.end("full")
    wait_until(lambda: client("SET", "other", "accepted"))
    disk.cut_power()
    assert node.start()("GET", "k") == b"new"


def test_values_larger_than_the_buffers_survive(fleet):
    node = fleet.node()
    values = {b"noise": os.urandom(700_000), b"repeats": b"abc" * 700_000}
    node.connect().pipeline([*(("SET", *item) for item in values.items()), ("DEBUG", "RELOAD")])
    assert node.info("persistence")["rdb_last_load_keys_loaded"] == 2
    assert node("MGET", *values) == list(values.values())
