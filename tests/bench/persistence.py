#!/usr/bin/python3
"""Saving, loading and a full sync for Redoubt, Redis and Valkey side by side, as a Markdown table.

Each figure is the median of the rounds. Peak memory is the proportional set size of the server
and its child, so that shared pages count once. A stall is the longest wait for a PING.
"""

import argparse
import re
import statistics
import threading
import time
from collections import defaultdict
from pathlib import Path

import rig

SERVERS = ("auto", *rig.PEERS)
PATIENCE = 600
UNITS = {"time": "{:.2f} s", "peak memory": "{:.0f} MB", "longest stall": "{:.0f} ms"}


def megabytes_used(pid):
    try:
        own = re.search(r"^Pss: +(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text(), re.M)
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except OSError:
        return 0
    return (int(own[1]) / 1024 if own else 0) + sum(map(megabytes_used, children))


class Watch:
    """Follows a server for as long as the `with` block runs."""

    def __init__(self, server):
        self.server = server
        self.figures = dict.fromkeys(UNITS, 0)
        self._over = threading.Event()
        self._threads = [threading.Thread(target=task) for task in (self._ping, self._weigh)]

    def __enter__(self):
        self._started = time.monotonic()
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self.figures["time"] = time.monotonic() - self._started
        self._over.set()
        for thread in self._threads:
            thread.join()

    def _raise(self, figure, value):
        self.figures[figure] = max(self.figures[figure], value)

    def _ping(self):
        with rig.wait_until(lambda: self.server.connect(timeout=PATIENCE)) as client:
            while not self._over.wait(0.002):
                sent = time.monotonic()
                client.reply("PING")
                self._raise("longest stall", (time.monotonic() - sent) * 1000)

    def _weigh(self):
        # Seldom, because the kernel walks every page for it.
        while not self._over.wait(0.3):
            self._raise("peak memory", megabytes_used(self.server.pid))
        self._raise("peak memory", megabytes_used(self.server.pid))


def await_field(server, section, field, value):
    rig.wait_until(lambda: server.info(section)[field] == value, field, PATIENCE)


def save(fleet, name, server, keys):
    with Watch(server) as watch:
        server("BGSAVE")
        await_field(server, "persistence", "rdb_bgsave_in_progress", 0)
    assert server.info("persistence")["rdb_last_bgsave_status"] == "ok"
    return watch.figures


def load(fleet, name, server, keys):
    server.kill()
    with Watch(server.start(wait=False)) as watch:
        rig.wait_until(lambda: server("DBSIZE") == keys, "the load", PATIENCE)
    return watch.figures


def full_sync(fleet, name, server, keys):
    """Stall and memory are the master's."""
    replica = rig.start(fleet, name, prefix=rig.ON_LOAD_CORE, repl_diskless_load="swapdb")
    with Watch(server) as watch:
        replica("REPLICAOF", server.host, server.port)
        await_field(replica, "replication", "master_link_status", "up")
    assert replica("DBSIZE") == keys
    replica.kill()
    return watch.figures


STEPS = {"BGSAVE": save, "Load": load, "Full sync": full_sync}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keys", type=int, default=5_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--pattern", default="SET key:{next} val:{any}", help="see workload.h")
    options = parser.parse_args()

    samples = defaultdict(list)
    with rig.Fleet() as fleet:
        # Unpinned, so that a child can use the second core.
        servers = {name: rig.start(fleet, name, prefix=()) for name in SERVERS}
        for server in servers.values():
            rig.fill(server, options.pattern, options.keys)
        for step, run in list(STEPS.items()) * options.rounds:
            for name, server in servers.items():
                for figure, value in run(fleet, name, server, options.keys).items():
                    samples[step, figure, name].append(value)

    rig.print_header("", "Redoubt", *map(rig.title, rig.PEERS), "Best peer / Redoubt")
    for step in STEPS:
        for figure, unit in UNITS.items():
            ours, *peers = (statistics.median(samples[step, figure, name]) for name in SERVERS)
            rig.print_row(f"{step}, {figure}", *map(unit.format, (ours, *peers)),
                          f"{min(peers) / ours:.2f}")


if __name__ == "__main__":
    main()
