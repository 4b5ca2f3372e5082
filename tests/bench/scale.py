#!/usr/bin/python3
"""How cost grows with the data, and how long a mass expiry stalls a client."""

import re
import statistics
import subprocess
import time

import rig
from rig import MILLION

SERVERS = (*rig.PEERS, "uring")
SCORES = "ZADD board {any} mem:{next}"
JOBS = "LPUSH jobs job:{next}"

# Name, documented complexity, how to fill, what to run.
GROWTH = [
    ("HSET", "O(1)", "HSET map fld:{next} val:{any}", "HSET map fld:{key} val:{any}"),
    ("ZADD", "O(log N)", SCORES, "ZADD board {any} mem:{key}"),
    ("ZRANGE of 100", "O(log N + M)", SCORES, "ZRANGE board 50000 50099"),
    ("LPUSH/RPOP", "O(1)", JOBS, "LPUSH jobs job:{any};RPOP jobs"),
    ("LRANGE of 100", "O(S + M)", JOBS, "LRANGE jobs 0 99"),
    ("XADD", "O(1)", "XADD log * field val:{next}", "XADD log MAXLEN ~ COUNT * field val:{any}"),
]


def nanos_per_command(server, fill, pattern, count):
    server("FLUSHALL")
    rig.fill(server, fill, count)
    pattern = pattern.replace("COUNT", str(count))
    return 1e9 / statistics.median(rig.load(server, pattern, count, 0.5, 16)["rate"]
                                   for _ in range(3))


def growth():
    rig.print_header("Command", "Complexity", "ns at 100,000", "ns at 1,000,000", "Growth")
    with rig.Fleet() as fleet:
        server = rig.start(fleet, "uring")
        for name, complexity, fill, pattern in GROWTH:
            small, large = (nanos_per_command(server, fill, pattern, count)
                            for count in (100_000, MILLION))
            rig.print_row(name, complexity, f"{small:.0f}", f"{large:.0f}", f"{large / small:.2f}×")


def instructions_per_command(fill, pattern, count):
    """Callgrind's count, which unlike time does not depend on what fits in the caches."""
    with rig.Fleet() as fleet:
        profile = fleet.directory / "profile"
        server = rig.start(fleet, "epoll", prefix=(
            "valgrind", "--tool=callgrind", "--instr-atstart=no", "--collect-atstart=no",
            "--toggle-collect=redoubt::Dispatcher::Execute*", f"--callgrind-out-file={profile}"))
        rig.fill(server, fill, count)
        subprocess.run(["callgrind_control", "--instr=on", str(server.pid)], check=True,
                       capture_output=True)
        requests = rig.load(server, pattern, count, 1, 16)["requests"]
        server.stop()
        return int(re.search(r"^totals: (\d+)", profile.read_text(), re.M)[1]) / requests


def instructions():
    rig.print_header("Command", "Instructions at 100,000", "Instructions at 1,000,000", "Growth")
    for name, _, fill, pattern in GROWTH[:2]:
        small, large = (instructions_per_command(fill, pattern, count)
                        for count in (100_000, MILLION))
        rig.print_row(name, f"{small:.0f}", f"{large:.0f}", f"{large / small:.2f}×")


def expiry():
    rig.print_header("A million keys expire at once", "Gone after, s", "Longest wait, ms")
    for name in SERVERS:
        with rig.Fleet() as fleet:
            server = rig.start(fleet, name)
            deadline = time.time() + 4
            rig.fill(server, f"SET key:{{next}} val:{{any}} PXAT {deadline * 1000:.0f}", MILLION)
            assert time.time() < deadline, "the keys expired before they were all there"
            time.sleep(deadline - time.time())
            longest = 0
            while server("DBSIZE") > 0:
                report = rig.load(server, "PING", 1, 0.25, pipeline=1, connections=1)
                longest = max(longest, report["max_us"])
            rig.print_row(rig.PEER_TITLES.get(name, "Redoubt"),
                          f"{time.time() - deadline:.1f}", f"{longest / 1000:.1f}")


def main():
    rig.run_parts(__doc__, growth, instructions, expiry)


if __name__ == "__main__":
    main()
