"""Real cluster clients, through a rebalance and a master's death.

The programs in applications/ read NODES and PASSWORD from the environment. For N = 1, 2, 3... each
sets {N}:1 and {N}:2 to N in one command, and prints "acknowledged N" or "failed:". They finish when
the file "go-on" appears.
"""

import subprocess
import sys

import pytest

from applications.test_applications import (PASSWORD, PATIENCE, PROGRAMS, acknowledged,
                                            await_progress, finish, kill_master)
from harness import DEADLINE, peer_binary, wait_until
from harness.binaries import go_binary
from harness.cluster import Cluster
from harness.slots import Follower

CLIENTS = {
    "redis-py": lambda _: [sys.executable, PROGRAMS / "redis_py_cluster.py"],
    "go-redis": lambda fleet: [go_binary(PROGRAMS / "go_redis" / "cluster", fleet.directory)],
}


def start_cluster(fleet, spares):
    return Cluster(fleet, shards=3, spares=spares, sentinels=1, durability="sync",
                   password=PASSWORD).start()


def tool(name, node, *args):
    return [str(word) for word in (peer_binary(name), "-p", node.port, "-a", PASSWORD, *args)]


def replace_master(cluster):
    """Not the first: Debian's redis-py does not outlive that one, with Redis either."""
    successor = kill_master(cluster.groups[1])
    line = f"{successor.address}@{successor.control_port} master "
    for node in cluster.nodes[:6]:
        if node.running():
            wait_until(lambda: line in node("CLUSTER", "NODES").decode().replace("myself,", ""))


@pytest.mark.parametrize("name", CLIENTS)
def test_a_client_follows_a_rebalance_and_a_failover(fleet, name):
    cluster = start_cluster(fleet, spares=1)
    first = cluster.nodes[0]
    program = fleet.spawn(name, CLIENTS[name](fleet), env={
        "NODES": ",".join(node.address for node in cluster.nodes[:6]), "PASSWORD": PASSWORD})
    await_progress(program, 50)
    cluster.run("add-shard", "shard4")
    await_progress(program, 50)
    assert "failed:" not in program.log()
    replace_master(cluster)
    # go-redis asks for the map again only when its copy is ten seconds old.
    await_progress(program, 50)
    wait_until(lambda: program.log().rpartition("failed:")[2].count("acknowledged") >= 50,
               f"{program} to find the new master", PATIENCE, interval=0.05)
    finish(program)
    with Follower(first) as client:
        for number in acknowledged(program):
            assert client("MGET", f"{{{number}}}:1", f"{{{number}}}:2") == [b"%d" % number] * 2


def test_redis_cli_and_redis_benchmark_follow_a_rebalance_and_a_failover(fleet):
    cluster = start_cluster(fleet, spares=0)
    first = cluster.nodes[0]
    benchmark = tool("redis-benchmark", first, "--cluster", "-c", 3, "-t", "set,get,mset", "--csv")

    def cli(*args, lines=()):
        return subprocess.run(tool("redis-cli", first, "--no-auth-warning", *args), text=True,
                              input="".join(line + "\n" for line in lines), capture_output=True,
                              check=True, timeout=DEADLINE).stdout

    def count_up(to):
        replies = cli("-c", lines=[f"INCR n{key}" for key in range(100)]).splitlines()
        assert [line for line in replies if not line.startswith("-> Redirected")] == [str(to)] * 100

    def await_round():
        first("CONFIG", "RESETSTAT")
        wait_until(lambda: {"cmdstat_get", "cmdstat_mset"} <= set(first.info("commandstats")))

    cluster.run("move", "0-2999", "--to", "shard2")
    count_up(1)
    load = fleet.spawn("benchmark", [*benchmark, "-n", 300, "-l"])
    await_round()
    cluster.run("rebalance", "--no-wait")
    count_up(2)
    cluster.wait_settled()
    await_round()
    assert load.running()
    load.kill()
    count_up(3)
    assert "All 16384 slots covered" in cli("--cluster", "check", first.address)

    # Neither tool outlives a connection, with Redis either.
    replace_master(cluster)
    count_up(4)
    assert fleet.spawn("benchmark", [*benchmark, "-n", 300]).wait() == 0
