"""What a stream keeps on its way through a file or to another shard."""

import struct

import pytest

from harness import pairs, wait_until
from node.cluster.test_slot_moves import MOVING, Pair
from node.persistence.test_rdb import node_on
from storage import rdb
from storage.files import redoubtctl

# The entries 1-0 and 2-0, each with the field f.
NODE = rdb.string(struct.pack(">QQ", 1, 0)) + rdb.listpack(
    2, 0, 1, b"f", 0, 2, 0, 0, b"a", 4, 2, 1, 0, b"b", 4)


def stream_stating(length, kind):
    """Later formats have counts that Redis derives from the length."""
    def numbers(*values):
        return b"".join(map(rdb.length, values))

    later = kind != 15
    group = rdb.string(b"g") + numbers(2, 0, *[length] * later, 0, 0)
    return (numbers(1) + NODE + numbers(length, 2, 0, *[1, 0, 0, 0, length] * later, 1) + group)


@pytest.mark.parametrize("kind", [15, 21])
@pytest.mark.parametrize("length", [1, 5, 2**64 - 3])
def test_a_stream_that_states_a_wrong_length_loads_with_a_warning(fleet, kind, length):
    value = stream_stating(length, kind)
    node = node_on(fleet, rdb.file(11, rdb.key(kind, b"events", value))).start()
    node.wait_for_log('stated a wrong length, such as "events"')
    checked = redoubtctl("check-rdb", node.directory / "dump.rdb")
    assert checked.returncode == 0 and "wrong length" in checked.stdout
    node("RESTORE", "restored", 0, rdb.payload(bytes([kind]) + value))
    for key in "events", "restored":
        assert node("XRANGE", key, "-", "+") == [[b"1-0", [b"f", b"a"]], [b"2-0", [b"f", b"b"]]]
        node("XADD", key, 3, "f", "c")
        assert node("XLEN", key) == 3
        assert pairs(node("XINFO", "GROUPS", key)[0])[b"lag"] == 1
    node("SAVE")
    assert node.restart().log().count("wrong length") == 1


def test_a_large_stream_keeps_its_consumers_times_and_deliveries_in_a_slot_move(fleet):
    def groups(node):
        with node.connect() as client:
            client("READONLY")
            return pairs(client("XINFO", "STREAM", key, "FULL", "COUNT", 0))[b"groups"]

    pair = Pair(fleet, nodes=2, appendonly=True).start()
    key, source = MOVING + "stream", pair.source.connect()
    source.pipeline([("XADD", key, n, "f", "v" * 1000) for n in range(1, 301)])
    source("XGROUP", "CREATE", key, "readers", 0)
    source("XGROUP", "CREATE", key, "nobody", "$")
    source("XREADGROUP", "GROUP", "readers", "ann", "COUNT", 100, "STREAMS", key, ">")
    source("XREADGROUP", "GROUP", "readers", "bob", "COUNT", 1, "NOACK", "STREAMS", key, ">")
    source("XGROUP", "CREATECONSUMER", key, "readers", "never active")
    source("XCLAIM", key, "readers", "eve", 0, 5, 6, "IDLE", 3_600_000, "RETRYCOUNT", 7)
    source("XDEL", key, 6)
    wait_until(lambda: pairs(source("XINFO", "CONSUMERS", key, "readers")[2])[b"idle"] > 0)
    expected = groups(pair.source)
    pair.move()

    assert groups(pair.target) == expected
    assert wait_until(lambda: groups(pair.cluster.groups[1].nodes[1])) == expected
    pair.target("DEBUG", "LOADAOF")
    assert groups(pair.target) == expected
