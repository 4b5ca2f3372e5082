"""Hash fields with deadlines, on their way between Redoubt, Redis 8 and Valkey 9.

`python3 -m node.persistence.test_both_families ../fixtures/VERSION/deadlines`, run in
tests/integration, writes this version's fixtures.
"""

import shutil
import struct
import sys
from pathlib import Path

import pytest

from harness import Fleet, wait_until
from harness.binaries import ROOT
from replication_support import follow, link_is_up, syncs, wait_for_catch_up
from storage import rdb
from storage.files import IDENTITY, await_children, redoubtctl, start, start_on_copy
from storage.sample import FAR_FUTURE, add_deadlines, contents, deadlines, populate

FAMILY_OF = {"redis": "redis", "valkey9": "valkey"}
HEADERS = {"redis": b"REDIS0012", "valkey9": b"VALKEY080"}
FIXTURES = {
    "rdb-redis": {}, "rdb-valkey": {"rdb_family": "valkey"},
    "aof": {"appendonly": True, "rdb_family": "valkey"},
    "aof-of-commands": {"appendonly": True, "aof_use_rdb_preamble": False}}


def everything(server):
    return contents(server), deadlines(server)


def header(server):
    server("SAVE")
    return (server.directory / "dump.rdb").read_bytes()[:9]


@pytest.mark.parametrize("first, last", [("redis", "valkey9"), ("valkey9", "redis")])
def test_every_type_passes_from_one_family_to_the_other_by_file(fleet, first, last):
    source = add_deadlines(populate(fleet.peer(first)))
    assert header(source) == HEADERS[first]
    node = start_on_copy(fleet, "redoubt", source.directory, rdb_family=FAMILY_OF[last])
    assert header(node) == HEADERS[last]
    target = start_on_copy(fleet, last, node.directory, sanitize_dump_payload=True)
    assert deadlines(source) and everything(source) == everything(node) == everything(target)


@pytest.mark.parametrize("first, last", [("redis", "valkey9"), ("valkey9", "redis")])
def test_every_type_passes_from_one_family_to_the_other_by_restore(fleet, first, last):
    source = add_deadlines(populate(fleet.peer(first)))
    node, target = fleet.node(rdb_family=FAMILY_OF[last]), fleet.peer(last)
    # Neither replica could read the payloads as the source gave them.
    replicas = fleet.peer(last), fleet.node()
    for replica in replicas:
        follow(replica, node)
    source.connect().pipeline([("SELECT", 15), ("FLUSHDB",)])
    source("FUNCTION", "LOAD", "#!lua name=l\nredis.register_function('f', function() end)")
    node("FUNCTION", "RESTORE", source("FUNCTION", "DUMP"))
    keys = source("KEYS", "*")
    for key in keys:
        node("RESTORE", key, max(source("PEXPIRETIME", key), 0), source("DUMP", key), "ABSTTL")
    wait_for_catch_up(node, *replicas)
    for server in node, *replicas:
        assert everything(server) == everything(source) and server("FUNCTION", "LIST")
    node("MIGRATE", target.host, target.port, "", 0, 30_000, "KEYS", *keys)
    assert deadlines(target) == deadlines(source)


def change_deadlines(server, key):
    client = server.connect()
    for line in (f"HSETEX {key} FNX EX 1000 FIELDS 4 a 1 b 2 c 3 d 4", f"HSET {key} e 5 f 6 g 7",
                 f"HEXPIRE {key} 2000 NX FIELDS 3 a e none", f"HPERSIST {key} FIELDS 1 b",
                 f"HSETEX {key} KEEPTTL FIELDS 1 a 7", f"HINCRBY {key} a 1",
                 f"HGETEX {key} EX 3000 FIELDS 1 f", f"HGETDEL {key} FIELDS 1 c",
                 f"HEXPIRE {key} 0 FIELDS 1 d", f"HPEXPIRE {key} 1 FIELDS 1 g"):
        client(*line.split())
    wait_until(lambda: client("HLEN", key) == 4 and client("HGET", key, "g") is None)


@pytest.mark.parametrize("first, diskless", [("redis", True), ("valkey9", False)])
def test_every_type_passes_to_both_families_by_replication(fleet, first, diskless):
    source = add_deadlines(populate(fleet.peer(first, repl_diskless_sync=diskless)))
    node = fleet.replica_of(source, repl_diskless_sync=diskless, rdb_key_save_delay=2000)
    replicas = [fleet.peer(flavor, replicaof=(node.host, node.port)) for flavor in FAMILY_OF]
    wait_until(lambda: all(map(link_is_up, replicas)))
    change_deadlines(source, "theirs")
    wait_for_catch_up(source, node, *replicas)
    assert everything(node) == everything(source)

    node("REPLICAOF", "NO", "ONE")
    for server in source, node:
        change_deadlines(server, "ours")
    node("HINCRBYFLOAT", "ours", "a", 0.5)
    wait_for_catch_up(node, *replicas)
    assert [everything(replica) for replica in replicas] == [everything(node)] * 2
    assert syncs(node)[0] == 2


@pytest.mark.parametrize("flavor", FAMILY_OF)
def test_each_familys_aof_loads(fleet, flavor):
    source = add_deadlines(populate(fleet.peer(flavor, appendonly=True)))
    source("BGREWRITEAOF")
    await_children(source)
    change_deadlines(source, "later")
    expected = everything(source)
    source.stop()
    node = start_on_copy(fleet, "redoubt", source.directory, appendonly=True)
    assert everything(node) == expected


def test_version_11_is_written_again_once_the_last_deadline_has_gone(fleet):
    node = fleet.node(rdb_family="valkey")
    node("HSETEX", "h", "EX", 1000, "FIELDS", 1, "f", "v")
    assert header(node) == b"VALKEY080"
    node("HSET", "h", "f", "w")
    assert header(node) == b"REDIS0011"
    assert start_on_copy(fleet, "valkey", node.directory)("HGET", "h", "f") == b"w"


def test_a_snapshot_holds_the_fields_that_expire_while_it_is_written(fleet):
    node = fleet.node(rdb_key_save_delay=20_000)
    node("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    client = node.connect()
    client.pipeline([("HSETEX", n, "PX", 1, "FIELDS", 1, "f", "v") for n in range(20)])
    digest = client("DEBUG", "DIGEST")
    client.pipeline([("BGSAVE",), ("DEBUG", "SET-ACTIVE-EXPIRE", 1)])
    wait_until(lambda: client("DBSIZE") == 0)
    await_children(node)
    # A replica removes nothing by itself.
    nobody = "127.0.0.1", fleet.free_port()
    copy = start_on_copy(fleet, "redoubt", node.directory, replicaof=nobody)
    assert copy("DEBUG", "DIGEST") == digest


def time(millis):
    return struct.pack("<q", millis)


FIELD = b"\1f\1v"
TIMED_TRIPLE = rdb.string(struct.pack("<IH", 23, 3) + b"\x81f\2\x81v\2\xf4" + time(FAR_FUTURE)
                          + b"\x09\xff")


@pytest.mark.parametrize("version, body", [
    (12, b"\x16\1" + rdb.length(FAR_FUTURE) + FIELD), (12, b"\x17" + TIMED_TRIPLE),
    (17, b"\x19" + time(FAR_FUTURE) + TIMED_TRIPLE), (81, b"\x16\1" + FIELD + time(FAR_FUTURE))])
def test_earlier_and_later_versions_are_read_while_all_is_known(client, version, body):
    client("RESTORE", "k", 0, rdb.payload(body, version))
    assert client("HPEXPIRETIME", "k", "FIELDS", 1, "f") == [FAR_FUTURE]


def test_an_unknown_type_of_a_later_version_is_named(client):
    assert "26 is not a known type of value in Redis's RDB version 13" in client.error(
        "RESTORE", "k", 0, rdb.payload(b"\x1a\0", 13))
    assert "23 is not a known type of value in Valkey's RDB version 81" in client.error(
        "RESTORE", "k", 0, rdb.payload(b"\x17" + TIMED_TRIPLE, 81))


@pytest.mark.parametrize("flavor, version, bodies", [
    ("redis", 12, [
        b"\x18" + time(2**48) + b"\1\1" + FIELD,
        b"\x18" + time(1) + b"\1" + rdb.length(2**63) + FIELD,
        b"\x18" + time(1) + b"\2\1" + FIELD, b"\x18" + time(1) + b"\2" + (b"\1" + FIELD) * 2,
        b"\x18" + time(1) + b"\0", b"\x18\1", b"\x19" + time(1) + rdb.listpack(b"f", b"v"),
        b"\x19" + time(1) + rdb.listpack(b"f", b"v", b"soon"),
        b"\x19" + time(1) + rdb.listpack(b"f", b"v", 1, b"f", b"w", 2)]),
    ("valkey9", 80, [
        b"\x16\1" + FIELD + time(-2), b"\x16\2" + FIELD + time(1), b"\x16\0",
        b"\x16\2" + (FIELD + time(FAR_FUTURE)) * 2, b"\x18" + time(1) + b"\1\1" + FIELD])])
def test_a_damaged_hash_gets_the_peers_error_and_changes_nothing(fleet, client, flavor, version,
                                                                 bodies):
    peer = fleet.peer(flavor, sanitize_dump_payload=True).connect()
    client("SET", "k", "old")
    for body in bodies:
        command = "RESTORE", "k", 0, rdb.payload(body, version), "REPLACE"
        assert client.error(*command) == "ERR Bad data format", body
        assert peer.error(*command).startswith("ERR Bad data format"), body
    assert client("GET", "k") == b"old"


def test_a_modules_auxiliary_data_is_skipped_with_a_warning(fleet):
    items = b"\2\2\1\5\3" + bytes(4) + b"\4" + bytes(8) + b"\5" + rdb.string(b"text") + b"\0"
    node = fleet.node(start=False)
    path = node.directory / "dump.rdb"
    path.write_bytes(rdb.file(12, b"\xf7" + rdb.length(0x45E25238DF912C03) + items,
                              rdb.key(0, b"k", b"\1v")))
    assert "ReJSON-RL" in redoubtctl("check-rdb", path).stdout
    assert node.start()("GET", "k") == b"v"
    node.wait_for_log("Skipped the auxiliary data of the module type 'ReJSON-RL'")


@pytest.mark.parametrize("name", FIXTURES)
def test_the_stored_files_with_deadlines_still_load(fleet, name):
    node = start_on_copy(fleet, "redoubt", ROOT / "tests/fixtures/0.2.0/deadlines" / name,
                         appendonly="aof" in name)
    assert everything(node) == everything(add_deadlines(fleet.node()))


def write_fixtures(folder):
    with Fleet() as fleet:
        for name, directives in FIXTURES.items():
            node = add_deadlines(start(fleet, "redoubt", **directives))
            node("BGREWRITEAOF" if "aof" in name else "SAVE")
            await_children(node)
            add_deadlines(node).stop()
            shutil.copytree(node.directory, folder / name, ignore=IDENTITY)


if __name__ == "__main__":
    write_fixtures(Path(sys.argv[1]))
