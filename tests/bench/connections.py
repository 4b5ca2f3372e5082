#!/usr/bin/python3
"""What idle connections cost, what io-threads take off the reactor, and redis-benchmark's view."""

import contextlib
import csv
import itertools
import resource
import socket
import statistics
import subprocess
import time
from pathlib import Path

import rig
from harness import peer_binary
from harness.tls import Authority
from rig import GET, MILLION, STRINGS

SERVERS = (*rig.PEERS, "uring", "epoll")
SPARE_DESCRIPTORS = 1000
MOST_CONNECTIONS = 60_000
# One source address has about 28,000 ports, and those of a closed connection rest for a minute.
CONNECTIONS_PER_ADDRESS = 10_000


def _rate_kept(crowded, alone, pattern, connections):
    """The two take turns, as the machine's speed drifts."""
    def rate(server):
        return rig.load(server, pattern, 1, 0.3, 1, connections)["rate"]
    return f"{statistics.median(rate(crowded) / rate(alone) for _ in range(5)):.0%}"


def idle():
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limit))
    count = min(limit - SPARE_DESCRIPTORS, MOST_CONNECTIONS)
    rig.print_header(f"With {count:,} idle connections", "Resident bytes each", "PING rate kept",
                     "INFO rate kept")
    for turn, name in enumerate(SERVERS):
        with rig.Fleet() as fleet, contextlib.ExitStack() as sockets:
            server, twin = (rig.start(fleet, name, maxclients=count + 200) for _ in range(2))
            before = rig.resident_bytes(server)
            for number in range(count):
                source = (f"127.0.{turn}.{2 + number // CONNECTIONS_PER_ADDRESS}", 0)
                sock = sockets.enter_context(
                    socket.create_connection((server.host, server.port), source_address=source))
                sock.sendall(b"PING\r\n")
                assert sock.recv(16) == b"+PONG\r\n"
            # Long enough for every server to trim its idle clients' buffers.
            time.sleep(2 + count / 4000)
            each = (rig.resident_bytes(server) - before) / count
            rig.print_row(rig.title(name), f"{each:,.0f}",
                          _rate_kept(server, twin, "PING", rig.CONNECTIONS),
                          _rate_kept(server, twin, "INFO", 1))


def _reactor_nanos(server):
    return int(Path(f"/proc/{server.pid}/task/{server.pid}/schedstat").read_text().split()[0])


def threads():
    """The I/O thread shares the load's core, so the reactor's time is the figure, not the rate."""
    rig.print_header("Reactor's CPU time per GET, ns", "Pipeline", "io-threads 1", "io-threads 2",
                     "Ratio")
    for encrypted in (False, True):
        with rig.Fleet() as fleet:
            tls = encrypted and fleet.directory
            authority = encrypted and Authority(tls)
            servers = [rig.start(fleet, "uring", io_threads=count, start=False) for count in (1, 2)]
            for server in servers:
                (authority.secure(server) if encrypted else server).start()
                rig.move_threads_to_load_core(server, "io")
                rig.fill(server, STRINGS, MILLION, tls=tls)

            def nanos(server, pipeline):
                before = _reactor_nanos(server)
                requests = rig.load(server, GET, MILLION, 0.7, pipeline, tls=tls)["requests"]
                return (_reactor_nanos(server) - before) / requests

            for pipeline in (1, 16):
                rounds = [[nanos(server, pipeline) for server in servers] for _ in range(3)]
                without, with_one = map(statistics.median, zip(*rounds))
                rig.print_row("TLS" if encrypted else "Plain", pipeline, f"{without:,.0f}",
                              f"{with_one:,.0f}", f"{without / with_one:.1f}×")


def _stock_rates(server, command, pipeline):
    """Requests for each second that passed, and for each that the server spent on its core."""
    requests = int(60_000 * pipeline ** 0.75)
    before = _reactor_nanos(server)
    report = subprocess.run(
        [*rig.ON_LOAD_CORE, peer_binary("redis-benchmark"), "-p", str(server.port), "--csv",
         "-t", command, "-r", str(MILLION), "-d", "16", "-P", str(pipeline), "-n", str(requests)],
        check=True, capture_output=True, text=True)
    spent = (_reactor_nanos(server) - before) / 1e9
    return float(next(csv.DictReader(report.stdout.splitlines()))["rps"]), requests / spent


def stock():
    tables = {"Requests a second": [], "Requests a second of server CPU": []}
    with rig.Fleet() as fleet:
        servers = [rig.start(fleet, name) for name in SERVERS]
        for server in servers:
            rig.fill(server, STRINGS, MILLION)
        for pipeline, command in itertools.product((1, 16, 64), ("GET", "SET")):
            rounds = [[_stock_rates(server, command, pipeline) for server in servers]
                      for _ in range(3)]
            for figure, rows in enumerate(tables.values()):
                rates = {name: statistics.median(run[figure] for run in runs)
                         for name, runs in zip(SERVERS, zip(*rounds))}
                rows.append((command, pipeline, *rig.rate_cells(rates)))
    for title, rows in tables.items():
        rig.print_header(title, "Pipeline", *map(rig.title, SERVERS))
        for row in rows:
            rig.print_row(*row)
        print()


if __name__ == "__main__":
    rig.run_parts(__doc__, idle, threads, stock)
