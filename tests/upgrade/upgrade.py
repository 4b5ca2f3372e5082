#!/usr/bin/python3
"""Upgrades a running `sync` group from a release to this build, one process at a time.

Three nodes and three sentinels start as the release, which is built from git once and kept. Clients
write throughout, and halfway the master is killed. No acknowledged write may be lost, and every
sentinel must keep its id. After each step a client tries commands that the release lacks, which
must not stop any replica. A run that fails keeps its logs.
"""

import argparse
import contextlib
import shutil
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "integration"))

from harness import Fleet, ReplyError, redoubt_binary, wait_until  # noqa: E402
from harness.binaries import ROOT  # noqa: E402
from harness.group import Group  # noqa: E402
from harness.writer import Writer  # noqa: E402
from storage import rdb  # noqa: E402
from storage.sample import FAR_FUTURE  # noqa: E402

RELEASE = "d910336"
PROGRAMS = ("redoubt-node", "redoubt-sentinel")
CACHE = Path.home() / ".cache" / "redoubt" / "releases"
WRITERS = 4
# "s" is a sentinel's turn, and "n" a node's. Under the last, both kinds are mixed at the kill.
ORDERS = {"sentinels-first": "sssnnn", "nodes-first": "nnnsss", "by-turns": "snsnsn"}


def build_release(revision):
    """Returns the folder of its programs."""
    commit = subprocess.check_output(["git", "rev-parse", "--verify", f"{revision}^{{commit}}"],
                                     cwd=ROOT, text=True).strip()
    programs = CACHE / commit
    if programs.exists():
        return programs
    print(f"Building {revision} into {programs}", flush=True)
    CACHE.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=CACHE) as source:
        for argv in (["git", "-C", ROOT, "archive", "--output", f"{source}/tree.tar", commit],
                     ["tar", "-xf", "tree.tar"],
                     ["deploy/install-packages", "build"],  # A release may need other packages.
                     ["cmake", "--preset", "release", "-DREDOUBT_TESTS=OFF"],
                     ["cmake", "--build", "--preset", "release", "--target", *PROGRAMS]):
            subprocess.run(argv, cwd=source, check=True)
        shutil.move(Path(source, "build", "bin"), programs)  # Last, so that it is whole or absent.
    return programs


def wait_for_health(group, writers):
    """As docs/operations.md tells the operator to."""
    group.wait_healthy()
    wait_until(lambda: group.ctl("status").returncode == 0, "redoubtctl status to exit with 0",
               interval=0.1)
    for writer in writers:
        writer.wait_for_writes(on=group.master())


def try_new_commands(group, release, step):
    """Field expiry must be refused while any node is of the release, and work afterwards."""
    master = group.master()
    upgraded = [node for node in group.nodes if Path(node.argv[0]).parent != release]
    key = f"hash{step}"
    with master.connect() as client:
        client("HSET", key, "a", 1, "b", 2)
        if master in upgraded:
            assert client("HSETEX", key, "KEEPTTL", "FIELDS", 1, "c", 3) == 1
            assert client("HGETDEL", key, "FIELDS", 1, "b") == [b"2"]
            client("RESTORE", f"restored{step}", 0, rdb.payload(b"\0\1v", version=80))
        timed = rdb.payload(b"\x16\1\1f\1v" + FAR_FUTURE.to_bytes(8, "little"), version=80)
        commands = [("HEXPIRE", key, 1000, "FIELDS", 1, "a"), ("RESTORE", f"timed{step}", 0, timed),
                    ("HSETEX", key, "EX", 1000, "FIELDS", 1, "d", 4),
                    ("HGETEX", key, "EX", 1000, "FIELDS", 1, "a")]
        if len(upgraded) < len(group.nodes):
            replies = client.pipeline(commands)
            assert all(isinstance(reply, ReplyError) for reply in replies), replies
        elif all(Path(sentinel.argv[0]).parent != release for sentinel in group.sentinels):
            wait_until(lambda: client(*commands[0]) == [1], "the group to allow field expiry")
            for command in commands[1:]:
                client(*command)


def replace_master(group, writers):
    """It comes back as the version that it was."""
    master = group.master()
    print(f"  kill {master}, the master", flush=True)
    master.kill()
    successor = group.master(other_than=master)
    for writer in writers:
        writer.wait_for_writes(on=successor)
    master.start()
    wait_for_health(group, writers)


def upgrade(fleet, release, order):
    group = Group(fleet, durability="sync", down_after=1500, appendonly=True)
    waiting = {"n": list(group.nodes), "s": list(group.sentinels)}
    for server in group.nodes + group.sentinels:
        server.argv[0] = str(release / Path(server.argv[0]).name)
    group.start()
    ids = [sentinel("SENTINEL", "MYID") for sentinel in group.sentinels]

    with contextlib.ExitStack() as load:
        writers = [load.enter_context(Writer(group, key=f"written{number}"))
                   for number in range(WRITERS)]
        for step, kind in enumerate(order):
            if step == len(order) // 2:
                replace_master(group, writers)
            master = group.master()
            server = min(waiting[kind], key=lambda each: each is master)  # The master goes last.
            waiting[kind].remove(server)
            print(f"  upgrade {server}", flush=True)
            assert server.stop() == 0, f"{server} did not shut down cleanly"
            server.argv[0] = str(redoubt_binary(Path(server.argv[0]).name))
            server.start()
            wait_for_health(group, writers)
            try_new_commands(group, release, step)
        group.switch_over()
        wait_for_health(group, writers)

    lost = [write for writer in writers for write in writer.lost()]
    assert not lost, f"{len(lost)} acknowledged writes are lost, such as {lost[0]}"
    assert [sentinel("SENTINEL", "MYID") for sentinel in group.sentinels] == ids, \
        "a sentinel has another id"
    wait_until(lambda: len({node("DEBUG", "DIGEST") for node in group.nodes}) == 1,
               "the nodes to hold the same data")
    assert not fleet.problems(), fleet.problems()
    print(f"  {sum(len(writer.acknowledged) for writer in writers)} writes, none lost", flush=True)


def run(release, order):
    print(order, flush=True)
    with Fleet() as fleet:
        try:
            upgrade(fleet, release, ORDERS[order])
        except Exception:
            traceback.print_exc()
            print(f"{order} FAILED; its logs are in {fleet.keep_files('redoubt-upgrade-')}")
            return False
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--release", default=RELEASE, metavar="COMMIT", help="default: %(default)s")
    source.add_argument("--programs", type=Path, metavar="DIR", help="the release, already built")
    parser.add_argument("--orders", nargs="+", choices=ORDERS, default=list(ORDERS))
    options = parser.parse_args()
    try:
        release = (options.programs or build_release(options.release)).resolve()
    except subprocess.CalledProcessError as error:
        sys.exit(f"Cannot build {options.release}; a shallow clone may lack it. {error}")
    for name in PROGRAMS:
        if not (release / name).exists():
            sys.exit(f"{release} has no {name}")
    return 0 if all([run(release, order) for order in options.orders]) else 1


if __name__ == "__main__":
    sys.exit(main())
