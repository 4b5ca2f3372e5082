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
from chart import draw_ratios
from harness.tls import Authority
from rig import GET, MILLION, SET, STRINGS

SCRIPT = "return redis.call('GET', KEYS[1])"


class Case(NamedTuple):
    name: str
    pattern: str
    pipeline: int = 16
    fill: str = STRINGS
    keys: int = MILLION
    setup: str = ""
    connections: int = rig.CONNECTIONS
    subscribers: int = 0


SCORES = "ZADD board {any} mem:{next}"
CASES = [
    *(Case(pattern[:3], pattern, depth) for depth in (1, 16, 64) for pattern in (GET, SET)),
    Case("MGET of 20", "MGET" + " key:{each}" * 20, 1),
    Case("MSET of 20", "MSET" + " key:{each} val:{any}" * 20, 1),
    Case("EVALSHA", f"EVALSHA {hashlib.sha1(SCRIPT.encode()).hexdigest()} 1 key:{{key}}"),
    Case("PUBLISH to 100", "PUBLISH news val:{any}", 1, subscribers=100),
    Case("PUBLISH to 100", "PUBLISH news val:{any}", subscribers=100),
    Case("GET, 15,000 connections", GET, 1, connections=15_000),
    Case("SET, 15,000 connections", SET, 1, connections=15_000),
    *(Case(f"{pattern[:3]} over TLS", pattern, depth, setup="tls")
      for depth in (1, 16) for pattern in (GET, SET)),
    Case("GET, ten million keys", GET, keys=10 * MILLION),
    Case("SET, ten million keys", SET, keys=10 * MILLION),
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


def prepare(fleet, name, case, authority):
    server = rig.start(fleet, name, maxclients=16_000, appendonly=case.setup == "aof",
                       auto_aof_rewrite_percentage=0, tcp_backlog=4096, start=False)
    server.certificates = authority and authority.ca.parent
    (authority.secure(server) if authority else server).start()
    if case.setup == "replica":
        replica = rig.start(fleet, name, prefix=rig.ON_LOAD_CORE,
                            replicaof=(server.host, server.port))
        # A replica that falls behind must not be dropped, or its master would look faster.
        server("CONFIG", "SET", "client-output-buffer-limit", "replica 0 0 0")
        rig.wait_until(lambda: replica.info()["master_link_status"] == "up", "the replica")
    rig.fill(server, case.fill, case.keys, tls=server.certificates)
    return server


def measure(servers, case, options):
    rates = {name: [] for name in servers}
    for _ in range(options.rounds):
        for name, server in servers.items():
            if case.pattern.startswith("EVALSHA"):
                server("SCRIPT", "LOAD", SCRIPT)
            rates[name].append(rig.load(
                server, case.pattern, case.keys, options.seconds, case.pipeline, case.connections,
                subscribers=case.subscribers, tls=server.certificates)["rate"])
            rig.wait_until(lambda: server.info("clients")["connected_clients"] == 1,
                           "the load's connections to close")
            if case.setup == "replica":
                with server.connect() as connection:
                    assert connection.pipeline([("SET", "mark", 1), ("WAIT", 1, 0)])[1] == 1
    return {name: statistics.median(rounds) for name, rounds in rates.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", default="", help="a regular expression for case names")
    parser.add_argument("--seconds", type=float, default=2)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--keys", type=int, default=MILLION,
                        help="for the cases that have a million")
    parser.add_argument("--backends", nargs="+", default=["uring", "epoll"])
    parser.add_argument("--chart", metavar="FILE", help="also draw the ratios, as SVG")
    options = parser.parse_args()

    groups = {}
    for case in CASES:
        if re.search(options.only, f"{case.name} {case.pipeline}"):
            if case.keys == MILLION:
                case = case._replace(keys=options.keys)
            groups.setdefault((case.fill, case.keys, case.setup), []).append(case)
    names = (*rig.PEERS, *options.backends)
    rig.print_header("Work", "Pipeline", *map(rig.title, names))
    ratios = {}
    for cases in groups.values():
        with rig.Fleet() as fleet:
            authority = Authority(fleet.directory) if cases[0].setup == "tls" else None
            servers = {name: prepare(fleet, name, cases[0], authority) for name in names}
            for case in cases:
                rates = measure(servers, case, options)
                rig.print_row(case.name, case.pipeline, *rig.rate_cells(rates))
                label = case.name + (f", pipeline {case.pipeline}" if case.pipeline > 1 else "")
                ratios[label] = rig.ratios(rates)
    if options.chart:
        draw_ratios(options.chart, ratios)


if __name__ == "__main__":
    main()
