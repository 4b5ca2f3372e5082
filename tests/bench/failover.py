#!/usr/bin/python3
"""Outage and lost writes under each fault, for Redoubt, Redis and Valkey side by side.

Three hosts (network namespaces) each run a node and a sentinel, with down-after-milliseconds 500.
One client writes about a thousand times a second and keeps its connection until that fails, or
until a reply takes 100 ms. The outage is its longest wait between two acknowledged writes. Lost are
the acknowledged writes that the master lacks once the group has settled.
"""

import argparse
import statistics
import sys
import time
from typing import NamedTuple

from rig import Fleet, print_header, print_row, wait_until

from harness.group import Group
from harness.hosts import Network, enter_private_network
from harness.writer import Writer

SYSTEMS = {
    "async": ("Redoubt async", {"durability": "async"}),
    "sync": ("Redoubt sync", {"durability": "sync"}),
    "redis": ("Redis", {"flavor": "redis"}),
    "valkey": ("Valkey", {"flavor": "valkey"}),
}
FAULT_SECONDS = 5
SCRIPT = """local function now() local t = redis.call('TIME') return t[1] + t[2] / 1e6 end
            local start = now() while now() < start + 3 do end"""


class Scene(NamedTuple):
    group: Group
    network: Network
    master: object
    host: object  # The master's.
    sentinel: object  # On that host.


def killed(scene):
    scene.master.kill()


def frozen(scene):
    scene.master.pause()
    time.sleep(FAULT_SECONDS)
    scene.master.resume()


def host_killed(scene):
    scene.master.kill()
    scene.sentinel.kill()


def cut_off(scene):
    scene.network.cut_off(scene.host)
    time.sleep(FAULT_SECONDS)
    scene.network.heal()


def restarted(scene):
    scene.master.kill()
    for file in scene.master.directory.glob("*.rdb"):
        file.unlink()
    scene.master.start()


def switchover(scene):
    wait_until(lambda: scene.sentinel("SENTINEL", "FAILOVER", scene.group.name))
    scene.group.master(other_than=scene.master)


def script(scene):
    try:
        scene.master("EVAL", SCRIPT, 0)
    except ConnectionError:
        pass  # It was deposed meanwhile.


FAULTS = {
    "killed": ("master killed", killed),
    "frozen": ("master frozen for 5 s", frozen),
    "host-killed": ("its host killed, sentinel and all", host_killed),
    "cut-off": ("its host cut off for 5 s", cut_off),
    "restarted": ("master restarted empty", restarted),
    "switchover": ("switchover", switchover),
    "script": ("3 s script", script),
}


def settle(group, writer):
    """Until every running node follows one master, and the client writes to that one."""
    def settled():
        master = group.master()
        roles = [node.info("replication") for node in group.nodes
                 if node.running() and node is not master]
        return (master.running() and writer.acknowledged[-1][2] is master
                and all(role.get("master_host") == master.host
                        and role["master_link_status"] == "up" for role in roles))
    time.sleep(2)  # For a failover that has not shown yet.
    wait_until(settled, "the group to settle", timeout=120, interval=0.2)
    writer.wait_for_writes()


def measure(fault, options):
    """Returns the outage in seconds, the lost writes, and whether the master changed."""
    with Fleet() as fleet, Network(fleet) as network:
        # The peers' default of three minutes would make one split vote look like a disaster.
        group = Group(fleet, down_after=500, hosts=network.hosts,
                      lines="sentinel failover-timeout {name} 5000\n", **options).start()
        master = group.master()
        place = group.nodes.index(master)
        with Writer(group, timeout=0.1) as writer:
            time.sleep(1)
            began = time.monotonic()
            fault(Scene(group, network, master, network.hosts[place], group.sentinels[place]))
            settle(group, writer)
        return writer.longest_gap(since=began), len(writer.lost()), group.master() is not master


def cell(fault, options, runs):
    outages, losses, moves = zip(*(measure(fault, options) for _ in range(runs)))
    text = f"{statistics.median(outages) * 1000:.0f} ms"
    if runs > 1:
        text += f" (max {max(outages) * 1000:.0f})"
    return f"{text}, {max(losses)} lost" + ("" if any(moves) else ", no failover")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", nargs="+", choices=FAULTS, default=list(FAULTS))
    parser.add_argument("--systems", nargs="+", choices=SYSTEMS, default=list(SYSTEMS))
    parser.add_argument("--runs", type=int, default=1,
                        help="for each cell, which shows the median outage and the worst loss")
    args = parser.parse_args()
    if not enter_private_network():
        sys.exit("This needs network namespaces (unshare), iproute2 and nftables.")
    print_header("Fault", *(SYSTEMS[name][0] for name in args.systems))
    for title, fault in (FAULTS[name] for name in args.faults):
        print_row(title, *(cell(fault, SYSTEMS[name][1], args.runs) for name in args.systems))


if __name__ == "__main__":
    main()
