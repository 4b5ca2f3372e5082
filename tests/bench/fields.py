#!/usr/bin/python3
"""Hash fields with deadlines: throughput and memory, and the waits while a million expire."""

import statistics
import time

import rig
from rig import MILLION

NAMES = ("redis", "valkey9", "uring", "epoll")
ROUNDS = 3
# Each is a million fields, named by the patterns of a key and a field.
SHAPES = {
    "100,000 hashes of 10 fields": ("hash:{tens}", "field:{unit}"),
    "One hash of a million fields": ("hash", "field:{key}"),
    "A million hashes of one field": ("hash:{key}", "field"),
}


def fill(server, shape, deadline):
    key, field = SHAPES[shape]
    rig.fill(server, f"HSETEX {key} {deadline} FIELDS 1 {field} val:{{next}}", MILLION)


def measure(name, shape):
    key, field = SHAPES[shape]
    with rig.Fleet() as fleet:
        server = rig.start(fleet, name)
        empty = rig.resident_bytes(server)
        fill(server, shape, "EX 3600")
        size = (rig.resident_bytes(server) - empty) / MILLION
        return size, *(rig.load(server, pattern, MILLION, 2, 16)["rate"] for pattern in (
            f"HSETEX {key} EX 3600 FIELDS 1 {field} val:{{any}}", f"HGET {key} {field}"))


def throughput():
    rig.print_header("Pipeline 16", *map(rig.title, NAMES))
    for shape in SHAPES:
        rounds = [[measure(name, shape) for name in NAMES] for _ in range(ROUNDS)]
        sizes, writes, reads = zip(*(map(statistics.median, zip(*runs)) for runs in zip(*rounds)))
        for command, rates in ("HSETEX", writes), ("HGET", reads):
            rig.print_row(f"{shape}: `{command}`", *rig.rate_cells(dict(zip(NAMES, rates))))
        rig.print_row(f"{shape}: bytes a field", *(f"{size:.0f}" for size in sizes))


def waits_during_expiry(name, shape):
    with rig.Fleet() as fleet:
        server = rig.start(fleet, name)
        deadline = time.time() + 6
        fill(server, shape, f"PXAT {deadline * 1000:.0f}")
        assert time.time() < deadline, "the fields expired before they were all there"
        time.sleep(deadline - time.time())
        # The load generator takes a null reply for a mistake, so HGET would not do.
        pattern = "HEXISTS {} {}".format(*SHAPES[shape])
        report = rig.load(server, pattern, MILLION, 3, 1, rate=10_000)
        rig.wait_until(lambda: server("DBSIZE") == 0, "the fields to be removed")
        return report


def expiry():
    rig.print_header("p99 / longest wait, µs", *map(rig.title, NAMES))
    for shape in SHAPES:
        rounds = [[waits_during_expiry(name, shape) for name in NAMES] for _ in range(ROUNDS)]
        rig.print_row(shape, *(
            " / ".join(f"{statistics.median(report[key] for report in reports):,.0f}"
                       for key in ("p99_us", "max_us")) for reports in zip(*rounds)))


if __name__ == "__main__":
    rig.run_parts(__doc__, throughput, expiry)
