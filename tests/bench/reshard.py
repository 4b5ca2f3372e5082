#!/usr/bin/python3
"""Moves a million keys to another shard under load, beside `redis-cli --cluster reshard`.

There are two shards of a master and a replica. The first has two million keys, and gives away half
of its slots. The load is redis-benchmark's INCR on all slots. One more client writes only to the
slots that move, and notes how long each write takes, redirections included.
"""

import argparse
import random
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import rig
from harness import peer_binary
from harness.cluster import Cluster
from harness.slots import SLOTS, Follower, redis_cluster, tag_of

MOVED_SLOTS = SLOTS // 4


def redoubt(fleet):
    cluster = Cluster(fleet, shards=2).start()
    argv = cluster.groups[0].ctl_argv("cluster", "move", f"0-{MOVED_SLOTS - 1}", "--to", "shard2")
    return [group.nodes for group in cluster.groups], argv


def redis(fleet, *options):
    shards = redis_cluster(fleet)
    source, target = (shard[0]("CLUSTER", "MYID").decode() for shard in shards)
    return shards, [peer_binary("redis-cli"), "--cluster", "reshard", shards[0][0].address,
                    "--cluster-from", source, "--cluster-to", target,
                    "--cluster-slots", str(MOVED_SLOTS), "--cluster-yes", *options]


CONTENDERS = {
    "Redoubt": redoubt,
    "Redis Cluster": redis,
    "Redis Cluster, `--cluster-pipeline 1000`":
        lambda fleet: redis(fleet, "--cluster-pipeline", "1000"),
}


def fill(master, keys_per_slot):
    with master.connect() as connection:
        for slot in range(2 * MOVED_SLOTS):
            connection("MSET", *(word for n in range(keys_per_slot)
                                 for word in (f"{tag_of(slot)}{n:010}", f"value:{n:010}")))
        assert connection("WAIT", 1, 0) == 1


def probe(node, stop):
    waits, draw = [], random.Random(1)
    with Follower(node) as client:
        while not stop.wait(0.001):
            began = time.monotonic()
            client("SET", f"{tag_of(draw.randrange(MOVED_SLOTS))}{0:010}", "probed")
            waits.append(time.monotonic() - began)
    return waits


def increments(masters):
    """The load's writes that were carried out. It has one counter in each slot."""
    return sum(int(value) for master in masters for value in master.connect().pipeline(
        ("GET", key) for key in master("KEYS", "counter:*")))


def measure(contender, keys, connections):
    keys_per_slot = -(-keys // MOVED_SLOTS)
    with rig.Fleet() as fleet, ThreadPoolExecutor() as threads:
        shards, argv = contender(fleet)
        source, target = (shard[0] for shard in shards)
        fill(source, keys_per_slot)
        load_began = time.monotonic()
        load = fleet.spawn("load", [peer_binary("redis-benchmark"), "--cluster", "-p", source.port,
                                    "-c", connections, "-n", 2**31 - 1, "INCR", "counter:{tag}"])
        rig.wait_until(lambda: target("DBSIZE") > 0, "the load to begin")
        stop = threading.Event()
        prober = threads.submit(probe, source, stop)
        try:
            began = time.monotonic()
            subprocess.run(argv, check=True, stdout=subprocess.DEVNULL, timeout=1800)
            seconds = time.monotonic() - began
        finally:
            stop.set()
        assert load.running(), load.log()[-1000:]
        load.kill()
        load_seconds = time.monotonic() - load_began
        arrived = target("DBSIZE") - len(target("KEYS", "counter:*"))
        assert arrived == keys_per_slot * MOVED_SLOTS, f"{arrived} keys have arrived"
        return arrived, seconds, max(prober.result()), increments([source, target]) / load_seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keys", type=int, default=1_000_000, help="how many to move")
    parser.add_argument("--connections", type=int, default=10, help="of the load")
    options = parser.parse_args()
    rig.print_header("Server", "Keys moved", "Seconds", "Against Redoubt", "Longest wait, ms",
                     "Load, writes a second")
    ours = None
    for name, contender in CONTENDERS.items():
        keys, seconds, wait, rate = measure(contender, options.keys, options.connections)
        ours = ours or seconds
        rig.print_row(name, f"{keys:,}", f"{seconds:.2f}", f"{seconds / ours:.1f}×",
                      f"{wait * 1000:.0f}", f"{rate:,.0f}")


if __name__ == "__main__":
    main()
