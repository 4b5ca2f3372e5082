"""What the benchmarks share: servers on one core, load on the other, and tables of ratios."""

import json
import os
import subprocess
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "integration"))

from harness import Fleet, redoubt_binary, wait_until  # noqa: E402

__all__ = ["Fleet", "wait_until"]

PEERS = ("redis", "valkey")
CONNECTIONS = 50
_CORES = sorted(os.sched_getaffinity(0))
ON_SERVER_CORE = ("taskset", "-c", str(_CORES[0]))
ON_LOAD_CORE = ("taskset", "-c", str(_CORES[-1]))


def start(fleet, name, **directives):
    """`name` is a peer's, or one of Redoubt's socket back ends: "uring" or "epoll"."""
    directives.setdefault("prefix", ON_SERVER_CORE)
    if name in PEERS:
        return fleet.peer(name, **directives)
    return fleet.node(io_backend=name, **directives)


def load(server, pattern, keys, seconds, pipeline, connections=CONNECTIONS, prefix=ON_LOAD_CORE):
    """Runs redoubt-load; workload.h describes the pattern. Adds "rate" to its report."""
    argv = [*prefix, redoubt_binary("redoubt-load"), server.port, pattern, connections,
            pipeline, keys, seconds]
    report = json.loads(subprocess.check_output([str(word) for word in argv]))
    return {**report, "rate": report["requests"] / report["seconds"]}


def fill(server, pattern, count):
    """Sends a pattern with {next} `count` times, in order."""
    report = load(server, pattern, count, seconds=600, pipeline=1000, connections=1)
    assert report["requests"] == count, f"{server} took only {report['requests']} of {count}"


def print_row(*cells):
    print("| " + " | ".join(str(cell) for cell in cells) + " |", flush=True)


def print_header(*cells):
    print_row(*cells)
    print("|" + "---|" * len(cells))
