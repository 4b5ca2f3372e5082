#!/usr/bin/python3
"""Snapshots, loading and a full sync for Redoubt and its peers side by side, as Markdown tables.

Each figure is the median of the rounds. Peak memory is the proportional set size of the server
and its child, so that shared pages count once. A stall is the longest wait for a PING.
"""

import argparse
import re
import statistics
import threading
import time
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

import rig

SERVERS = ("auto", *rig.PEERS)
PATIENCE = 600
# About a kilobyte with its key. The random digits keep it from compressing to nothing.
VALUE = "{any}{68}" * 12
UNITS = {"time": "{:.2f} s", "peak memory": "{:.0f} MB", "longest stall": "{:.0f} ms"}


def megabytes_used(pid, shares=False):
    try:
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        # To count shared pages the kernel walks them all, which holds the server up.
        file, field = ("smaps_rollup", "Pss") if children or shares else ("status", "VmRSS")
        own = re.search(rf"^{field}:\s+(\d+)", Path(f"/proc/{pid}/{file}").read_text(), re.M)
    except OSError:
        return 0
    return (int(own[1]) / 1024 if own else 0) + sum(megabytes_used(each, True) for each in children)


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
        while not self._over.wait(0.2):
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


def idle(options):
    """Nothing but the PINGs goes on meanwhile."""
    samples = defaultdict(list)
    with rig.Fleet() as fleet:
        # Unpinned, so that a child or a thread can use the second core.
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


@contextmanager
def overwrites(server, keys):
    """Runs SET at full rate, and gives a list that gets the rate of each half second."""
    rates, over = [], threading.Event()

    def run():
        while not over.is_set():
            rates.append(rig.load(server, f"SET key:{{key}} {VALUE}", keys, seconds=0.5,
                                  pipeline=16, connections=8, prefix=())["rate"])

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield rates
    finally:
        over.set()
        thread.join()


def save_under_writes(server, keys):
    at_rest = megabytes_used(server.pid)
    with overwrites(server, keys), Watch(server) as before:
        time.sleep(2)
    with overwrites(server, keys) as rates:
        figures = save(None, None, server, keys)
    return {"time": figures["time"], "peak memory / data": figures["peak memory"] / at_rest,
            "longest stall": figures["longest stall"],
            "longest stall without a save": before.figures["longest stall"],
            "thousand writes a second": statistics.mean(rates) / 1000}


def script_stall(server):
    """Of a script that writes to the hash without naming it, just after the save has begun."""
    with server.connect(timeout=PATIENCE) as client:
        client("BGSAVE")
        sent = time.monotonic()
        client("EVAL", "return redis.call('HSET', 'huge', 'field', 'value')", 0)
        waited = time.monotonic() - sent
    await_field(server, "persistence", "rdb_bgsave_in_progress", 0)
    return waited * 1000


def writes(options):
    """BGSAVE while every key is overwritten, first without and then with one huge hash."""
    keys = options.megabytes * 1000
    columns = {"Redoubt": ("auto", {}), "Redoubt, `fork`": ("auto", {"snapshot_mode": "fork"}),
               **{rig.title(peer): (peer, {}) for peer in rig.PEERS}}
    samples = defaultdict(lambda: defaultdict(list))
    for column, (name, directives) in columns.items():
        # One server at a time, since a fork may need twice the data.
        with rig.Fleet() as fleet:
            server = rig.start(fleet, name, prefix=(), **directives)
            rig.fill(server, f"SET key:{{next}} {VALUE}", keys)
            for case in ("Strings", "With the hash"):
                if case != "Strings":
                    rig.fill(server, "HSET huge field:{next} val:{any}", options.fields)
                for _ in range(options.rounds):
                    for figure, value in save_under_writes(server, keys).items():
                        samples[case, figure][column].append(value)
            samples[case, "stall of a script that writes to it"][column] = [
                script_stall(server) for _ in range(options.rounds)]
            server.kill()

    rig.print_header("", *columns)
    for (case, figure), values in samples.items():
        unit = "{:.0f} ms" if "stall" in figure else UNITS.get(figure, "{:.2f}")
        rig.print_row(f"{case}, {figure}",
                      *(unit.format(statistics.median(values[column])) for column in columns))


def main():
    parts = {part.__name__: part for part in (idle, writes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", choices=parts)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--keys", type=int, default=5_000_000, help="for idle")
    parser.add_argument("--pattern", default=rig.STRINGS, help="for idle; see workload.h")
    parser.add_argument("--megabytes", type=int, default=2000, help="for writes")
    parser.add_argument("--fields", type=int, default=5_000_000, help="for writes")
    options = parser.parse_args()
    for name, part in parts.items():
        if options.only in (None, name):
            part(options)
            print()


if __name__ == "__main__":
    main()
