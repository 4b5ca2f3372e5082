"""Fixtures for every integration test.

    fleet    starts the test's own nodes, sentinels and peers
    group    three nodes and three sentinels, healthy; for other shapes see harness/group.py
    network  a private one, without hosts yet; the test runs in a process of its own, or is skipped
    node     a node that tests share: empty, and with its settings as they were
    client   a RESP2 connection to `node`;  client3  a RESP3 one

A test fails if one of its processes crashed or printed a sanitizer report. A failure shows logs.
"""

import os
import subprocess
import sys

import pytest

from harness import Fleet, hosts, pairs
from harness.group import Group

LOG_LINES_SHOWN = 60
FLEETS = pytest.StashKey()


def _watch(request, fleet):
    request.node.stash.setdefault(FLEETS, []).append(fleet)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.get_closest_marker("long") and not os.environ.get("REDOUBT_LONG_TESTS"):
        pytest.skip("it is long; REDOUBT_LONG_TESTS=1 runs it")


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    report = (yield).get_result()
    if call.when == "teardown":
        return
    fleets = item.stash.get(FLEETS, [])
    problems = [problem for fleet in fleets for problem in fleet.problems()]
    if problems and report.failed:
        report.sections.append(("crashes", "\n".join(problems)))
    elif problems:
        report.outcome, report.longrepr = "failed", "\n".join(problems)
    if report.failed:
        for process in (process for fleet in fleets for process in fleet.processes):
            lines = process.log().splitlines()[-LOG_LINES_SHOWN:]
            report.sections.append((f"log of {process}", "\n".join(lines)))


@pytest.fixture
def fleet(request):
    with Fleet() as processes:
        _watch(request, processes)
        yield processes


@pytest.fixture
def network(fleet):
    if hosts.is_private():
        with hosts.Network(fleet, hosts=0) as private:
            yield private
    else:
        yield None


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    """A process cannot return from the user namespace that a private network needs."""
    if "network" not in pyfuncitem.fixturenames or hosts.is_private():
        return None
    prefix = hosts.private_network_prefix() or pytest.skip(hosts.NEEDS)
    result = subprocess.run([*prefix, sys.executable, "-m", "pytest", "-q", pyfuncitem.nodeid],
                            cwd=pyfuncitem.config.rootpath, text=True, stdout=subprocess.PIPE,
                            stderr=subprocess.STDOUT)
    if result.returncode != 0:
        pytest.fail(result.stdout, pytrace=False)
    return True


@pytest.fixture
def watch(request):
    """Gives anything else with `processes` and `problems` the checks and logs of a fleet."""
    return lambda fleet: _watch(request, fleet)


@pytest.fixture
def group(fleet):
    return Group(fleet).start()


class SharedNode:
    """Keeps one node for many tests, and replaces it when a test leaves it changed."""

    def __init__(self):
        self.fleet = None

    def acquire(self):
        if self.fleet is None:
            self.fleet = Fleet()
            try:
                self._node = self.fleet.node()
                self._settings = self._read_settings()
            except BaseException:
                self.discard()
                raise
        return self._node

    def release(self):
        try:
            self._node.close_connections()
            reusable = not self.fleet.problems() and self._clean()
        except Exception:
            reusable = False
        if not reusable:
            self.discard()

    def _read_settings(self):
        with self._node.connect(timeout=5) as admin:
            reply = admin.reply("CONFIG", "GET", "*")
            return pairs(reply) if isinstance(reply, list) else reply

    def _clean(self):
        with self._node.connect(timeout=5) as admin:
            admin.reply("DEBUG", "SET-ACTIVE-EXPIRE", 1)
            admin.reply("CLIENT", "KILL", "SKIPME", "YES")
            admin("FLUSHALL")
        return self._read_settings() == self._settings

    def discard(self):
        if self.fleet is not None:
            self.fleet.close()
        self.fleet = None


@pytest.fixture(scope="session")
def shared_node():
    shared = SharedNode()
    yield shared
    shared.discard()


@pytest.fixture
def node(request, shared_node):
    """Counters carry over between tests. For users, scripts or restarts, take `fleet.node()`."""
    server = shared_node.acquire()
    _watch(request, shared_node.fleet)
    yield server
    shared_node.release()


@pytest.fixture
def client(node):
    return node.connect()


@pytest.fixture
def client3(node):
    return node.connect(protocol=3)
