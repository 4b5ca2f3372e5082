#!/usr/bin/python3
"""How long writes stop in a `sync` group while every sentinel's fsync is slow.

Three nodes and three sentinels run with down-after-milliseconds 500. The disks turn slow once the
group is healthy. A replica is killed, and later the master. Each figure is the longest time between
two acknowledged writes, as the median of the runs and the worst.
"""

import argparse
import statistics
import time

from rig import Fleet, print_header, print_row, wait_until

from harness.group import Group
from harness.writer import Writer
from storage.disk import UnreliableDisk

SETTLE_SECONDS = 3


def outage(writer, victim):
    time.sleep(SETTLE_SECONDS)
    began = time.monotonic()
    victim.kill()
    wait_until(lambda: writer.acknowledged[-1][1] > began + 0.1, "writes to resume")
    return writer.longest_gap(since=began)


def measure(milliseconds):
    """Returns the outages for a dead replica and for a dead master, in seconds."""
    with Fleet() as fleet:
        group = Group(fleet, down_after=500, durability="sync")
        disks = [UnreliableDisk(sentinel) for sentinel in group.sentinels]
        group.start()
        for disk in disks:
            disk.begin("slow", milliseconds)
        with Writer(group) as writer:
            outages = outage(writer, group.replicas()[0]), outage(writer, group.master())
        assert writer.lost() == []
        return outages


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fsync", type=int, nargs="+", default=[5, 100, 500], metavar="MS")
    parser.add_argument("--runs", type=int, default=3)
    args = parser.parse_args()
    print_header("Each fsync takes", "Replica killed", "Master killed")
    for milliseconds in args.fsync:
        columns = zip(*(measure(milliseconds) for _ in range(args.runs)))
        print_row(f"{milliseconds} ms", *(
            f"{statistics.median(runs) * 1000:.0f} ms (max {max(runs) * 1000:.0f})"
            for runs in columns))


if __name__ == "__main__":
    main()
