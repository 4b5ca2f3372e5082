"""The append-only file: writing, rewriting, damage and repair."""

import re
import struct

import pytest

from harness import encode, wait_until
from harness.group import Group
from storage import rdb
from storage.disk import UnreliableDisk
from storage.files import (await_children, last_increment, on_copy, redoubtctl, refusal_to_start,
                           restart_with, start, start_on_copy)
from storage.sample import contents, populate


def rewrite(server):
    server("BGREWRITEAOF")
    await_children(server)
    assert server.info("persistence")["aof_last_bgrewrite_status"] == "ok"


def counted_to(fleet, count, flavor="redoubt", **directives):
    """A node, not yet started, on the AOF of a server that pushed 0, 1, ... in a turn each."""
    # Under everysec, Redis puts a write off while an fsync runs, and the kill would lose it.
    writer = start(fleet, flavor, appendonly=True, appendfsync="no")
    with writer.connect() as client:
        for n in range(count):
            client("RPUSH", "list", f"item-{n}")
    writer.kill()
    return on_copy(fleet, "redoubt", writer.directory, appendonly=True, **directives)


def edit(path, change):
    before = path.read_bytes()
    after = change(before)
    assert after != before, f"nothing to edit in {before!r}"
    path.write_bytes(after)


@pytest.mark.parametrize("writer, reader, base", [
    *((writer, reader, base) for base in ("none", "rdb", "commands") for writer, reader in [
        ("redoubt", "redoubt"), ("redoubt", "redis"), ("redoubt", "valkey"),
        ("redis", "redoubt"), ("valkey", "redoubt"), ("redis7", "redoubt")]),
    ("redoubt", "redis7", "commands")])
def test_every_type_passes_through_an_aof(fleet, writer, reader, base):
    source = populate(start(fleet, writer, appendonly=True, aof_timestamp_enabled=True,
                            aof_use_rdb_preamble=base != "commands"))
    if base != "none":
        rewrite(source)
    source.connect().pipeline([("MULTI",), ("SPOP", "set:large", 9), ("SELECT", 2),
                               ("SETEX", "later", 5000, "v"), ("EXEC",)])
    expected = contents(source)
    source.stop()
    # What the commands make of a stream group is for their writer to say.
    if base == "none" and writer != "redoubt":
        expected = contents(source.start())
    assert contents(start_on_copy(fleet, reader, source.directory, appendonly=True)) == expected


@pytest.mark.quick
def test_loadaof_gives_the_same_data_and_logs_nothing_again(fleet):
    node = populate(fleet.node(appendonly=True))
    before = contents(node)
    node("DEBUG", "LOADAOF")
    assert contents(node) == before
    assert contents(node.restart()) == before


@pytest.mark.parametrize("where", ["base", "incr"])
def test_replay_does_not_expire_a_key_that_later_commands_need(fleet, where):
    future, past = 5_000_000_000_000, 1_000_000_000_000
    node = fleet.node(appendonly=True, rdbchecksum=False)
    node("SET", "n", 10, "PXAT", future)
    if where == "base":
        node("BGREWRITEAOF")
        await_children(node)
    assert (node("INCR", "n"), node("PERSIST", "n")) == (11, 1)
    node.stop()

    # Moving the deadline back in the file stands for a restart after it has passed.
    (path,) = (node.directory / "appendonlydir").glob(f"*.{where}.*")
    if where == "base":
        stored, old, new = path.read_bytes(), struct.pack("<q", future), struct.pack("<q", past)
    else:
        without_checksums = re.sub(rb"(?m)^#.*\n", b"", path.read_bytes())
        stored, old, new = without_checksums, b"%d" % future, b"%d" % past
    assert stored.count(old) == 1
    path.write_bytes(stored.replace(old, new))
    assert (node.start()("GET", "n"), node("TTL", "n")) == (b"11", -1)


def test_the_aof_is_rewritten_as_it_grows_and_old_files_go(fleet):
    node = fleet.node(appendonly=True, auto_aof_rewrite_min_size="20kb")
    node.connect().pipeline([("INCR", "n")] * 2000)
    wait_until(lambda: node.info("persistence")["aof_current_size"] < 1000)
    wait_until(lambda: len(list((node.directory / "appendonlydir").iterdir())) == 3)
    assert node.restart()("GET", "n") == b"2000"


@pytest.mark.parametrize("finished", [True, False])
def test_switching_on_keeps_the_writes_before_and_during_the_first_rewrite(fleet, finished):
    node = fleet.node(rdb_key_save_delay=500_000)
    node("INCR", "n")
    node("CONFIG", "SET", "appendonly", "yes")
    wait_until(lambda: node.info("persistence")["aof_rewrites"])
    node("INCR", "n")
    if finished:
        await_children(node)
        node.kill()
    assert restart_with(node, "--appendonly", "yes")("GET", "n") == b"2"


def test_a_failed_rewrite_leaves_the_aof_whole(fleet):
    node = fleet.node(appendonly=True, rdb_key_save_delay=100_000_000)
    node.connect().pipeline([("INCR", "n"), ("BGREWRITEAOF",), ("INCR", "n")])
    node.kill()
    assert node.start()("GET", "n") == b"2"


def test_the_aof_follows_a_change_of_directory(fleet):
    node = fleet.node(appendonly=True, enable_protected_configs="yes")
    elsewhere = fleet.directory / "elsewhere"
    elsewhere.mkdir()
    node.connect().pipeline([("INCR", "n"), ("CONFIG", "SET", "dir", elsewhere), ("INCR", "n")])
    assert restart_with(node, "--dir", str(elsewhere))("GET", "n") == b"2"
    assert not (node.directory / "redoubt.intact").exists()


@pytest.mark.parametrize("preamble", [b"", rdb.file(9, rdb.key(0, b"a", b"\1x"))], ids=len)
def test_a_single_file_from_before_redis_7_is_taken_over(fleet, preamble):
    node = fleet.node(appendonly=True, start=False)
    (node.directory / "appendonly.aof").write_bytes(preamble + encode("APPEND", "a", "y"))
    node.start()("APPEND", "a", "z")
    assert node.restart()("GET", "a") == (b"xyz" if preamble else b"yz")


@pytest.mark.parametrize("flavor", ["redoubt", "redis"])
@pytest.mark.parametrize("tear, kept", [
    (lambda data: data[:-3], 4),
    (lambda data: data + bytes(70000), 5),
    (lambda data: data[:-3] + bytes(100), 4),
    (lambda data: data + encode("MULTI") + encode("DEL", "list"), 5),
], ids=["cut", "zeros", "cut-and-zeros", "no-exec"])
def test_a_torn_end_loads_with_a_warning_and_is_gone_for_good(fleet, flavor, tear, kept):
    node = counted_to(fleet, 5, flavor)
    edit(last_increment(node), tear)
    assert node.start()("RPUSH", "list", "next") == kept + 1
    assert node.restart()("LLEN", "list") == kept + 1
    assert node.log().count("torn end") == 1


def test_a_batch_cut_anywhere_keeps_its_whole_commands(fleet):
    node = fleet.node(appendonly=True)
    command = encode("INCR", "n")
    node.connect().pipeline([("INCR", "n")] * 3)
    node.kill()
    path = last_increment(node)
    whole = path.read_bytes()
    for size in [*range(1, len(whole), 23), len(whole) - len(command)]:
        path.write_bytes(whole[:size])
        expected = whole[:size].count(command) + 1
        assert node.start()("INCR", "n") == expected
        node.kill()
        assert int(node.start()("GET", "n")) == expected
        node.kill()


def test_a_torn_end_is_refused_if_the_operator_says_so(fleet):
    node = counted_to(fleet, 2, aof_load_truncated=False)
    edit(last_increment(node), lambda data: data[:-3])
    assert "aof-load-truncated is off" in refusal_to_start(node)


@pytest.mark.parametrize("flavor, old, new", [
    ("redoubt", b"item-2", b"itex-2"), ("redoubt", b"$6\r\nitem-2", b"$9\r\nitem-2"),
    ("redis", b"$6\r\nitem-2", b"$7\r\nitem-2"), ("redis", b"$6\r\nitem-2", b"?6\r\nitem-2")])
def test_damage_in_the_middle_is_refused_and_the_named_command_repairs_it(fleet, flavor, old, new):
    node = counted_to(fleet, 5, flavor)
    path = last_increment(node)
    edit(path, lambda data: data.replace(old, new))
    damaged = path.read_bytes()
    log = refusal_to_start(node)
    assert int(re.search(r"at offset (\d+)", log)[1]) == damaged.index(b"item-1") + 8

    checked = redoubtctl("check-aof", path.parent)
    assert checked.returncode == 1 and path.read_bytes() == damaged
    assert redoubtctl(*re.search(r"`redoubtctl (.*)`", log)[1].split()).returncode == 0
    assert path.with_name(path.name + ".original.1").read_bytes() == damaged
    assert redoubtctl("check-aof", path.parent).returncode == 0
    assert node.start()("LLEN", "list") == 2


@pytest.mark.parametrize("noticed_by", ["node", "repair"])
def test_a_damaged_aof_no_longer_counts_as_intact(fleet, noticed_by):
    node = fleet.node(appendonly=True, appendfsync="always")
    node("SET", "k", "value")
    node.kill()
    mark = node.directory / "redoubt.intact"
    assert mark.exists()
    edit(last_increment(node), lambda data: data.replace(b"value", b"valve"))
    if noticed_by == "node":
        refusal_to_start(node)
    else:
        assert redoubtctl("check-aof", "--fix", node.directory / "appendonlydir").returncode == 0
    assert not mark.exists()


def test_a_replica_exits_rather_than_leave_a_false_mark(fleet):
    master = fleet.node()
    replica, disk = on_unreliable_disk(fleet, "always")
    replica("REPLICAOF", master.host, master.port)
    wait_until(lambda: replica.info("replication")["master_link_status"] == "up")
    await_children(replica)
    wait_until((replica.directory / "redoubt.intact").exists)
    disk.begin("fsync-fails")
    master("SET", "k", "v")
    assert replica.wait() == 1
    assert "would claim to hold writes" in replica.log()


def test_a_header_that_claims_the_rest_of_the_file_is_damage_and_not_a_torn_end(fleet):
    node = counted_to(fleet, 5)
    edit(last_increment(node), lambda data: data.replace(b"#R1:", b"#R1:99", 1))
    assert "shorter than its header says" in refusal_to_start(node)


def test_repairing_an_earlier_file_drops_the_later_ones(fleet):
    node = fleet.node(appendonly=True, rdb_key_save_delay=100_000_000)
    for item in "ab":
        node("RPUSH", "list", item)
    earlier = last_increment(node)
    node.connect().pipeline([("BGREWRITEAOF",), ("RPUSH", "list", "c")])
    node.stop()
    edit(earlier, lambda data: data[:data.rindex(b"b\r\n")])
    assert "later files follow" in refusal_to_start(node)
    assert redoubtctl("check-aof", "--fix", earlier.parent).returncode == 0
    assert node.start()("LRANGE", "list", 0, -1) == [b"a"]


@pytest.mark.parametrize("command, cause", [
    (("JSON.SET", "j", "$", "1"), '"JSON.SET"'), (("SELECT", 16), "out of range")])
def test_a_command_that_cannot_be_repeated_is_refused_by_name(fleet, command, cause):
    node = counted_to(fleet, 1)
    edit(last_increment(node), lambda data: data + encode(*command))
    assert cause in refusal_to_start(node)


def test_a_command_that_fails_inside_a_transaction_is_refused_too(fleet):
    node = counted_to(fleet, 1)
    edit(last_increment(node),
         lambda data: data + encode("MULTI") + encode("INCR", "list") + encode("EXEC"))
    assert "(of its 'incr')" in refusal_to_start(node)


def on_unreliable_disk(fleet, policy):
    node = fleet.node(appendonly=True, appendfsync=policy, start=False)
    disk = UnreliableDisk(node)
    return node.start(), disk


def count_until_refused(node):
    """Returns how many writes were acknowledged, and how many connections were closed instead."""
    acknowledged = closed = 0

    def refused():
        nonlocal acknowledged, closed
        try:
            with node.connect() as client:
                replies = client.pipeline([("INCR", "n"), ("SET", "padding", "x" * 20000)])
        except OSError:
            closed += 1
            return False
        acknowledged += isinstance(replies[0], int)
        return str(replies[0]).startswith("MISCONF Errors writing to the AOF file: ")

    wait_until(refused, "a write to be refused")
    return acknowledged, closed


@pytest.mark.parametrize("policy", ["always", "everysec"])
@pytest.mark.parametrize("fault", ["low", "full", "fsync-fails"])
def test_a_failing_disk_refuses_writes_until_it_is_mended(fleet, policy, fault):
    node, disk = on_unreliable_disk(fleet, policy)
    node("INCR", "n")
    disk.begin(fault)
    acknowledged, closed = count_until_refused(node)
    if policy == "always" and fault != "low":
        assert (acknowledged, closed) == (0, 1)
    else:
        assert closed == 0
    assert node.info("persistence")["aof_last_write_status"] == "err"
    count = int(node("GET", "n"))

    disk.end(fault)
    wait_until(lambda: node.info("persistence")["aof_last_write_status"] == "ok")
    disk.cut_power()
    assert node.start()("INCR", "n") == count + 1


def test_a_full_sync_outranks_the_aof_from_before_it(fleet):
    master = fleet.node()
    master("SET", "k", "new")
    replica = fleet.node(appendonly=True)
    replica("SET", "k", "old")
    replica("CONFIG", "SET", "rdb-key-save-delay", 100_000_000)
    replica("REPLICAOF", master.host, master.port)
    wait_until(lambda: replica("GET", "k") == b"new")
    replica.kill()
    assert replica.start()("GET", "k") == b"new"


def test_a_neighbours_mark_does_not_vouch_for_a_node(fleet):
    group = Group(fleet, nodes=2, sentinels=1, durability="sync", dir=fleet.directory,
                  appendonly=True)
    stale, sound = group.nodes
    for node, policy in ((stale, "everysec"), (sound, "always")):
        node.argv += ["--appendfsync", policy, "--dbfilename", f"{node.port}.rdb",
                      "--appendfilename", f"{node.port}.aof"]
    group.start()
    wait_until((fleet.directory / "redoubt.intact").exists)
    stale("CONFIG", "SET", "appendonly", "no")  # Its files fall behind, as in a power cut.
    wait_until(lambda: group.master()("SET", "k", "acknowledged"))
    for server in group.sentinels + group.nodes:
        server.kill()

    stale.start()
    group.sentinels[0].start()
    wait_until(lambda: sound.address in group.status()["waiting_for"]
               or stale.info("replication")["role"] == "master")
    sound.start()
    assert group.wait_healthy().master()("GET", "k") == b"acknowledged"


def test_effects_are_replayed_though_their_commands_are_renamed(fleet):
    config = 'bind 127.0.0.1\nappendonly yes\nrename-command DEL ""\nrename-command SET PUT\n'
    master = fleet.node(config=config)
    replica = fleet.replica_of(master, config=config)
    master("PUT", "gone", 1, "PX", 1)
    wait_until(lambda: master("GET", "gone") is None)
    master("PUT", "kept", 1, "EX", 1000)
    wait_until(lambda: replica("KEYS", "*") == [b"kept"] and replica("DBSIZE") == 1)
    master.kill()
    assert master.start()("KEYS", "*") == [b"kept"]
    assert "unknown command" in master.connect().error("DEL", "kept")
