"""Clients that record every call.

All but one ask no sentinel. They try nodes at random and believe any that says it is master, so
they find a second master if there is one, and follow MOVED. Like real ones, they keep a connection
until it fails, and never ask for its role again.
"""

import itertools
import random
import time

from harness import NULL_ARRAY, Connection, Push, ReplyError, encode, wait_until
from history import Call, now
from shapes import BUSY_KEYS, KEYS, LANDMARKS, LOCKS, String

KINDS = ["read"] * 8 + ["append"] * 9 + ["replace"] * 2 + ["take"]
WITH_TOKEN = {"append", "replace", "swap", "push", "lock"}
READS = {"read", "watch", "cached", "glance", "peek", "list"}
WITHOUT_RESULT = {"append", "swap", "push", "cached"}
LONGEST_PIPELINE = 4
# Errors that promise that nothing was done. Any other fails the run.
REFUSALS = {"READONLY", "LOADING", "MASTERDOWN", "NOREPLICAS", "TRYAGAIN", "EXECABORT", "MOVED",
            "CLUSTERDOWN"}


class Client:
    """Calls on the busy keys, in pipelines. `patience` is in seconds."""

    def __init__(self, number, deployment, seed, patience):
        self.calls = []
        self._number, self._deployment, self._patience = number, deployment, patience
        self._random = random.Random(f"{seed} client {number}")
        self._tokens = (f"{number}.{serial}" for serial in itertools.count())
        self._connections = {}  # To the nodes that said they were master.
        self._owners = {}

    def call_at_random(self):
        keys = self._random.sample(list(BUSY_KEYS), self._random.randint(1, LONGEST_PIPELINE))
        node = self._owner(keys[0])
        self.calls += self._pipeline(node, [(key, self._random.choice(KINDS)) for key in keys
                                            if self._owners.get(key, node) is node])

    def call(self, key, kind):
        """Returns the call if it was answered."""
        calls = self._pipeline(self._owner(key), [(key, kind)])
        self.calls += calls
        return calls[0] if calls and calls[0].outcome == "ok" else None

    def call_until_answered(self, key, kind):
        wait_until(lambda: self.call(key, kind), f"an answer to {kind} {key}", interval=0.001)

    def close(self):
        for node in list(self._connections):
            self._forget(node)

    def _owner(self, key):
        return self._owners.get(key) or self._random.choice(
            list(self._connections) or self._deployment.entrances())

    def _node_at(self, address):
        return next((node for node in self._deployment.entrances()
                     if node.address == address), None)

    def _forget(self, node):
        self._owners = {key: owner for key, owner in self._owners.items() if owner is not node}
        if node in self._connections:
            self._connections.pop(node).close()

    def _greeting(self):
        return [("ROLE",)]

    def _is_welcome(self, replies):
        return not any(isinstance(reply, ReplyError) for reply in replies) \
            and replies[-1][0] == b"master"

    def _read(self, connection):
        return connection.read()

    def _pipeline(self, node, requests):
        """Sends (key, kind) pairs at once, and returns the calls to record."""
        is_new = node not in self._connections
        if is_new:
            try:
                self._connections[node] = Connection((node.host, node.port), timeout=self._patience)
            except OSError:
                self._forget(node)
                return []
        connection = self._connections[node]
        tokens = [next(self._tokens) if kind in WITH_TOKEN else "" for _, kind in requests]
        scripts = [KEYS[key].commands(key, token)[kind]
                   for (key, kind), token in zip(requests, tokens)]
        # Not ahead of them, so that calls queue up at a master that is frozen.
        greeting = self._greeting() if is_new else []

        began, answers, is_master = now(), [], False
        try:
            connection.send_raw(b"".join(encode(*each) for each in sum(scripts, greeting)))
            is_master = not greeting or self._is_welcome([self._read(connection) for _ in greeting])
            for script in scripts:
                answers.append(([self._read(connection) for _ in script], now()))
        except OSError:
            pass
        if not is_master or len(answers) < len(scripts):
            self._forget(node)

        calls = []
        for (key, kind), token, answer in itertools.zip_longest(requests, tokens, answers):
            replies, ended = answer or (None, now())
            outcome, saw = self._interpret(node, key, kind, replies)
            if is_master or kind not in READS:  # A replica's reads promise nothing.
                calls.append(Call(self._number, node.name, key, kind, token, began, ended, outcome,
                                  saw))
        return calls

    def _interpret(self, node, key, kind, replies):
        if replies is None:
            return "unknown", ""
        errors = [str(reply).split() for reply in replies if isinstance(reply, ReplyError)]
        if errors:
            assert (kind in READS or isinstance(replies[-1], ReplyError)) \
                and {words[0] for words in errors} <= REFUSALS, \
                f"{node} answered {kind} {key} with {replies}"
            if errors[0][0] == "MOVED" and (owner := self._node_at(errors[0][2])):
                self._owners[key] = owner
            else:
                self._forget(node)
            return "refused", ""
        if node in self._connections:
            self._owners[key] = node
        if kind == "swap" and replies[-1] is NULL_ARRAY:
            return "refused", ""
        if kind in WITHOUT_RESULT:
            return "ok", ""
        reply = replies[-1][0] if "QUEUED" in replies else replies[-1]
        return "ok", b" ".join(KEYS[key].tokens(reply)).decode()


class Watcher(Client):
    """Reads under WATCH and then replaces. An EXEC that succeeds vouches for what was read."""

    def call_at_random(self):
        key = self._random.choice(list(BUSY_KEYS))
        if watch := self.call(key, "watch"):
            time.sleep(0.01)  # Others get a chance to interfere.
            self.calls += [swap._replace(saw=watch.saw if swap.outcome == "ok" else "")
                           for swap in self._pipeline(self._owner(key), [(key, "swap")])]


class Tracker(Client):
    """Caches one key under CLIENT TRACKING.

    An invalidation comes before the reply to any later command. So if a reply finds the cache still
    valid, the cache is as good as a read at that time, and is recorded as one.
    """

    _KEYS = [key for key, shape in BUSY_KEYS.items() if shape is String]
    _cached = None

    def call_at_random(self):
        if self._cached is None:
            self._cached = self.call(self._random.choice(self._KEYS), "read")
            return
        key = self._cached.key
        calls = self._pipeline(self._owner(key), [(key, "cached")])
        if self._cached and calls and calls[0].outcome == "ok":
            self.calls.append(calls[0]._replace(saw=self._cached.saw))
        else:
            self._cached = None

    def _greeting(self):
        return [("HELLO", 3), ("CLIENT", "TRACKING", "ON"), ("ROLE",)]

    def _read(self, connection):
        while isinstance(reply := connection.read(), Push):
            if self._cached and (not reply[1] or self._cached.key.encode() in reply[1]):
                self._cached = None
        return reply


class Producer(Client):
    def call_at_random(self):
        self.call("queue", "push")


class Consumer(Client):
    def call_at_random(self):
        self.call("queue", "pop")


class Locker(Client):
    def call_at_random(self):
        self.call(self._random.choice(list(LOCKS)), self._random.choice(["lock", "peek"]))


class Hauler(Client):
    def call_at_random(self):
        self.call("large", "replace")


class Follower(Client):
    """Reads wherever some sentinel points, and does not ask that node for its role."""

    def call_at_random(self):
        group = self._random.choice(self._deployment.groups)
        sentinel = self._random.choice(group.sentinels)
        try:
            with Connection((sentinel.host, sentinel.port), timeout=self._patience) as ask:
                address = ask("SENTINEL", "GET-MASTER-ADDR-BY-NAME", group.name)
        except (OSError, ReplyError):
            return
        if node := address and self._node_at(b":".join(address).decode()):
            self.calls += self._pipeline(node, [(key, "glance") for key in LANDMARKS])
            self.close()

    def _greeting(self):
        return []
