#!/usr/bin/python3
"""What it costs one ensemble to watch many groups, and how it copes when several fail at once.

The groups that fail have a master and a replica. All run on this machine, where the heartbeats of
200 nodes would overload two cores, so the others have a master alone, unless --nodes says more.
Traffic is the TCP payload on a sentinel's sockets, in and out. A group has failed over once its
replica takes a write and every sentinel names it.
"""

import argparse
import os
import re
import signal
import statistics
import subprocess
import time
from pathlib import Path

from rig import Fleet, print_header, print_row, wait_until

from harness import ReplyError
from harness.cluster import Cluster
from harness.group import record


def cpu_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def tcp_bytes(process):
    sockets = subprocess.check_output(["ss", "-HOtinp"], text=True).splitlines()
    return sum(int(count) for line in sockets if f"pid={process.pid}," in line
               for count in re.findall(r"bytes_(?:acked|received):(\d+)", line))


def resident_megabytes(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(r"VmRSS:\s+(\d+)", status)[1]) / 1024


def add_group(cluster, nodes, down_after):
    group = cluster.add_group(nodes=nodes)
    for node in group.nodes:
        node.start()
    first, sentinel = group.nodes[0], cluster.leader()
    sentinel("SENTINEL", "MONITOR", group.name, first.host, first.port, 2)
    sentinel("SENTINEL", "SET", group.name, "down-after-milliseconds", down_after)
    group.wait_healthy()


def measure_idle(cluster, seconds):
    def sample():
        return [(time.monotonic(), cpu_seconds(each), tcp_bytes(each))
                for each in cluster.sentinels]
    before = sample()
    time.sleep(seconds)
    after = sample()
    leader = cluster.leader()
    print_header("Sentinel", "CPU", "Traffic", "Memory")
    for sentinel, start, end in zip(cluster.sentinels, before, after):
        elapsed, cpu, traffic = (later - earlier for earlier, later in zip(start, end))
        print_row("leader" if sentinel is leader else "follower", f"{cpu / elapsed:.1%}",
                  f"{traffic / elapsed / 1000:.0f} KB/s", f"{resident_megabytes(sentinel):.0f} MB")


def has_taken_over(group, replica):
    try:
        return (all(group.master_named_by(each) is replica for each in group.sentinels)
                and replica("SET", "probe", 1))
    except (OSError, ReplyError):
        return False


def fail_at_once(groups):
    """The time that each took, in ms."""
    waiting = {group: group.replicas()[0] for group in groups}
    masters = [group.master() for group in groups]
    killed_at = time.monotonic()
    for master in masters:
        master.send_signal(signal.SIGKILL)
    outages = []

    def all_serve():
        for group, replica in list(waiting.items()):
            if has_taken_over(group, replica):
                outages.append(1000 * (time.monotonic() - killed_at))
                del waiting[group]
        return not waiting
    wait_until(all_serve, "the failovers", interval=0.005)
    for master in masters:
        master.wait()
        master.start()
    for group in groups:
        group.wait_healthy()
    return outages


def epochs(cluster):
    masters = map(record, cluster.leader()("SENTINEL", "MASTERS"))
    return sum(int(master["config-epoch"]) for master in masters)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", type=int, default=100)
    parser.add_argument("--failing", type=int, default=10)
    parser.add_argument("--nodes", type=int, default=1, help="in each group that does not fail")
    parser.add_argument("--down-after", type=int, default=1000, metavar="MS")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--idle-seconds", type=float, default=10)
    options = parser.parse_args()
    with Fleet() as fleet:
        cluster = Cluster(fleet, shards=options.failing, down_after=options.down_after,
                          cluster_enabled=None).start(create=False)
        # One at a time: all at once would starve each other while they start.
        for _ in range(options.groups - options.failing):
            add_group(cluster, options.nodes, options.down_after)
        before = epochs(cluster)
        measure_idle(cluster, options.idle_seconds)
        outages = [outage for _ in range(options.rounds)
                   for outage in fail_at_once(cluster.groups[:options.failing])]
        print(f"\n{options.failing} of {options.groups} masters killed at once, {options.rounds} "
              f"times: failed over in {statistics.median(outages):.0f} ms (median), "
              f"{max(outages):.0f} ms (worst); "
              f"{epochs(cluster) - before - len(outages)} needless failovers")


if __name__ == "__main__":
    main()
