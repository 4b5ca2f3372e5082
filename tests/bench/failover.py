#!/usr/bin/python3
"""Outage and lost writes under each fault, for Redoubt, Redis and Valkey side by side.

Three hosts (network namespaces) each run a node and a sentinel, with down-after-milliseconds 500.
One client writes about a thousand times a second and keeps its connection until that fails, or
until a reply takes 100 ms. Lost are the acknowledged writes that the master lacks once the group
has settled. The outage is the longest time between two acknowledged writes that it has.

Most of a case is waiting, so several run at once, each in a network of its own. They take turns at
starting their servers and at the first seconds of their fault, which are the ones that are timed.

With --quick it prints another table, of faults that do not wait for down-after.
"""

import argparse
import contextlib
import multiprocessing
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime
from typing import NamedTuple

import quick_failover
from rig import Fleet, print_header, print_row, wait_until

from harness.group import Group
from harness.hosts import Network, enter_fresh_network, enter_private_network
from harness.writer import Writer

SYSTEMS = {
    "async": ("Redoubt async", {"durability": "async"}),
    "sync": ("Redoubt sync", {"durability": "sync"}),
    "redis": ("Redis", {"flavor": "redis"}),
    "valkey9": ("Valkey 9", {"flavor": "valkey9"}),
}
FAULT_SECONDS = 5
TURN_SECONDS = 2
TURN = multiprocessing.Lock()
SCRIPT = """local function now() local t = redis.call('TIME') return t[1] + t[2] / 1e6 end
            local start = now() while now() < start + 3 do end"""


class Scene(NamedTuple):
    group: Group
    network: Network
    master: object
    host: object  # The master's.
    sentinel: object  # On that host.


# A fault returns a function if there is something to repair after FAULT_SECONDS.

def killed(scene):
    scene.master.kill()


def frozen(scene):
    scene.master.pause()
    return scene.master.resume


def host_killed(scene):
    scene.master.kill()
    scene.sentinel.kill()


def drop(scene, routes):
    rules = contextlib.ExitStack()
    rules.enter_context(scene.network.dropping(routes))
    return rules.close


def cut_off(scene):
    return drop(scene, scene.network.routes_of(scene.host))


def deaf(scene):
    return drop(scene, [(other, scene.host) for other in scene.network.hosts])


def restarted(scene):
    scene.master.kill()
    for file in scene.master.directory.glob("*.rdb"):
        file.unlink()
    scene.master.start()


def switchover(scene):
    wait_until(lambda: scene.sentinel("SENTINEL", "FAILOVER", scene.group.name))


def script(scene):
    with contextlib.suppress(ConnectionError):  # It was deposed meanwhile.
        reply = scene.master.connect().reply("EVAL", SCRIPT, 0)
        assert reply is None or "Script killed" in str(reply), reply  # By a peer's sentinel.


FAULTS = {
    "killed": ("master killed", killed),
    "frozen": ("master frozen for 5 s", frozen),
    "host-killed": ("its host killed, sentinel and all", host_killed),
    "cut-off": ("its host cut off for 5 s", cut_off),
    "deaf": ("its host receives nothing for 5 s", deaf),
    "restarted": ("master restarted empty", restarted),
    "switchover": ("switchover", switchover),
    "script": ("3 s script", script),
}


def sleep_until(moment):
    time.sleep(max(0, moment - time.monotonic()))


def settle(group, writer):
    """Until every running node follows one master, and the client writes to that one."""
    def settled():
        master = group.master()
        roles = [node.info("replication") for node in group.nodes
                 if node.running() and node is not master]
        return (master.running() and writer.acknowledged[-1][2] is master
                and all(role.get("master_host") == master.host
                        and role["master_link_status"] == "up" for role in roles))
    time.sleep(1)  # For a failover that has not shown yet.
    wait_until(settled, "the group to settle", timeout=120, interval=0.2)
    writer.wait_for_writes()


def measure(fault, system, logs):
    """Returns the outage in seconds, the lost writes, and whether the master changed."""
    with Fleet() as fleet, contextlib.ExitStack() as stack:
        with TURN:
            network = stack.enter_context(Network(fleet))
            # The peers' default of three minutes would make one split vote look like a disaster.
            group = Group(fleet, down_after=500, hosts=network.hosts,
                          lines="sentinel failover-timeout {name} 5000\n", **SYSTEMS[system][1])
            for server in group.nodes + group.sentinels:
                server.start()
        group.wait_healthy()
        with Writer(group, timeout=0.1) as writer:
            time.sleep(1)
            with TURN:
                master = group.wait_healthy().master()
                place = group.nodes.index(master)
                began, stamp = time.monotonic(), datetime.now()
                repair = FAULTS[fault][1](
                    Scene(group, network, master, network.hosts[place], group.sentinels[place]))
                sleep_until(began + TURN_SECONDS)
            if repair:
                sleep_until(began + FAULT_SECONDS)
                repair()
            settle(group, writer)
        lost = set(writer.lost())
        writer.acknowledged = [write for write in writer.acknowledged if write not in lost]
        outage = writer.longest_gap(since=began)
        if logs:
            (fleet.directory / "fault.log").write_text(f"{stamp} {fault}: {master}\n")
            fleet.keep_files(f"{fault}-{system}-{outage * 1000:.0f}ms-", logs)
        return outage, len(lost), group.master() is not master


def cell(runs):
    outages, losses, moves = zip(*(run.result() for run in runs))
    text = f"{statistics.median(outages) * 1000:.0f} ms"
    if len(runs) > 1:
        text += f" (max {max(outages) * 1000:.0f})"
    text += f", {max(losses)} lost"
    if not all(moves):
        text += ", no failover" + (f" in {moves.count(False)}" if any(moves) else "")
    return text


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", nargs="+", choices=FAULTS, default=list(FAULTS))
    parser.add_argument("--systems", nargs="+", choices=SYSTEMS, default=list(SYSTEMS))
    parser.add_argument("--runs", type=int, default=1,
                        help="for each cell, which shows the median outage and the worst loss")
    parser.add_argument("--jobs", type=int, default=4, help="cases at once")
    parser.add_argument("--logs", metavar="DIR", help="keep each case's logs there")
    parser.add_argument("--quick", nargs="*", choices=quick_failover.CASES, metavar="CASE",
                        help="the table for down-after 30 s, or some of its rows")
    args = parser.parse_args()
    if not enter_private_network():
        sys.exit("This needs network namespaces (unshare), iproute2 and nftables.")
    with ProcessPoolExecutor(args.jobs, multiprocessing.get_context("fork"),
                             enter_fresh_network) as pool:
        if args.quick is not None:
            return quick_failover.print_table(pool, args.quick or list(quick_failover.CASES),
                                              args.runs, args.systems)
        print_header("Fault", *(SYSTEMS[name][0] for name in args.systems))
        rows = {fault: [[pool.submit(measure, fault, system, args.logs) for _ in range(args.runs)]
                        for system in args.systems] for fault in args.faults}
        for fault, cells in rows.items():
            print_row(FAULTS[fault][0], *map(cell, cells))


if __name__ == "__main__":
    main()
