"""Writes each fuzz target's first inputs into FOLDER/TARGET, from what a running node stores."""

import struct
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "integration"))

from harness import Fleet, encode  # noqa: E402

COMMANDS = [line.split() for line in """
    SET string text EX 100000
    SET number 70000
    SETRANGE compressible 300 x
    RPUSH list a 1 -5000 70000 5000000000 bb
    SADD intset 1 2 70000
    SADD set a b 3
    HSET hash field value count 1
    HSETEX timed EX 100000 FIELDS 2 field value count 1
    HSET timed lasting 1
    ZADD zset 1 a 2.5 b -inf c
    XADD stream 1-1 a 1
    XADD stream 2-1 a 2 b 3
    XADD stream 3-1 a 3
    XGROUP CREATE stream group 0
    XREADGROUP GROUP group consumer COUNT 2 STREAMS stream >
    XDEL stream 2-1""".strip().splitlines()]
LARGE_ENCODINGS = {f"{name}_entries": 0 for name in (
    "hash_max_listpack", "set_max_listpack", "set_max_intset", "zset_max_listpack")}
END_WITHOUT_CHECKSUM = b"\xff" + bytes(8)
# Types 9 to 14 hold zipmaps and ziplists, which only old versions wrote.
ZIPLIST = bytes.fromhex("100000000d0000000200" "000161" "03f2" "ff")
OLD_VALUES = [b"\x09\x01k\x07\x01\x01a\x01\x00b\xff", b"\x0e\x01k\x01\x10" + ZIPLIST,
              *(bytes([kind]) + b"\x01k\x10" + ZIPLIST for kind in (10, 12, 13))]
# Redoubt reads these and never writes them: the other hashes with deadlines, and a module's data.
TRIPLES = bytes.fromhex("0f" "0f0000000300" "816602" "817602" "0901" "ff")
FOREIGN_RECORDS = [b"\x16\x01k\x01\x09\x01f\x01v", b"\x17\x01k" + TRIPLES,
                   b"\x19\x01k\x09" + bytes(7) + TRIPLES,
                   b"\xf7\x01\x02\x02\x01\x05\x03abcd\x04abcdefgh\x05\x01a\x00"]


def seeds_from(node):
    client = node.connect()
    client.pipeline([("MULTI",), *COMMANDS[:2], ("EXEC",), *COMMANDS[2:]])
    for key in client("KEYS", "*"):
        payload = client("DUMP", key)
        header = b"VALKEY%03d" % payload[-10] if payload[-10] >= 80 else b"REDIS%04d" % payload[-10]
        yield "rdb", header + payload[:1] + b"\x01k" + payload[1:-10] + END_WITHOUT_CHECKSUM
        if key == b"hash" and payload[0] == 16:
            yield "listpack", payload[6:-10]
    client("SAVE")
    yield "rdb", (node.directory / "dump.rdb").read_bytes()[:-8] + bytes(8)
    for path in (node.directory / "appendonlydir").iterdir():
        yield "aof", path.read_bytes()
    settings = client("CONFIG", "GET", "*")
    for name, value in zip(settings[::2], settings[1::2]):
        yield "config", name + b" " + (value or b'""') + b"\r\n"


def receipts_seed():
    """A client that has one frame, a receipt with the next two, a script and an end."""
    position = struct.pack("<10Q", 2, 1, 1, 0, 0, 0, 0, 20, 1, 0)
    change = struct.pack("<II", 2, 1) + b"db3"
    frames = b"".join(struct.pack("<cBHIQQQ", b"@", flags, 0, len(change), 4, offset, offset)
                      + change + b":1\r\n" for flags, offset in ((0, 10), (4, 20)))
    receipt = b"\x01" + b"i" * 16 + bytes([1, 3, 1, 1, len(frames)]) + b"u" + frames
    return position + receipt + b"\x03\x08return 1" + b"\x02" + b"j" * 16


def proxy_seeds():
    """As proxy_fuzzer.cc reads them: a byte of choices, the client's bytes, and the node's."""
    def frame(flags, offset, replies=b"", changes=b""):
        return struct.pack("<cBHIQQQ", b"@", flags, 0, len(changes), len(replies), offset,
                           offset) + changes + replies
    requests = encode("GET", "k") + b"session end\r\n"
    attached = b"+OK\r\n" + frame(1, 0, changes=struct.pack("<II", 4, 1) + b"userx")
    for answers in (attached + frame(12, 20, b"$-1\r\n") + frame(32, 37, b"-ERR no\r\n"),
                    attached + b"-TRYAGAIN\r\n" + attached, b"-ERR unknown command\r\n-NOAUTH\r\n"):
        for choices in b"\x00", b"\x37":
            yield "proxy", choices + requests + b"\xff\xff" + answers


def main(folder):
    seeds = [("rdb", b"REDIS0009" + value + END_WITHOUT_CHECKSUM) for value in OLD_VALUES]
    seeds += [("rdb", b"REDIS0012" + record + END_WITHOUT_CHECKSUM) for record in FOREIGN_RECORDS]
    seeds += [("resp", encode(*COMMANDS[0]) + b"get 'a' \"\\x41\"\r\n"),
              ("resp", b"%1\r\n+a\r\n~2\r\n,1.5\r\n=5\r\ntxt:a\r\n"),
              ("aof", b"".join(encode(*words) for words in (["MULTI"], COMMANDS[1], ["EXEC"])))]
    seeds.append(("receipts", receipts_seed()))
    seeds += proxy_seeds()
    with Fleet() as fleet:
        for directives in ({}, LARGE_ENCODINGS, {"rdb_family": "valkey"}):
            seeds += seeds_from(fleet.node(appendonly=True, **directives))
    for number, (target, seed) in enumerate(seeds):
        (folder / target).mkdir(parents=True, exist_ok=True)
        (folder / target / f"seed-{number}").write_bytes(seed)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
