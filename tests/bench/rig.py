"""What the benchmarks share: servers on one core, load on the other, and tables of ratios."""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "integration"))

from harness import Fleet, redoubt_binary, wait_until  # noqa: E402

__all__ = ["Fleet", "wait_until"]

PEER_TITLES = {"redis": "Redis", "valkey": "Valkey 8", "valkey9": "Valkey 9"}
PEERS = tuple(PEER_TITLES)
CONNECTIONS = 50
MILLION = 1_000_000
STRINGS = "SET key:{next} val:{any}"
GET, SET = "GET key:{key}", "SET key:{key} val:{any}"
_CORES = sorted(os.sched_getaffinity(0))
ON_SERVER_CORE = ("taskset", "-c", str(_CORES[0]))
ON_LOAD_CORE = ("taskset", "-c", str(_CORES[-1]))


def start(fleet, name, **directives):
    """`name` is a peer's, or one of Redoubt's socket back ends: "uring" or "epoll"."""
    directives.setdefault("prefix", ON_SERVER_CORE)
    if name in PEERS:
        return fleet.peer(name, **directives)
    return fleet.node(io_backend=name, **directives)


def load(server, pattern, keys, seconds, pipeline, connections=CONNECTIONS, prefix=ON_LOAD_CORE,
         **options):
    """Runs redoubt-load; load.cc has the options. Adds "rate" to its report."""
    argv = [*prefix, redoubt_binary("redoubt-load"), server.port, pattern, connections,
            pipeline, keys, seconds]
    argv += [word for name, value in options.items() if value for word in (f"--{name}", value)]
    report = json.loads(subprocess.check_output([str(word) for word in argv]))
    return {**report, "rate": report["requests"] / report["seconds"]}


def fill(server, pattern, count, **options):
    """Sends a pattern with {next} `count` times, in order."""
    report = load(server, pattern, count, seconds=600, pipeline=1000, connections=1, **options)
    assert report["requests"] == count, f"{server} took only {report['requests']} of {count}"


def move_threads_to_load_core(server, name):
    for task in Path(f"/proc/{server.pid}/task").iterdir():
        if (task / "comm").read_text().strip() == name:
            os.sched_setaffinity(int(task.name), {_CORES[-1]})


def anonymous_bytes(server):
    status = Path(f"/proc/{server.pid}/smaps_rollup").read_text()
    return int(status.split("Anonymous:")[1].split()[0]) * 1024


def resident_bytes(server):
    """Without what the allocator keeps of freed memory for a few seconds."""
    server("MEMORY", "PURGE")
    return anonymous_bytes(server)


def run_parts(description, *parts):
    """Runs the functions that the command line names, or all."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("only", nargs="?", choices=[part.__name__ for part in parts])
    only = parser.parse_args().only
    for part in parts:
        if only in (None, part.__name__):
            part()
            print()


def title(name):
    return PEER_TITLES.get(name, f"Redoubt, {name}")


def ratios(rates):
    """Of {name: rate}: those that are not a peer's, over the best peer's."""
    best_peer = max(rates[peer] for peer in PEERS if peer in rates)
    return {name: rate / best_peer for name, rate in rates.items() if name not in PEERS}


def rate_cells(rates):
    ours = ratios(rates)
    return [f"{rate / 1000:,.0f}k" + (f" (**{ours[name]:.2f}×**)" if name in ours else "")
            for name, rate in rates.items()]


def print_row(*cells):
    print("| " + " | ".join(str(cell) for cell in cells) + " |", flush=True)


def print_header(*cells):
    print_row(*cells)
    print("|" + "---|" * len(cells))
