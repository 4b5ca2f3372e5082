#!/usr/bin/python3
"""What it costs to have each write on two replicas before its reply, as a Markdown table.

Redoubt's group switches between `async` and `sync`. The peers' clients follow each pipeline of
SETs, or each single SET, with WAIT. The master has one core; replicas and load share another.
"""

import argparse
import statistics

import rig
from harness.group import Group

SET = "SET key:{key} val:{any}"
KEYS = 1_000_000
REPLICAS = 2
UNLIMITED = ("replica", 0, 0, 0)


def start_group(fleet):
    group = Group(fleet, nodes=1, sentinels=1, down_after=10_000, prefix=rig.ON_SERVER_CORE,
                  client_output_buffer_limit=UNLIMITED)
    for _ in range(REPLICAS):
        group.add_node(start=False, prefix=rig.ON_LOAD_CORE)
    return group.start()


def start_peer(fleet, name):
    master = rig.start(fleet, name, client_output_buffer_limit=UNLIMITED)
    for _ in range(REPLICAS):
        rig.start(fleet, name, prefix=rig.ON_LOAD_CORE, replicaof=(master.host, master.port))
    drain(master)
    return master


def drain(master):
    """So that no round pays for the lag that the one before left."""
    with master.connect() as client:
        assert client.pipeline([("SET", "mark", 1), ("WAIT", REPLICAS, 0)])[1] == REPLICAS


def rate(master, depth, seconds, wait=False):
    """SETs per second."""
    pattern = ";".join([SET] * depth + [f"WAIT {REPLICAS} 0"]) if wait else SET
    requests = depth + 1 if wait else depth
    report = rig.load(master, pattern, KEYS, seconds, requests)
    drain(master)
    return report["rate"] * depth / requests


def group_rate(group, durability, depth, seconds):
    master = group.master()
    group.sentinels[0]("SENTINEL", "SET", group.name, "durability", durability)
    rig.wait_until(lambda: master.info()["group_durability"] == durability, durability)
    measured = rate(master, depth, seconds)
    assert master.info()["group_in_sync_replicas"] == REPLICAS, "a replica was dropped"
    return measured


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=2)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--pipelines", type=int, nargs="+", default=[1, 16])
    options = parser.parse_args()
    seconds = options.seconds

    rig.print_header("Server", "Pipeline", "SET, not waiting", "SET, waiting", "Kept")
    with rig.Fleet() as fleet:
        group = start_group(fleet)
        peers = {name: start_peer(fleet, name) for name in rig.PEERS}
        for master in (group.master(), *peers.values()):
            rig.fill(master, "SET key:{next} val:{any}", KEYS)
            drain(master)
        for depth in options.pipelines:
            rounds = {name: [] for name in (*peers, "redoubt")}
            for _ in range(options.rounds):
                for name, master in peers.items():
                    rounds[name].append([rate(master, depth, seconds, wait)
                                         for wait in (False, True)])
                rounds["redoubt"].append([group_rate(group, durability, depth, seconds)
                                          for durability in ("async", "sync")])
            for name, pairs in rounds.items():
                free, waiting = (statistics.median(column) for column in zip(*pairs))
                rig.print_row(rig.PEER_TITLES.get(name, name.title()), depth,
                              f"{free / 1000:,.0f}k",
                              f"{waiting / 1000:,.0f}k", f"{waiting / free:.0%}")


if __name__ == "__main__":
    main()
