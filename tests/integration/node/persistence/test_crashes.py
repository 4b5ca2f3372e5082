"""The power goes at seeded moments, during saves and rewrites too. CRASH_ROUNDS runs it longer."""

import os
import random
import time

import pytest

from storage.disk import UnreliableDisk

ROUNDS = int(os.environ.get("CRASH_ROUNDS", 12))


class Ledger:
    """Writes numbered transactions, and knows which were acknowledged and when."""

    def __init__(self, fleet, seed, background, **directives):
        self.random = random.Random(seed)
        self.background = background
        self.node = fleet.node(start=False, rdb_key_save_delay=300, **directives)
        self.disk = UnreliableDisk(self.node)
        self.node.start()
        self.sent = 0
        self.acknowledged = []  # (time, number)

    def write_for(self, seconds):
        """Ends with commands under way."""
        self.client = self.node.connect()
        deadline = time.monotonic() + seconds
        while True:
            commands = self._transactions()
            if self.background and self.random.random() < 0.1:
                commands.insert(self.random.choice([0, len(commands)]),
                                (self.random.choice(self.background),))
            if time.monotonic() > deadline:
                for command in commands:
                    self.client.send(*command)
                return time.sleep(self.random.random() * 0.004)
            replies = self.client.pipeline(commands)
            assert [reply[0] for reply in replies if isinstance(reply, list)][-1] == self.sent
            self.acknowledged.append((time.monotonic(), self.sent))

    def _transactions(self):
        commands = []
        for _ in range(self.random.randint(1, 4)):
            self.sent += 1
            commands += [("MULTI",), ("RPUSH", "log", self.sent), ("INCR", "count"),
                         ("SET", f"key:{self.sent % 20}", self.random.randbytes(300)), ("EXEC",)]
        return commands

    def crash(self, worst_case=False):
        """Restarts, checks that whole transactions survived in order, and returns how many."""
        self.disk.cut_power(None if worst_case else self.random)
        self.node.start()
        self.sent = int(self.node("GET", "count") or 0)
        assert self.node("LRANGE", "log", 0, -1) == [b"%d" % (n + 1) for n in range(self.sent)]
        self.acknowledged = []
        return self.sent

    def acknowledged_before(self, moment):
        return max((number for when, number in self.acknowledged if when <= moment), default=0)


@pytest.mark.parametrize("seed, rdb_base", [(1, True), (2, True), (3, False)])
def test_always_loses_nothing_acknowledged(fleet, seed, rdb_base):
    ledger = Ledger(fleet, seed, ["BGSAVE", "BGREWRITEAOF", "BGREWRITEAOF"], appendonly=True,
                    appendfsync="always", aof_use_rdb_preamble=rdb_base)
    survivors = 0
    for _ in range(ROUNDS):
        ledger.write_for(ledger.random.random() * 0.2)
        owed = max(survivors, ledger.acknowledged_before(time.monotonic()))
        survivors = ledger.crash()
        assert survivors >= owed
    assert survivors > 0


def test_everysec_loses_at_most_two_seconds(fleet):
    ledger = Ledger(fleet, 4, [], appendonly=True, appendfsync="everysec")
    for _ in range(max(1, ROUNDS // 6)):
        ledger.write_for(2.3 + ledger.random.random())
        owed = ledger.acknowledged_before(time.monotonic() - 2)
        assert ledger.crash(worst_case=True) >= owed


def test_everysec_restarts_whole_after_a_crash_in_a_rewrite(fleet):
    ledger = Ledger(fleet, 5, ["BGREWRITEAOF"], appendonly=True, appendfsync="everysec")
    survivors = 0
    for _ in range(ROUNDS):
        ledger.write_for(ledger.random.random() * 0.2)
        earlier, survivors = survivors, ledger.crash()
        assert survivors >= earlier


def test_a_finished_save_survives_a_crash_in_the_next(fleet):
    ledger = Ledger(fleet, 6, [])
    for _ in range(ROUNDS):
        ledger.background = []
        ledger.write_for(0.01)
        ledger.node("SAVE")
        owed = ledger.acknowledged_before(time.monotonic())
        ledger.background = ["BGSAVE"]
        ledger.write_for(ledger.random.random() * 0.1)
        assert ledger.crash() >= owed


def test_the_disk_does_forget_what_was_never_synced(fleet):
    ledger = Ledger(fleet, 7, [], appendonly=True, appendfsync="no")
    ledger.write_for(0.1)
    assert ledger.crash(worst_case=True) == 0


def test_the_disk_is_marked_intact_only_while_that_is_true(fleet):
    node = fleet.node(appendonly=True, start=False)
    disk = UnreliableDisk(node)
    mark = node.directory / "redoubt.intact"

    def marked_after(*policies):
        node.start()("INCR", "n")
        for policy in policies:
            node("CONFIG", "SET", "appendfsync", policy)
        disk.cut_power()
        return mark.exists()

    assert marked_after("always")
    assert not marked_after()
    assert not marked_after("always", "everysec")
    assert node.start().stop() == 0
    disk.cut_power()
    assert mark.exists()
    assert not marked_after()


def test_a_write_that_waitaof_confirmed_survives(fleet):
    ledger = Ledger(fleet, 8, [], appendonly=True, appendfsync="everysec")
    replies = ledger.node.connect().pipeline([("SET", "k", "v"), ("WAITAOF", 1, 0, 0)])
    assert replies == ["OK", [1, 0]]
    ledger.crash(worst_case=True)
    assert ledger.node("GET", "k") == b"v"
