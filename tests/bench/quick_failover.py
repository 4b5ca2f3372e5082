"""The second table of failover.py: faults that are noticed at once, at a down-after of 30 s.

One group of Redoubt suffers the same fault many times, and is repaired in between. A peer takes its
whole down-after for a crash, so each peer is measured once, side by side with the others.
"""

import contextlib
import statistics
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace
from typing import Callable, NamedTuple

import rig
from harness.group import Group
from harness.hosts import Network
from harness.writer import Writer

DOWN_AFTER = 30_000
PEERS = ("redis", "valkey9")
BALLAST_KEY_BYTES = 10_000


def kill_master(group):
    master = group.master()
    master.kill()
    return master.start


def kill_master_and_leader(group):
    """A peer's sentinels have no standing leader, so the first of them stands in for it."""
    victims = group.master(), group.leader() if group.flavor == "redoubt" else group.sentinels[0]
    for server in victims:
        server.pause()
    for server in victims:
        server.kill()
    return lambda: [server.start() for server in victims]


def freeze_replica(group):
    replica = group.replicas()[0]
    replica.pause()

    def repair():
        replica.resume()
        # A master keeps a replica out for longer after each drop, and a new master starts afresh.
        group.wait_healthy().switch_over()
    return repair


def switch_over(group):
    rig.wait_until(lambda: group.sentinels[0]("SENTINEL", "FAILOVER", group.name))
    return lambda: None


class Case(NamedTuple):
    title: str
    fault: Callable  # Returns what repairs it.
    modes: tuple = ("sync",)
    witness: bool = True
    gigabytes: int = 0
    moves_master: bool = True


CASES = {
    "witness": Case("master killed, a sentinel on its host", kill_master, ("async", "sync")),
    "large": Case("the same, with 2 GB of data", kill_master, ("async", "sync"), gigabytes=2),
    "no-witness": Case("master killed, no witness", kill_master, witness=False),
    "leader": Case("master and leading sentinel killed, no witness", kill_master_and_leader,
                   witness=False),
    "laggard": Case("one of two replicas frozen", freeze_replica, moves_master=False),
    "switchover": Case("switchover", switch_over, ("async", "sync")),
}


def with_own_shared_memory(hosts, stack):
    """The same hosts, but what runs on each sees a /dev/shm that nothing else does."""
    def one(host):
        folder = stack.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm"))
        mount = f'mount --bind {Path(folder)} /dev/shm && exec "$@"'
        return SimpleNamespace(ip=host.ip,
                               prefix=(*host.prefix, "unshare", "--mount", "sh", "-c", mount, "sh"))
    return [one(host) for host in hosts]


def wait_in_step(group):
    """Until every replica has loaded its data, which takes long with gigabytes."""
    rig.wait_until(group.is_healthy, "a healthy group", timeout=300, interval=0.05)


def outage_of(case, group, writer):
    master = group.master()
    began = time.monotonic()
    repair = case.fault(group)
    seen = len(writer.acknowledged)

    def resumed():
        recent = writer.acknowledged[seen:]
        return sum((node is not master) == case.moves_master for _, _, node in recent) >= 50
    rig.wait_until(resumed, "writes to resume", timeout=4 * DOWN_AFTER / 1000, interval=0.05)
    return writer.longest_gap(since=began), repair


def measure(name, system, runs):
    """Returns the outages in seconds, and the number of acknowledged writes that were lost."""
    case = CASES[name]
    options = {"flavor": system} if system in PEERS else {"durability": system}
    with contextlib.ExitStack() as folders, rig.Fleet() as fleet, Network(fleet) as network:
        hosts = with_own_shared_memory(network.hosts, folders)
        apart = None if case.witness else with_own_shared_memory(network.hosts, folders)
        group = Group(fleet, down_after=DOWN_AFTER, hosts=hosts, apart=apart, **options)
        for server in group.nodes + group.sentinels:
            server.start()
        wait_in_step(group)
        for part in range(case.gigabytes * 100):
            group.master()("EVAL", "for i = 1, 1000 do redis.call('SETRANGE', ARGV[1] .. ':' .. i,"
                           " ARGV[2], 'x') end", 0, f"ballast{part}", BALLAST_KEY_BYTES - 1)
        outages, lost = [], 0
        for run in range(runs):
            wait_in_step(group)
            time.sleep(0.1)
            with Writer(group, key=f"written{run}") as writer:
                outage, repair = outage_of(case, group, writer)
            outages.append(outage)
            lost += len(writer.lost())
            if run + 1 < runs or not case.moves_master:
                repair()
        print(f"{name}, {system}: {cell((outages, lost))}", file=sys.stderr)
        return outages, lost


def cell(result):
    if result is None:
        return ""
    outages, lost = result
    worst = f" (max {max(outages) * 1000:.0f})" if len(outages) > 1 else ""
    return f"{statistics.median(outages) * 1000:.0f} ms{worst}, {lost} lost"


def print_table(pool, names, runs, systems):
    """Redoubt's cases run alone, because they are a matter of milliseconds."""
    peers = [name for name in systems if name in PEERS]
    ours = {(name, mode): pool.submit(measure, name, mode, runs).result()
            for name in names for mode in CASES[name].modes if mode in systems}
    # The amount of data changes nothing for a peer, and its replicas never hold a write back. Its
    # switchover loses writes for seconds, which only the first table waits to see.
    theirs = {(name, peer): pool.submit(measure, name, peer, 1) for name in names for peer in peers
              if not CASES[name].gigabytes
              and CASES[name].fault not in (freeze_replica, switch_over)}
    results = {**ours, **{key: future.result() for key, future in theirs.items()}}
    rig.print_header("Fault", "Redoubt async", "Redoubt sync", *map(rig.title, peers))
    for name in names:
        rig.print_row(CASES[name].title,
                      *(cell(results.get((name, each))) for each in ("async", "sync", *peers)))
