#!/usr/bin/python3
"""redoubt-proxy beside HAProxy in TCP mode with one thread, and what an idle connection costs.

The proxy under test shares one core with the load, and the master has the other. They take turns,
and each rate is the median of the rounds. The master has no replica, but it writes the receipts.
"""

import contextlib
import resource
import shutil
import socket
import statistics
import time
from pathlib import Path

import rig
from harness import Server
from harness.group import Group
from rig import GET, SET, STRINGS

KEYS = 100_000
ROUNDS = 5
SECONDS = 2
IDLE_CONNECTIONS = 5000
HAPROXY_CONFIG = """
global
  nbthread 1
  maxconn 1000
defaults
  mode tcp
  timeout connect 5s
  timeout client 1h
  timeout server 1h
listen master
  bind 127.0.0.1:{port}
  server node {node}
"""


def start_group(fleet, **directives):
    return Group(fleet, nodes=1, sentinels=1, down_after=10000, prefix=rig.ON_SERVER_CORE,
                 **directives).start()


def start_haproxy(fleet, node):
    port, config = fleet.free_port(), fleet.directory / "haproxy.cfg"
    config.write_text(HAPROXY_CONFIG.format(port=port, node=node.address))
    binary = shutil.which("haproxy") or "/usr/sbin/haproxy"
    (fleet.directory / "haproxy").mkdir()
    haproxy = Server("haproxy", [*rig.ON_LOAD_CORE, binary, "-db", "-f", config],
                     fleet.directory / "haproxy", port)
    fleet.processes.append(haproxy)
    return haproxy.start()


def start_proxy(group, **directives):
    proxy = group.add_proxy(start=False, **directives)
    proxy.argv[:0] = rig.ON_LOAD_CORE
    return proxy.start()


def cpu_nanos(process):
    return sum(int((task / "schedstat").read_text().split()[0])
               for task in Path(f"/proc/{process.pid}/task").iterdir())


def measure(front, node, pattern, pipeline):
    """The rate, and the CPU time that a request took in the proxy and in the node."""
    before = [cpu_nanos(each) for each in (front, node)]
    report = rig.load(front, pattern, KEYS, SECONDS, pipeline)
    return report["rate"], *((cpu_nanos(each) - nanos) / report["requests"]
                             for each, nanos in zip((front, node), before))


def throughput():
    with rig.Fleet() as fleet:
        group = start_group(fleet)
        node = group.master()
        rig.fill(node, STRINGS, KEYS)
        fronts = {"HAProxy": start_haproxy(fleet, node),
                  **{rig.title(name): start_proxy(group, io_backend=name)
                     for name in ("uring", "epoll")}}
        print("A cell has the rate, and the nanoseconds per request in the proxy and the node.\n")
        rig.print_header("Command", "Pipeline", *fronts)
        for pipeline in 1, 16:
            for pattern in GET, SET:
                rounds = [[measure(front, node, pattern, pipeline) for front in fronts.values()]
                          for _ in range(ROUNDS)]
                medians = [[statistics.median(figure) for figure in zip(*runs)]
                           for runs in zip(*rounds)]
                rig.print_row(pattern[:3], pipeline, *(
                    f"{rate / 1000:,.0f}k (**{rate / medians[0][0]:.2f}×**; "
                    f"{own:,.0f}, {nodes:,.0f})"
                    for rate, own, nodes in medians))


def anonymous_bytes(process):
    rollup = Path(f"/proc/{process.pid}/smaps_rollup").read_text()
    return int(rollup.split("Anonymous:")[1].split()[0]) * 1024


def idle():
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limit))
    count = min(limit // 2 - 500, IDLE_CONNECTIONS)
    rig.print_header(f"With {count:,} idle connections", "Resident bytes each, in the proxy")
    for name in "uring", "epoll":
        with rig.Fleet() as fleet, contextlib.ExitStack() as sockets:
            proxy = start_proxy(start_group(fleet), io_backend=name)
            before = anonymous_bytes(proxy)
            for _ in range(count):
                sock = sockets.enter_context(socket.create_connection((proxy.host, proxy.port)))
                sock.sendall(b"SET k v\r\n")
                assert sock.recv(16) == b"+OK\r\n"
            time.sleep(2.5)  # It trims the buffers of clients that have been idle for a second.
            rig.print_row(rig.title(name), f"{(anonymous_bytes(proxy) - before) / count:,.0f}")


if __name__ == "__main__":
    rig.run_parts(__doc__, throughput, idle)
