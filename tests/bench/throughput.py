#!/usr/bin/python3
"""Requests per second for Redoubt, Redis and Valkey side by side, as a Markdown table.

Each server has one core and the load has another. The servers take turns, round after round, so
that a slow moment of the machine hits them alike; each figure is the median of the rounds.
"""

import argparse
import hashlib
import re
import statistics
from typing import NamedTuple

import rig

MILLION = 1_000_000
STRINGS = "SET key:{next} val:{any}"
SCRIPT = "return redis.call('GET', KEYS[1])"


class Case(NamedTuple):
    name: str
    pattern: str
    pipeline: int = 16
    fill: str = STRINGS
    keys: int = MILLION
    setup: str = ""
    connections: int = rig.CONNECTIONS


GET, SET = "GET key:{key}", "SET key:{key} val:{any}"
SCORES = "ZADD board {any} mem:{next}"
CASES = [
    *(Case(pattern[:3], pattern, depth) for depth in (1, 16, 64) for pattern in (GET, SET)),
    Case("EVALSHA", f"EVALSHA {hashlib.sha1(SCRIPT.encode()).hexdigest()} 1 key:{{key}}"),
    Case("GET, 15,000 connections", GET, 1, connections=15_000),
    Case("SET with a replica", SET, setup="replica"),
    Case("SET with AOF everysec", SET, setup="aof"),
    Case("INCR", "INCR num:{key}", fill="INCR num:{next}"),
    Case("HSET", "HSET map:{tens} fld:{unit} val:{any}", fill="HSET map:{tens} fld:{unit} {next}"),
    Case("LPUSH/RPOP", "LPUSH jobs job:{any};RPOP jobs", fill="LPUSH jobs job:{next}"),
    Case("LRANGE of 100", "LRANGE jobs 0 99", fill="LPUSH jobs job:{next}"),
    Case("ZADD", "ZADD board {any} mem:{key}", fill=SCORES),
    Case("ZRANGE of 100", "ZRANGE board 50000 50099", fill=SCORES),
    Case("XADD", "XADD log MAXLEN ~ 1000000 * field val:{any}", fill="XADD log * field val:{next}"),
    Case("GET of 1 KB", GET, 16, "SET key:{next} {1000}", 100_000),
    Case("SET of 1 KB", "SET key:{key} {1000}", 16, "SET key:{next} {1000}", 100_000),
    Case("GET of 100 KB", GET, 1, "SET key:{next} {100000}", 1000),
    Case("SET of 100 KB", "SET key:{key} {100000}", 1, "SET key:{next} {100000}", 1000),
]


def prepare(fleet, name, case):
    server = rig.start(fleet, name, maxclients=16_000, appendonly=case.setup == "aof",
                       auto_aof_rewrite_percentage=0)
    if case.setup == "replica":
        replica = rig.start(fleet, name, prefix=rig.ON_LOAD_CORE,
                            replicaof=(server.host, server.port))
        # A replica that falls behind must not be dropped, or its master would look faster.
        server("CONFIG", "SET", "client-output-buffer-limit", "replica 0 0 0")
        rig.wait_until(lambda: replica.info()["master_link_status"] == "up", "the replica")
    rig.fill(server, case.fill, case.keys)
    return server


def measure(servers, case, options):
    rates = {name: [] for name in servers}
    for _ in range(options.rounds):
        for name, server in servers.items():
            if case.pattern.startswith("EVALSHA"):
                server("SCRIPT", "LOAD", SCRIPT)
            rates[name].append(rig.load(server, case.pattern, case.keys, options.seconds,
                                        case.pipeline, case.connections)["rate"])
            if case.setup == "replica":
                with server.connect() as connection:
                    assert connection.pipeline([("SET", "mark", 1), ("WAIT", 1, 0)])[1] == 1
    return {name: statistics.median(rounds) for name, rounds in rates.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", default="", help="a regular expression for case names")
    parser.add_argument("--seconds", type=float, default=2)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--backends", nargs="+", default=["uring", "epoll"])
    options = parser.parse_args()

    groups = {}
    for case in CASES:
        if re.search(options.only, f"{case.name} {case.pipeline}"):
            groups.setdefault((case.fill, case.setup), []).append(case)
    rig.print_header("Work", "Pipeline", "Redis", "Valkey",
                     *(f"Redoubt, {backend}" for backend in options.backends))
    for cases in groups.values():
        with rig.Fleet() as fleet:
            servers = {name: prepare(fleet, name, cases[0])
                       for name in (*rig.PEERS, *options.backends)}
            for case in cases:
                rates = measure(servers, case, options)
                best_peer = max(rates[peer] for peer in rig.PEERS)
                rig.print_row(case.name, case.pipeline,
                              *(f"{rates[peer] / 1000:,.0f}k" for peer in rig.PEERS),
                              *(f"{rates[name] / 1000:,.0f}k (**{rates[name] / best_peer:.2f}×**)"
                                for name in options.backends))


if __name__ == "__main__":
    main()
