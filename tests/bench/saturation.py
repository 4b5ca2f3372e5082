#!/usr/bin/python3
"""Counts what the sentinels and masters do needlessly while load saturates every core.

An `async` and a `sync` group run side by side, each of three nodes and three sentinels with the
default down-after-milliseconds of 500. Each master takes SETs from 50 connections at pipeline 16,
and a busy loop for each core takes what time is left. Nothing fails, so a failover or a closed
client ends the run with an error.
"""

import argparse
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import rig
from harness.group import Group

KEYS = 1_000_000
PIPELINE = 16
SPELL_SECONDS = 10


def keep_loaded(group, until):
    """Returns the SETs that were answered, and the spells that an error or a close cut short."""
    requests = broken = 0
    while (left := until - time.monotonic()) > 0.1:
        try:
            requests += rig.load(group.master(), "SET key:{key} val:{any}", KEYS,
                                 min(left, SPELL_SECONDS), PIPELINE, prefix=())["requests"]
        except subprocess.CalledProcessError:
            broken += 1
            time.sleep(0.1)
    return requests, broken


def tally(group):
    """Failovers, dropped replicas, lapsed leases, suspicions and elections so far."""
    def lines(servers, text):
        return sum(server.log().count(text) for server in servers)
    return (group.status()["epoch"], lines(group.nodes, "is out of the in-sync set"),
            lines(group.nodes, "has no lease"), lines(group.sentinels, "+sdown"),
            max(each.info("sentinel")["sentinel_term"] for each in group.sentinels))


def idle_and_all_ticks():
    ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return ticks[3] + ticks[4], sum(ticks)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--down-after", type=int, nargs="+", default=[500], metavar="MS",
                        help="each value gets an async and a sync group")
    parser.add_argument("--logs", metavar="DIR", help="keep the servers' logs there")
    options = parser.parse_args()
    with rig.Fleet() as fleet:
        groups = {f"{durability}, {down_after} ms":
                  Group(fleet, down_after=down_after, durability=durability).start()
                  for down_after in options.down_after for durability in ("async", "sync")}
        before = {name: tally(group) for name, group in groups.items()}
        for _ in os.sched_getaffinity(0):
            fleet.spawn("spinner", ["sh", "-c", "while :; do :; done"])
        first_ticks, until = idle_and_all_ticks(), time.monotonic() + options.seconds
        with ThreadPoolExecutor(len(groups)) as pool:
            requests = list(pool.map(lambda group: keep_loaded(group, until), groups.values()))
        idle, ticks = (late - early for early, late in zip(first_ticks, idle_and_all_ticks()))

        rig.print_header("Group", "SETs per second", "Failovers", "Replicas dropped",
                         "Leases lapsed", "`+sdown`", "Elections", "Clients closed")
        failovers = closed = 0
        for (name, group), (answered, broken) in zip(groups.items(), requests):
            counts = [late - early for early, late in zip(before[name], tally(group))]
            rig.print_row(name, f"{answered / options.seconds / 1000:,.0f}k", *counts, broken)
            failovers += counts[0]
            closed += broken
        print(f"\nThe cores were {1 - idle / ticks:.1%} busy for {options.seconds:g} s.")
        if options.logs:
            fleet.keep_files("saturation-", options.logs)
        problems = fleet.problems() + [f"{failovers} needless failovers"] * bool(failovers)
        problems += [f"clients were closed {closed} times"] * bool(closed)
        return "; ".join(problems) or 0


if __name__ == "__main__":
    sys.exit(main())
