"""redoubtctl and deploy/quickstart, as an operator uses them."""

import json
import os
import pty
import signal
import socket
import subprocess

import pytest
import redis

from harness import DEADLINE, Connection, redoubt_binary, wait_until
from harness.binaries import ROOT
from harness.group import Group
from harness.ports import free_ports_at


def ctl(*args):
    return subprocess.run([redoubt_binary("redoubtctl"), *args], capture_output=True, text=True)


@pytest.mark.parametrize("name", ["status", "watch", "events", "failover", "set", "forget",
                                  "doctor", "backup", "probe"])
def test_help_has_examples(name):
    assert f"\n  {name} " in ctl("--help").stdout
    shown = ctl(name, "--help")
    assert shown.returncode == 0 and f"Examples:\n  redoubtctl {name}" in shown.stdout


@pytest.mark.parametrize("args, complaint", [
    (["stauts"], "did you mean 'status'"),
    (["set", "mymaster", "durabilty", "sync"], "did you mean 'durability'"),
    (["set", "mymaster", "quorum", "many"], "whole number"),
    (["set", "mymaster", "quorum"], "NAME VALUE"),
    (["--sentinel", "127.0.0.1:x", "status"], "not a port"),
])
def test_bad_usage_is_explained(args, complaint):
    result = ctl(*args)
    assert result.returncode == 2 and complaint in result.stderr


def test_no_sentinel_is_an_exit_code_of_its_own(fleet):
    address = f"127.0.0.1:{fleet.free_port()}"
    result = ctl("--sentinel", address, "status", "--json")
    assert result.returncode == 5 and address in result.stderr
    assert json.loads(result.stdout)["ok"] is False


@pytest.mark.quick
def test_status_tells_health_by_its_exit_code(fleet):
    group = Group(fleet, nodes=2, down_after=1000).start()
    master, replica = group.master(), group.replicas()[0]
    wait_until(lambda: group.ctl("status").returncode == 0)
    text = group.ctl("status").stdout
    assert "mymaster: ok" in text and "3 of 3 up" in text and "\x1b" not in text
    status = group.status()
    assert status["master"]["address"] == master.address and status["epoch"] >= 1
    assert [(each["address"], each["in_sync"]) for each in status["replicas"]] == [
        (replica.address, True)]

    replica.kill()
    wait_until(lambda: not group.status()["replicas"][0]["in_sync"])
    assert group.ctl("status").returncode == 3
    master.kill()
    wait_until(lambda: group.status()["waiting_for"])
    result = group.ctl("status")
    assert result.returncode == 4 and "waiting: " in result.stdout


def test_colour_is_for_terminals(fleet):
    sentinel = fleet.sentinel("")
    ours, theirs = pty.openpty()
    with open(ours, "rb", buffering=0) as screen, open(theirs, "wb") as terminal:
        subprocess.run([redoubt_binary("redoubtctl"), "-s", sentinel.address, "status"],
                       stdout=terminal, env={"TERM": "xterm"})
        assert b"\x1b[1msentinels" in screen.read(4096)


def test_failover_to_a_chosen_node_shows_in_watch_and_events(fleet, group):
    old, target = group.master(), group.replicas()[-1]
    leader = group.leader()
    watch = fleet.spawn("watch", group.ctl_argv("watch", "--json"))
    follow = fleet.spawn("follow", group.ctl_argv("events", "--follow"))
    watch.wait_for_log(old.address)
    follow.wait_for_log("+slave")

    refused = group.ctl("failover", "--to", "127.0.0.1:1")
    assert refused.returncode == 1 and refused.stderr
    done = group.ctl("failover", "--to", target.address, "--json")
    assert done.returncode == 0, done.stderr
    assert (json.loads(done.stdout)["from"], json.loads(done.stdout)["to"]) == (
        old.address, target.address)
    assert target("SET", "k", "v") == "OK"
    steps = json.loads(done.stdout)["steps"]
    assert steps[0]["meaning"].startswith("the master hands its role over")
    assert steps[-1]["meaning"] == f"clients are sent to {target.address}"

    follow.wait_for_log("+switch-master")
    wait_until(lambda: target.address in (json.loads(line)["groups"][0]["master"]["address"]
                                          for line in watch.log().split("\n")[:-1]))
    group.master(other_than=old)
    lines = group.ctl("events", "--json", sentinel=leader).stdout.splitlines()
    switch, = (event for event in map(json.loads, lines) if event["channel"] == "+switch-master")
    assert 0 <= switch["step_ms"] <= switch["elapsed_ms"]
    assert len(group.ctl("events", "--last", 2).stdout.splitlines()) == 2


def test_watch_outlives_its_sentinel_and_events_time_the_silence(fleet):
    group = Group(fleet, nodes=2, down_after=1000).start()
    first, old = group.sentinels[0], group.master()
    watch = fleet.spawn("watch", group.ctl_argv("watch", sentinel=first))
    watch.wait_for_log("3 of 3 up")
    first.kill()
    watch.wait_for_log("2 of 3 up")

    old.pause()
    group.master(other_than=old)
    for sentinel in group.running_sentinels():
        lines = group.ctl("events", "--json", sentinel=sentinel).stdout.splitlines()
        steps = [event for event in map(json.loads, lines) if event["step_ms"] is not None]
        assert steps[-1]["channel"] == "+switch-master"
        lost = [step for step in steps if step["meaning"] == f"the master {old.address} is down"]
        assert lost[-1]["step_ms"] >= 1000


def test_forced_failover_ends_a_wait(fleet):
    group = Group(fleet, nodes=2, down_after=1000).start()
    master, replica = group.master(), group.replicas()[0]
    replica.kill()
    wait_until(lambda: not group.status()["replicas"][0]["in_sync"])
    master.kill()
    replica.start()
    wait_until(lambda: group.status()["waiting_for"] and not group.status()["replicas"][0]["down"])
    assert group.ctl("failover").returncode == 1
    wait_until(lambda: group.ctl("failover", "--force").returncode == 0)
    assert replica("SET", "k", "v") == "OK"


def test_set_and_forget(fleet):
    group = Group(fleet, down_after=1000, password="node", sentinel_password="door").start()
    assert group.ctl("set", "mymaster", "durability", "sync").returncode == 0
    wait_until(lambda: group.status(group.sentinels[2])["durability"] == "sync")
    assert "only: mymaster" in group.ctl("set", "other", "quorum", 1).stderr

    replica, sentinel = group.replicas()[0], group.sentinels[2]
    assert "stop it first" in group.ctl("forget", replica.address).stderr
    for gone in (replica, sentinel):
        gone.kill()
        wait_until(lambda: group.ctl("forget", gone.address).returncode == 0)
        wait_until(lambda: gone.address not in group.ctl("status").stdout)
    wait_until(lambda: group.ctl("status").returncode == 0)


QUICKSTART_PROXY_OFFSET = 621


@pytest.fixture
def quickstart(fleet):
    """Runs the script with ports and a home of its own; `quickstart.base` is the first port."""
    def run(*args):
        environment = {**os.environ, "REDOUBT_BIN": str(redoubt_binary("redoubtctl").parent),
                       "REDOUBT_QUICKSTART_HOME": str(fleet.directory / "quick start")}
        return subprocess.run([ROOT / "deploy" / "quickstart", *map(str, args)], env=environment,
                              capture_output=True, text=True, timeout=4 * DEADLINE)
    offsets = [role + i for role in (0, 5000, 20000, 25000) for i in range(6)]
    with free_ports_at([*offsets, QUICKSTART_PROXY_OFFSET]) as base:
        run.base = base
        yield run
        run("stop")


def ask_master(base, *command):
    with Connection(base + 20000) as sentinel:
        _, port = sentinel("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "mymaster")
    with Connection(int(port)) as master:
        return master(*command)


@pytest.mark.parametrize("keep", [False, True], ids=["empty", "kept"])
def test_quickstart_starts_stops_and_keeps_data_only_if_asked(fleet, quickstart, keep):
    options = ["--base-port", quickstart.base] + ["--dir", fleet.directory / 'my "data"'] * keep
    started = quickstart(*options)
    assert started.returncode == 0, started.stderr
    assert "mymaster: " in started.stdout and "Try a failover" in started.stdout
    wait_until(lambda: ask_master(quickstart.base, "SET", "greeting", "hello"))
    assert "already running" in quickstart(*options).stderr

    assert quickstart("stop").stdout == "Stopped 7 processes.\n"
    assert quickstart("stop").stdout == "Nothing was running.\n"
    assert quickstart(*options).returncode == 0
    assert wait_until(lambda: [ask_master(quickstart.base, "GET", "greeting")]) == [
        b"hello" if keep else None]


def test_the_readmes_counter_goes_on_through_a_kill(fleet, quickstart):
    port = quickstart.base + QUICKSTART_PROXY_OFFSET
    assert f"redis://127.0.0.1:{port}" in quickstart("--base-port", quickstart.base).stdout
    counter = fleet.spawn("counter", ["redis-cli", "-p", port, "-r", 100, "-i", 0.01, "incr", "n"])
    wait_until(lambda: ask_master(quickstart.base, "GET", "n"))
    pid = fleet.directory / "quick start" / str(quickstart.base) / "node1.pid"
    os.kill(int(pid.read_text()), signal.SIGKILL)
    assert counter.wait() == 0
    assert counter.log().split() == [str(number) for number in range(1, 101)]


def test_quickstart_starts_a_cluster_and_finds_it_again(fleet, quickstart):
    options = ["--base-port", quickstart.base, "--dir", fleet.directory / "data"]
    started = quickstart(*options, "--shards", 3)
    assert started.returncode == 0, started.stderr
    assert "cluster: 3 shards" in started.stdout
    with redis.RedisCluster("127.0.0.1", quickstart.base) as client:
        assert sorted(node.port - quickstart.base for node in client.get_nodes()) == [*range(6)]
        assert client.set("greeting", "hello")
    assert quickstart("stop").stdout == "Stopped 9 processes.\n"

    assert "with --shards 3" in quickstart(*options).stderr
    assert "from 1 to 16" in quickstart(*options, "--shards", 0).stderr
    assert quickstart(*options, "--shards", 3).returncode == 0
    with redis.RedisCluster("127.0.0.1", quickstart.base) as client:
        assert client.get("greeting") == b"hello"


def test_quickstart_names_a_taken_port(quickstart):
    with socket.create_server(("127.0.0.1", quickstart.base + 20001)):
        result = quickstart("--base-port", quickstart.base)
    assert result.returncode == 1
    assert f"port {quickstart.base + 20001} is taken" in result.stderr
    assert "--base-port" in result.stderr
