"""A client that keeps writing through failovers, and remembers what was acknowledged."""

import itertools
import threading
import time

from .resp import Connection, ReplyError
from .waiting import wait_until

KEY = "written"


class Writer:
    """Adds 0, 1, 2... to a set, on a thread, while its `with` block runs.

    Like most clients, it keeps its connection until that fails. Then it asks the next sentinel.
    """

    def __init__(self, group, timeout=1.0, pause=0.001, key=KEY):
        self.acknowledged = []  # (number, time, the node that said so)
        self._group, self._timeout, self._pause, self._key = group, timeout, pause, key
        self._numbers = itertools.count()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        try:
            self.wait_for_writes()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()

    def wait_for_writes(self, count=20, on=None):
        """Until so many more are acknowledged, by the node `on` if one is given."""
        start = len(self.acknowledged)
        wait_until(lambda: sum(on in (None, node) for _, _, node in self.acknowledged[start:])
                   >= count, f"{count} writes on {on or 'any node'}")

    def lost(self):
        """The acknowledged writes that the master lacks."""
        kept = set(map(int, self._group.master()("SMEMBERS", self._key)))
        return [write for write in self.acknowledged if write[0] not in kept]

    def longest_gap(self, since=0):
        """In seconds, between two acknowledgements of which the later came after `since`."""
        times = [at for _, at, _ in self.acknowledged]
        return max(later - earlier for earlier, later in zip(times, times[1:]) if later > since)

    def _connect(self, server):
        return Connection((server.host, server.port), password=server.password,
                          timeout=self._timeout)

    def _run(self):
        for sentinel in itertools.cycle(self._group.sentinels):
            try:
                with self._connect(sentinel) as ask:
                    node = self._group.master_named_by(ask)
                if node is not None:
                    self._write_to(node)
            except (OSError, ReplyError):
                pass
            if self._stop.wait(0.002):
                return

    def _write_to(self, node):
        with self._connect(node) as connection:
            while not self._stop.wait(self._pause):
                number = next(self._numbers)
                connection("SADD", self._key, number)
                self.acknowledged.append((number, time.monotonic(), node))


def fail_over(group, fault):
    """Does that to the master under load, checks that nothing is lost, and returns the new one."""
    old = group.master()
    with Writer(group) as writer:
        fault(old)
        writer.wait_for_writes(on=group.master(other_than=old))
    assert writer.lost() == []
    return group.master()
