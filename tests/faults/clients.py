"""Concurrent clients that record every call.

They ask no sentinel. They try nodes at random and believe any that says it is master, so they find
a second master if there is one, and follow MOVED. Like real ones, they keep a connection until it
fails, and never ask for its role again.
"""

import collections
import itertools
import random
import threading

from harness import DEADLINE, Connection, ReplyError, encode, wait_until
from history import Call, now
from shapes import SHAPES

# The busy keys meet every fault. The others are written once, and must be there at the end.
BUSY_KEYS = {f"busy{number}": SHAPES[number % len(SHAPES)] for number in range(24)}
QUIET_KEYS = {f"quiet{number}": SHAPES[number % len(SHAPES)] for number in range(300)}
KEYS = {**BUSY_KEYS, **QUIET_KEYS}
KINDS = ["read"] * 8 + ["append"] * 9 + ["replace"] * 2 + ["take"]
LONGEST_PIPELINE = 4
# In seconds. Some clients move on at once, and some are still there when a frozen master wakes.
PATIENCES = (0.2, 0.5, 3)
# Errors that promise that nothing was done. Any other fails the run.
REFUSALS = {"READONLY", "LOADING", "MASTERDOWN", "NOREPLICAS", "TRYAGAIN", "EXECABORT", "MOVED",
            "CLUSTERDOWN"}


class Client:
    def __init__(self, number, nodes, seed, patience):
        self.calls = []
        self._number, self._nodes, self._patience = number, nodes, patience
        self._random = random.Random(f"{seed} client {number}")
        self._tokens = (f"{number}.{serial}" for serial in itertools.count())
        self._connections = {}  # To the nodes that said they were master.
        self._owners = {}

    def call_at_random(self):
        keys = self._random.sample(list(BUSY_KEYS), self._random.randint(1, LONGEST_PIPELINE))
        node = self._owner(keys[0])
        self._pipeline(node, [(key, self._random.choice(KINDS)) for key in keys
                              if self._owners.get(key, node) is node])

    def call_until_answered(self, key, kind):
        def answered():
            calls = self._pipeline(self._owner(key), [(key, kind)])
            return calls and calls[0].outcome == "ok"
        wait_until(answered, f"an answer to {kind} {key}", interval=0.001)

    def close(self):
        for node in list(self._connections):
            self._forget(node)

    def _owner(self, key):
        return self._owners.get(key) or self._random.choice(list(self._connections) or self._nodes)

    def _forget(self, node):
        self._owners = {key: owner for key, owner in self._owners.items() if owner is not node}
        if node in self._connections:
            self._connections.pop(node).close()

    def _pipeline(self, node, requests):
        """Sends (key, kind) pairs at once, and returns what it recorded of them."""
        is_new = node not in self._connections
        if is_new:
            try:
                self._connections[node] = Connection((node.host, node.port), timeout=self._patience)
            except OSError:
                self._forget(node)
                return []
        connection = self._connections[node]
        tokens = [next(self._tokens) if kind in ("append", "replace") else ""
                  for _, kind in requests]
        scripts = [KEYS[key].commands(key, token)[kind]
                   for (key, kind), token in zip(requests, tokens)]
        # Not ahead of them, so that calls queue up at a master that is frozen.
        question = [("ROLE",)] if is_new else []

        began, answers, is_master = now(), [], False
        try:
            connection.send_raw(b"".join(encode(*each) for each in sum(scripts, question)))
            is_master = not is_new or connection.read()[0] == b"master"
            for script in scripts:
                answers.append(([connection.read() for _ in script], now()))
        except OSError:
            pass
        if not is_master or len(answers) < len(scripts):
            self._forget(node)

        calls = []
        for (key, kind), token, answer in itertools.zip_longest(requests, tokens, answers):
            replies, ended = answer or (None, now())
            outcome, saw = self._interpret(node, key, kind, replies)
            if is_master or kind != "read":  # A replica's reads promise nothing.
                calls.append(Call(self._number, node.name, key, kind, token, began, ended, outcome,
                                  saw))
        self.calls += calls
        return calls

    def _interpret(self, node, key, kind, replies):
        if replies is None:
            return "unknown", ""
        errors = [str(reply).split() for reply in replies if isinstance(reply, ReplyError)]
        if errors:
            assert isinstance(replies[-1], ReplyError) and {words[0] for words in errors} \
                <= REFUSALS, f"{node} answered {kind} {key} with {replies}"
            if errors[0][0] == "MOVED":
                self._owners[key] = next(each for each in self._nodes
                                         if each.address == errors[0][2])
            else:
                self._forget(node)
            return "refused", ""
        if node in self._connections:
            self._owners[key] = node
        reply = replies[-1][0] if len(replies) > 1 else replies[0]
        return "ok", "" if kind == "append" else b" ".join(KEYS[key].tokens(reply)).decode()


class Crowd:
    """Its clients call at random, each on a thread, while its `with` block runs."""

    def __init__(self, nodes, seed, size, pause):
        self._steward = Client(0, nodes, seed, DEADLINE)
        self._clients = [Client(number, nodes, seed, PATIENCES[number % len(PATIENCES)])
                         for number in range(1, size + 1)]
        self._threads = [threading.Thread(target=self._run, args=(client, pause))
                         for client in self._clients]
        self._stop = threading.Event()
        self._errors = []

    def __enter__(self):
        self._sweep("append")
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        for thread in self._threads:
            thread.join()

    def wait_for_answers(self):
        """Until every client has had one more call answered."""
        for client in self._clients:
            start = len(client.calls)
            wait_until(lambda: self._errors
                       or any(call.outcome == "ok" for call in client.calls[start:]),
                       "the clients to be served")
        if self._errors:
            raise self._errors[0]

    def read_everything(self):
        self._sweep("read")

    def history(self):
        calls = (call for client in (self._steward, *self._clients) for call in client.calls)
        return sorted(calls, key=lambda call: call.began)

    def outcomes(self):
        return collections.Counter(call.outcome for call in self.history())

    def _sweep(self, kind):
        for key in KEYS:
            self._steward.call_until_answered(key, kind)
        self._steward.close()

    def _run(self, client, pause):
        try:
            while not self._stop.wait(pause):
                client.call_at_random()
        except Exception as error:
            self._errors.append(error)
        client.close()
