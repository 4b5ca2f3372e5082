"""A round of faults, and the ways of doing harm that faults are made of.

A fault is a context manager that does harm on entry and repairs it on exit. Faults stay within what
the promises assume: a round destroys the state of at most one process, and a node's data only while
another in-sync node has it.
"""

import contextlib
import time

from harness import ReplyError
from harness.process import copy_files


class Round:
    """What the overlapping faults of one round share. `log` takes a line of text."""

    def __init__(self, deployment, crowd, random, log):
        self.deployment, self.crowd, self.random, self.log = deployment, crowd, random, log
        self.network = deployment.network
        self.group = deployment.victim(random)
        self._taken = set()
        self._has_destroyed = False

    def linger(self):
        # Races are close together, and timeouts are not.
        time.sleep(self.random.choice([0.05, 1, 3]) * self.random.random()
                   * self.deployment.down_after)

    def free(self, servers):
        return [server for server in servers if server not in self._taken]

    def master(self):
        """By the word of some sentinel, which may be out of date."""
        for sentinel in self.free(self.group.sentinels):
            with contextlib.suppress(OSError, ReplyError):
                return self.group.master_named_by(sentinel)
        return None

    def leader(self):
        for sentinel in self.free(self.group.sentinels):
            with contextlib.suppress(OSError):
                if sentinel.info("sentinel")["sentinel_is_leader"]:
                    return sentinel
        return None

    def pick(self, servers, favorite):
        """A list of one that no other fault holds, mostly the favorite; or an empty one."""
        free = self.free(servers)
        if favorite in free and self.random.random() < 0.6:
            return [favorite]
        return self.random.sample(free, min(1, len(free)))

    def node(self):
        return self.pick(self.group.nodes, self.master())

    def sentinel(self):
        return self.pick(self.group.sentinels, self.leader())

    def host(self):
        favorite = self.random.choice([self.master, self.master, self.leader])()
        return self.network.host_of(favorite) if favorite \
            else self.random.choice(self.network.hosts)

    def image_of(self, server, fresh=False):
        """A folder with its directory as it was in an earlier round, or else a moment ago."""
        images = self.deployment.images
        if fresh or server not in images or self.random.random() < 0.5:
            images[server] = server.directory.with_suffix(".image")
            images[server].mkdir(exist_ok=True)
            server.copy_files_to(images[server])
            self.linger()
        return images[server]

    @contextlib.contextmanager
    def holding(self, servers, verb):
        for server in servers:
            self.log(f"{verb} {server.name} at {server.address}")
        with self.reserving(servers):
            yield
        for server in servers:
            self.log(f"{server.name} runs again")

    @contextlib.contextmanager
    def reserving(self, things):
        """No other fault finds them `free` meanwhile."""
        self._taken.update(things)
        yield
        self._taken.difference_update(things)

    def may_destroy(self, server):
        """`server` is frozen, so it acknowledges nothing between this answer and its end."""
        if self._has_destroyed:
            return False
        group = next((each for each in self.deployment.groups if server in each.nodes), None)
        # One of them has the latest record, but nothing says which.
        self._has_destroyed = group is None or all(
            sentinel not in self._taken and has_other_copy(group.status(sentinel), server)
            for sentinel in group.sentinels)
        return self._has_destroyed


def has_other_copy(status, *nodes):
    addresses = {node.address for node in nodes}
    return any(each and each["in_sync"] and each["address"] not in addresses
               for each in (status["master"], *status["replicas"]))


def crash(round, servers, wipe=False, image=None):
    """One that may not lose its state is only frozen. An `image` is then copied over its files."""
    killed = []
    for server in servers:
        loses_state = wipe or image or not round.deployment.survives_kill(server)
        if loses_state:
            server.pause()
        if not loses_state or round.may_destroy(server):
            killed.append(server)
    for server in killed:
        server.kill()
        if wipe:
            server.wipe()
        if image:
            copy_files(image, server.directory)
    spared = [server for server in servers if server not in killed]
    verb = "restore" if image else "wipe" if wipe else "kill"
    with round.holding(killed, verb), frozen(round, spared):
        yield
        for server in killed:
            server.start()


@contextlib.contextmanager
def frozen(round, servers):
    with round.holding(servers, "freeze"):
        for server in servers:
            server.pause()
        yield
        for server in servers:
            server.resume()


@contextlib.contextmanager
def cut(round, routes, ports=()):
    what = ", ".join(f"{source.ip}>{target.ip}" for source, target in routes)
    what += f" at ports {list(ports)}" if ports else ""
    round.log(f"cut {what}")
    with round.network.dropping(routes, ports):
        yield
    round.log(f"mend {what}")
