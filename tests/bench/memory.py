#!/usr/bin/python3
"""Resident memory for each shape of data, and what `activedefrag` gives back, in Markdown."""

import argparse
import re
import time
from typing import NamedTuple

import rig
from rig import MILLION

SERVERS = (*rig.PEERS, "uring")


class Shape(NamedTuple):
    name: str
    fill: str
    passes: int = 1  # Each one draws other sizes.
    share: int = 1  # One item for so many of `--items`.
    then: tuple = ()


SHAPES = [
    Shape("16-byte key and value", rig.STRINGS),
    Shape("The same, with a TTL", rig.STRINGS + " EX 86400"),
    Shape("Sorted-set member", "ZADD board {any} mem:{next}"),
    Shape("Hash field, ten to a key", "HSET map:{tens} fld:{unit} val:{next}"),
    Shape("45-byte key, 80–320-byte value, TTL",
          "SET session:user:profile:cache:entry:{next} {80-320} EX 86400"),
    Shape("Value of 1–2 KB, rewritten five times ¹", "SET key:{next} {1024-2048}", 6, 10),
    Shape("Value of five APPENDs of 20–100 bytes ¹", "APPEND key:{next} {20-100}", 5, 10),
    Shape("Pending stream entry, with the entry", "XADD log * field val:{next}", then=(
        ("XGROUP", "CREATE", "log", "group", 0),
        ("XREADGROUP", "GROUP", "group", "reader", "COUNT", 10_000, "STREAMS", "log", ">"))),
    Shape("Sorted-set member of 80 bytes, ten to a key ¹",
          "ZADD set:{tens} {any} " + "m" * 68 + "{next}", share=10),
    Shape("Set member", "SADD set mem:{next}"),
    Shape("Field of one large hash", "HSET map fld:{next} val:{any}"),
    Shape("List element", "RPUSH jobs job:{next}"),
]


def deliver_all(server, create, read):
    """Runs in a script, so that the entries need not be sent and parsed."""
    server(*create)
    while server("EVAL", "return redis.call(unpack(ARGV)) and 1 or 0", 0, *read):
        pass


def bytes_per_item(name, shape, count):
    with rig.Fleet() as fleet:
        server = rig.start(fleet, name, prefix=())
        before = rig.resident_bytes(server)
        for number in range(shape.passes):
            rig.fill(server, shape.fill, count, seed=number + 1)
        if shape.then:
            deliver_all(server, *shape.then)
            server("SCRIPT", "FLUSH")
        # Every server finishes rehashing on a timer.
        time.sleep(1)
        return (rig.resident_bytes(server) - before) / count


def shapes(options):
    rig.print_header("Resident bytes per item", *map(rig.title, rig.PEERS), "Redoubt", "Ratio")
    for shape in SHAPES:
        if re.search(options.only, shape.name):
            *peers, ours = (bytes_per_item(name, shape, options.items // shape.share)
                            for name in SERVERS)
            rig.print_row(shape.name, *(f"{size:,.1f}" for size in (*peers, ours)),
                          f"**{ours / min(peers):.2f}**")


def defrag(options):
    def ratio():
        memory = server.info("memory")
        return (rig.anonymous_bytes(server) - empty) / (memory["used_memory"] - unused)

    def finished():
        info = server.info()
        return info["active_defrag_hits"] > 0 and info["active_defrag_running"] == 0 and (
            ratio() < 1.4)

    with rig.Fleet() as fleet:
        server = rig.start(fleet, "uring")
        empty, unused = rig.resident_bytes(server), server.info("memory")["used_memory"]
        rig.fill(server, "SET key:{next} {80-320}", options.items)
        rig.fill(server, ";".join(["DEL key:{next}"] * 6 + ["EXISTS key:{next}"]), options.items)
        server("MEMORY", "PURGE")
        before, started, longest = ratio(), time.monotonic(), 0
        server("CONFIG", "SET", "activedefrag", "yes")
        while not finished() and time.monotonic() < started + 60:
            report = rig.load(server, "PING", 1, 0.25, pipeline=1, connections=1)
            longest = max(longest, report["max_us"])
        rig.print_header("Resident over used, before", "After", "Seconds", "Longest wait, ms")
        rig.print_row(f"{before:.2f}", f"{ratio():.2f}", f"{time.monotonic() - started:.1f}",
                      f"{longest / 1000:.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", default="",
                        help='a regular expression for the shapes\' names, or "defrag"')
    parser.add_argument("--items", type=int, default=MILLION)
    options = parser.parse_args()
    (defrag if options.only == "defrag" else shapes)(options)


if __name__ == "__main__":
    main()
