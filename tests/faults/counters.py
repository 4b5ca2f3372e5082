#!/usr/bin/python3
"""Plain connections count through a proxy while the master is killed, frozen, cut off and replaced.

Each connection pipelines GET and INCR on a key of its own. It must see no error and never be
closed, and every reply must be the next number. A pause is the longest time, after a fault began,
that a connection waited for a reply; the table has the median over connections and then faults.
"""

import argparse
import collections
import contextlib
import itertools
import random
import selectors
import statistics
import sys
import threading
import time
import traceback
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "integration"))

from harness import Fleet, encode, wait_until  # noqa: E402
from harness.group import Group  # noqa: E402
from harness.hosts import NEEDS, Network, enter_private_network  # noqa: E402

SKIPPED = 77
PAIRS_IN_A_PIPELINE = 4


class Counter:
    def __init__(self, proxy, key):
        self._connection = proxy.connect()
        self.socket, self.key = self._connection.socket, key
        self._pipeline = (encode("GET", key) + encode("INCR", key)) * PAIRS_IN_A_PIPELINE
        self.count = self._connection("INCR", key)
        self.answered_at = self.longest_wait = 0

    def send(self):
        numbers = range(self.count, self.count + PAIRS_IN_A_PIPELINE)
        self._expected = b"".join(b"$%d\r\n%d\r\n:%d\r\n" % (len(str(n)), n, n + 1)
                                  for n in numbers)
        self._sent_at = time.monotonic()
        self.socket.sendall(self._pipeline)

    def receive(self):
        """Returns whether the pipeline has all its replies."""
        data = self.socket.recv(1 << 16)
        assert data, f"the connection of {self.key} was closed at {self.count}"
        assert self._expected.startswith(data), f"{self.key}: {data} came for {self._expected}"
        self._expected = self._expected[len(data):]
        if self._expected:
            return False
        self.count += PAIRS_IN_A_PIPELINE
        self.answered_at = time.monotonic()
        self.longest_wait = max(self.longest_wait, self.answered_at - self._sent_at)
        return True


class Counters:
    """They count, on one thread, while the `with` block runs."""

    def __init__(self, proxy, count, pause):
        self.all = [Counter(proxy, f"counter{number}") for number in range(count)]
        self._pause, self._error = pause, None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()

    def wait_for_answers(self):
        """Until each has had the answer to a pipeline that it sent after this call."""
        goals = [counter.count + 2 * PAIRS_IN_A_PIPELINE for counter in self.all]
        wait_until(lambda: self._error or all(
            counter.count >= goal for counter, goal in zip(self.all, goals)), "every counter")
        if self._error:
            raise self._error

    def take_pause(self):
        """The median of their longest waits since the last call."""
        waits = [counter.longest_wait for counter in self.all]
        for counter in self.all:
            counter.longest_wait = 0
        return statistics.median(waits)

    def _run(self):
        resting = collections.deque(self.all)
        try:
            with selectors.DefaultSelector() as selector:
                for counter in self.all:
                    selector.register(counter.socket, selectors.EVENT_READ, counter)
                while not self._stop.is_set():
                    while resting and time.monotonic() >= resting[0].answered_at + self._pause:
                        resting.popleft().send()
                    for key, _ in selector.select(0.001 if resting else 0.05):
                        if key.data.receive():
                            resting.append(key.data)
        except Exception as error:
            self._error = error


@contextlib.contextmanager
def kill(group, network, master):
    master.kill()
    yield
    master.start()


@contextlib.contextmanager
def freeze(group, network, master):
    master.pause()
    yield
    master.resume()


def partition(group, network, master):
    """The proxy still reaches the master, which its replicas and the other sentinels do not."""
    host = network.host_of(master)
    others = [network.host_of(node) for node in group.nodes if node is not master]
    return network.dropping(network.routes_between([host], others))


def isolation(group, network, master):
    return network.dropping(network.routes_of(network.host_of(master)))


@contextlib.contextmanager
def switchover(group, network, master):
    wait_until(lambda: group.sentinels[0]("SENTINEL", "FAILOVER", group.name))
    yield


FAULTS = {each.__name__: each for each in (kill, freeze, partition, isolation, switchover)}


def run(fleet, network, options):
    """Returns the pauses, in seconds, by the kind of fault."""
    chance = random.Random(options.seed)
    group = Group(fleet, hosts=list(network.hosts), durability="sync",
                  down_after=options.down_after).start()
    proxy = group.add_proxy(*network.add_hosts(1))
    pauses = collections.defaultdict(list)
    with Counters(proxy, options.connections, options.pause / 1000) as counters:
        for name in itertools.islice(itertools.cycle(options.faults), options.count):
            counters.wait_for_answers()
            master = group.wait_healthy().master()
            others = [each for each in group.sentinels if each.host != master.host]
            time.sleep(chance.random() / 10)
            counters.take_pause()
            with FAULTS[name](group, network, master):
                group.master(other_than=master, sentinels=others)
                counters.wait_for_answers()
                pauses[name].append(counters.take_pause())
        counters.wait_for_answers()
    print(f"{options.count} faults, {sum(each.count for each in counters.all)} increments: "
          "no error, no closed connection, no gap")
    return pauses


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200, help="of faults")
    parser.add_argument("--faults", nargs="+", choices=FAULTS, default=list(FAULTS))
    parser.add_argument("--connections", type=int, default=50)
    parser.add_argument("--pause", type=float, default=5, metavar="MS",
                        help="between a connection's pipelines")
    parser.add_argument("--down-after", type=int, default=500, metavar="MS")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", metavar="DIR", help="where a failed run's logs go")
    options = parser.parse_args()
    if not enter_private_network():
        print(f"skipped: {NEEDS}")
        return SKIPPED
    with Fleet() as fleet, Network(fleet) as network:
        try:
            pauses = run(fleet, network, options)
            assert not fleet.problems(), fleet.problems()
        except Exception:
            kept = fleet.keep_files("redoubt-counters-", options.keep)
            print(f"{traceback.format_exc()}FAILED; the logs are in {kept}")
            return 1
    print("| Fault | Times | Median pause | Longest |\n|---|---|---|---|")
    for name, seconds in pauses.items():
        print(f"| {name} | {len(seconds)} | {statistics.median(seconds) * 1000:.0f} ms "
              f"| {max(seconds) * 1000:.0f} ms |")
    return 0


if __name__ == "__main__":
    sys.exit(main())
