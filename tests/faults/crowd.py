"""All the clients of a run, each on a thread."""

import collections
import contextlib
import threading

from clients import Client, Consumer, Follower, Hauler, Locker, Producer, Tracker, Watcher
from harness import DEADLINE, wait_until
from shapes import BUSY_KEYS, LANDMARKS, QUIET_KEYS

# In seconds. Some clients move on at once, and some are still there when a frozen master wakes.
PATIENCES = (0.2, 0.5, 3)
# These call a third as often as the plain clients.
SPECIALISTS = (Watcher, Tracker, Producer, Consumer, Consumer, Locker, Locker, Follower)
LISTS = (*BUSY_KEYS, *QUIET_KEYS, *LANDMARKS)


class Crowd:
    """Its clients call at random while its `with` block runs.

    Half of the plain ones live on the hosts and share their fate, so they still reach a master that
    is unplugged. The others reach every host, whatever is cut.
    """

    def __init__(self, deployment, seed, size, pause):
        self._deployment, self._seed = deployment, seed
        self._everyone, self._regulars, self._threads, self._errors = [], [], [], []
        self._stop = threading.Event()
        self._steward = self._new(Client, DEADLINE)
        hosts = deployment.network.hosts
        for number in range(size):
            home = hosts[number // 2 % len(hosts)] if number % 2 else None
            self._enlist(self._new(Client, PATIENCES[number % len(PATIENCES)]), pause, home)
        for number, kind in enumerate(SPECIALISTS):
            if kind is Follower and deployment.hides_faults:
                continue
            self._enlist(self._new(kind, PATIENCES[1 + number % 2]), 3 * pause)

    def __enter__(self):
        self._sweep(LISTS, "append")
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        for thread in self._threads:
            thread.join()

    def wait_for_answers(self):
        """Until every client has had one more call answered."""
        starts = [len(client.calls) for client in self._regulars]
        for client, start in zip(self._regulars, starts):
            wait_until(lambda: self._errors
                       or any(call.outcome == "ok" for call in client.calls[start:]),
                       f"the {type(client).__name__} to be served")
        if self._errors:
            raise self._errors[0]

    def set_landmarks(self):
        self._sweep(LANDMARKS, "append")

    def write_from(self, host, is_excused):
        """A new client on that host must get every busy key written, unless `is_excused()`."""
        client = self._new(Client, PATIENCES[1])
        with host.inside(), contextlib.closing(client):
            for key in BUSY_KEYS:
                wait_until(lambda: (self._deployment.hides_faults and is_excused())
                           or client.call(key, "append") or is_excused(),
                           f"a write to {key} from {host.ip} while the fault lasts")

    @contextlib.contextmanager
    def hauling(self):
        """Meanwhile one more client writes large values."""
        client, stop = self._new(Hauler, PATIENCES[-1]), threading.Event()
        thread = threading.Thread(target=self._run, args=(client, 0.01, None, stop), daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def read_everything(self):
        self._sweep(LISTS, "read")
        self._sweep(["large"], "read")
        self._sweep(["queue"], "list")

    def history(self):
        calls = (call for client in self._everyone for call in client.calls)
        return sorted(calls, key=lambda call: call.began)

    def summary(self):
        """How many calls had each outcome, and how many of each kind were answered."""
        calls = self.history()
        outcomes = collections.Counter(call.outcome for call in calls)
        kinds = collections.Counter("large" if call.key == "large" and call.token else call.kind
                                    for call in calls if call.outcome == "ok")
        return "; ".join(", ".join(f"{count} {name}" for name, count in counter.most_common())
                         for counter in (outcomes, kinds))

    def noticed(self):
        """The calls that got no answer, or an error. EXEC may fail after WATCH, as anywhere."""
        return [call for call in self.history() if call.outcome == "unknown"
                or (call.outcome == "refused" and call.kind != "swap")]

    def _new(self, kind, patience):
        if self._deployment.hides_faults:
            patience = 2 * DEADLINE
        self._everyone.append(kind(len(self._everyone), self._deployment, self._seed, patience))
        return self._everyone[-1]

    def _enlist(self, client, pause, home=None):
        self._regulars.append(client)
        self._threads.append(threading.Thread(target=self._run,
                                              args=(client, pause, home, self._stop)))

    def _sweep(self, keys, kind):
        for key in keys:
            self._steward.call_until_answered(key, kind)
        self._steward.close()

    def _run(self, client, pause, home, stop):
        try:
            with home.inside() if home else contextlib.nullcontext():
                while not stop.wait(pause) and not self._stop.is_set():
                    client.call_at_random()
        except Exception as error:
            self._errors.append(error)
        client.close()
