"""Real clients, job queues and a monitoring agent, through the sentinels and across a failover.

The programs in applications/ read SENTINELS, GROUP and PASSWORD from the environment. Each has
numbers added to the set "done", and prints "acknowledged N" for those that it was told are safe.
The file "go-on" tells a client to finish, and an enqueuer to send its last hundred jobs.
"""

import re
import sys
import urllib.request
from pathlib import Path

import pytest

from harness import DEADLINE, wait_until
from harness.binaries import go_binary, go_is_too_old_for
from harness.group import Group
from node.scripting.test_scripts import ENDLESS, SPIN, await_busy

PROGRAMS = Path(__file__).parent
PASSWORD = "secret"
JOBS = 1000
SIDEKIQ_THREADS = 4
# Interpreters start slowly on a busy machine, and the queues back off for seconds.
PATIENCE = 4 * DEADLINE


@pytest.fixture
def group(fleet):
    return Group(fleet, durability="sync", password=PASSWORD).start()


def start(group, name, *argv):
    return group.fleet.spawn(name, argv, env={
        "SENTINELS": ",".join(sentinel.address for sentinel in group.sentinels),
        "GROUP": group.name, "PASSWORD": PASSWORD, "PYTHONPATH": str(PROGRAMS),
        "PYTHONDONTWRITEBYTECODE": "1", "C_FORCE_ROOT": "1"})


def acknowledged(program):
    return {int(number) for number in re.findall(r"acknowledged (\d+)\n", program.log())}


def done(node):
    return {int(number) for number in node("SMEMBERS", "done")}


def await_progress(program, count):
    goal = len(acknowledged(program)) + count

    def reached():
        assert program.running(), f"{program} has ended"
        return len(acknowledged(program)) >= goal
    wait_until(reached, f"{program} to make progress", PATIENCE, interval=0.05)


def kill_master(group):
    old = group.master()
    old.kill()
    return group.master(other_than=old)


def finish(program):
    (program.directory / "go-on").touch()
    assert program.wait(PATIENCE) == 0


def rueidis(fleet):
    if go_is_too_old_for(PROGRAMS / "rueidis"):
        pytest.skip("this machine's Go is too old for rueidis")
    return [go_binary(PROGRAMS / "rueidis", fleet.directory)]


CLIENTS = {
    "redis-py": lambda _: [sys.executable, PROGRAMS / "redis_py_client.py"],
    "go-redis": lambda fleet: [go_binary(PROGRAMS / "go_redis", fleet.directory)],
    "rueidis": rueidis,
    "ruby": lambda _: ["ruby", PROGRAMS / "ruby_client.rb"],
    "predis": lambda _: ["php", "-d", "error_reporting=E_ERROR", PROGRAMS / "predis_client.php"],
}


@pytest.mark.parametrize("name", CLIENTS)
def test_a_client_follows_a_switchover_and_a_failover(group, name):
    program = start(group, name, *CLIENTS[name](group.fleet))
    await_progress(program, 50)
    first = group.master()
    group.sentinels[0]("SENTINEL", "FAILOVER", group.name)
    group.master(other_than=first)
    group.wait_healthy()
    await_progress(program, 50)
    master = kill_master(group)
    await_progress(program, 50)
    group.wait_healthy()
    finish(program)
    assert acknowledged(program) - done(master) == set()


def check_queue(group, enqueuer, may_lose):
    """A job whose BRPOP was replicated but not answered is gone; that is the queues' own limit."""
    first = group.master()
    wait_until(lambda: first("SCARD", "done") >= JOBS // 5, "the first jobs", PATIENCE)
    master = kill_master(group)
    finish(enqueuer)
    assert len(acknowledged(enqueuer)) == JOBS
    wait_until(lambda: master("SCARD", "done") >= JOBS - may_lose, "the jobs", PATIENCE)


def test_celery_works_through_its_jobs(group):
    start(group, "celery", sys.executable, "-m", "celery", "--app", "celery_jobs", "worker",
          "--concurrency", 2)
    enqueuer = start(group, "enqueuer", sys.executable, PROGRAMS / "celery_jobs.py")
    check_queue(group, enqueuer, 1)


def test_celery_outlives_a_node_that_waits_for_its_role(fleet):
    group = Group(fleet, password=PASSWORD)
    node = group.nodes[0].start()
    worker = start(group, "celery", sys.executable, "-m", "celery", "--app", "celery_jobs",
                   "--broker", f"redis://:{PASSWORD}@{node.address}", "worker", "--pool", "solo")
    wait_until(lambda: worker.log().count("waiting for its sentinels") >= 3 or not worker.running(),
               "the worker to be refused", PATIENCE)
    assert worker.running() and "Unrecoverable" not in worker.log()


def test_sidekiq_works_through_its_jobs(group):
    application = PROGRAMS / "sidekiq_jobs.rb"
    start(group, "sidekiq", "sidekiq", "--require", application, "--concurrency", SIDEKIQ_THREADS)
    check_queue(group, start(group, "enqueuer", "ruby", application), SIDEKIQ_THREADS)


class Exporter:
    def __init__(self, fleet, server):
        self._address = f"127.0.0.1:{fleet.free_port()}"
        self._process = fleet.spawn("exporter", [
            "prometheus-redis-exporter", "-redis.addr", f"redis://{server.address}",
            "-redis.password", server.password or "", "-web.listen-address", self._address])

    def scrape(self):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        page = wait_until(lambda: direct.open(f"http://{self._address}/metrics").read().decode())
        metrics = dict(line.rsplit(" ", 1) for line in page.splitlines() if line[0] != "#")
        assert metrics["redis_up"] == "1"
        assert metrics['redis_exporter_last_scrape_error{err=""}'] == "0"
        assert "level=error" not in self._process.log()
        return {name: float(value) for name, value in metrics.items()}


def test_the_exporter_scrapes_nodes_and_a_sentinel(group):
    of_nodes = {node: Exporter(group.fleet, node) for node in group.nodes}
    of_sentinel = Exporter(group.fleet, group.sentinels[0])

    def check(replicas):
        master = group.wait_healthy().master()
        master("SET", "k", "v")
        metrics = of_nodes[master].scrape()
        assert metrics["redis_connected_slaves"] == replicas
        assert metrics['redis_db_keys{db="db0"}'] == 1
        assert metrics['redis_commands_total{cmd="set"}'] >= 1
        assert metrics["redis_memory_used_bytes"] > 0
        replica = next(node for node in group.replicas() if node.running())
        labels = f'master_host="{master.host}",master_port="{master.port}"'
        assert of_nodes[replica].scrape()[f"redis_master_link_up{{{labels}}}"] == 1
        metrics = of_sentinel.scrape()
        labels = f'master_address="{master.address}",master_name="{group.name}"'
        assert metrics[f'redis_sentinel_master_status{{{labels},master_status="ok"}}'] == 1
        assert metrics[f"redis_sentinel_master_ok_sentinels{{{labels}}}"] == 3
        assert metrics[f"redis_sentinel_master_ok_slaves{{{labels}}}"] == replicas

    check(replicas=2)
    kill_master(group)
    check(replicas=1)


@pytest.mark.parametrize("busy_reply_threshold", [100, 60000])
def test_a_master_that_runs_a_long_script_is_not_deposed(fleet, busy_reply_threshold):
    group = Group(fleet, durability="sync", down_after=1500,
                  busy_reply_threshold=busy_reply_threshold).start()
    master = group.master()
    script = f"redis.call('SET', 'a', 1) {SPIN} return redis.call('SET', 'b', 1)"
    assert master("EVAL", script, 0, 4000) == "OK"
    assert group.wait_healthy().master() is master
    for replica in group.replicas():
        wait_until(lambda: replica("MGET", "a", "b") == [b"1", b"1"])


def test_a_master_stuck_in_a_script_is_deposed_and_half_the_script_is_lost(fleet):
    group = Group(fleet, durability="sync", down_after=1500, busy_reply_threshold=100,
                  lines="sentinel busy-timeout {name} 3000\n").start()
    stuck = group.master()
    stuck("SET", "whole", 1)
    runner, bystander = stuck.connect(), stuck.connect()
    bystander("SUBSCRIBE", "news")
    script = f"redis.call('SET', 'half', 1) redis.call('PUBLISH', 'news', 'half') {ENDLESS}"
    runner.send("EVAL", script, 0)
    await_busy(stuck)
    master = group.master(other_than=stuck)
    assert master("SET", "after", 1) == "OK"
    assert sorted(master("KEYS", "*")) == [b"after", b"whole"]
    assert bystander.read_until_closed() == b""
