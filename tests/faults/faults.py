"""The faults. Each is a context manager that does harm on entry and repairs it on exit.

They stay within what the promises assume: a round destroys the state of at most one process, and a
node's data only while another in-sync node has it.
"""

import contextlib
import itertools
import shutil
import signal
import time

from harness import ReplyError

FAULTS = {}


def fault(function):
    FAULTS[function.__name__.replace("_", "-")] = contextlib.contextmanager(function)
    return function


class Round:
    """What the overlapping faults of one round share. `log` takes a line of text."""

    def __init__(self, deployment, random, log):
        self.deployment, self.random, self.log = deployment, random, log
        self.network = deployment.network
        self.group = deployment.victim(random)
        self._taken = set()
        self._has_destroyed = False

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

    def host_of(self, server):
        return next(host for host in self.network.hosts if host.ip == server.host)

    def host(self):
        favorite = self.random.choice([self.master, self.master, self.leader])()
        return self.host_of(favorite) if favorite else self.random.choice(self.network.hosts)

    @contextlib.contextmanager
    def holding(self, servers, verb):
        for server in servers:
            self.log(f"{verb} {server.name} at {server.address}")
        self._taken.update(servers)
        yield
        self._taken.difference_update(servers)
        for server in servers:
            self.log(f"{server.name} runs again")

    def may_destroy(self, server):
        """`server` is frozen, so it acknowledges nothing between this answer and its end."""
        if self._has_destroyed:
            return False
        group = next((each for each in self.deployment.groups if server in each.nodes), None)
        # One of them has the latest record, but nothing says which.
        self._has_destroyed = group is None or all(
            sentinel not in self._taken and _has_other_copy(group.status(sentinel), server)
            for sentinel in group.sentinels)
        return self._has_destroyed


def _has_other_copy(status, node):
    return any(each and each["in_sync"] and each["address"] != node.address
               for each in (status["master"], *status["replicas"]))


def _wipe(server):
    for path in server.directory.iterdir():
        if path.is_dir():
            shutil.rmtree(path)
        elif path != server.config_path:
            path.unlink()


def _crash(round, servers, wipe=False):
    """One that may not lose its state is only frozen."""
    killed = []
    for server in servers:
        loses_state = wipe or not round.deployment.survives_kill(server)
        if loses_state:
            server.pause()
        if not loses_state or round.may_destroy(server):
            killed.append(server)
    for server in killed:
        server.kill()
        if wipe:
            _wipe(server)
    frozen = [server for server in servers if server not in killed]
    with round.holding(killed, "wipe" if wipe else "kill"), _frozen(round, frozen):
        yield
        for server in killed:
            server.start()


@contextlib.contextmanager
def _frozen(round, servers):
    with round.holding(servers, "freeze"):
        for server in servers:
            server.pause()
        yield
        for server in servers:
            server.resume()


@contextlib.contextmanager
def _cut(round, routes, ports=()):
    what = ", ".join(f"{source.ip}>{target.ip}" for source, target in routes)
    what += f" at ports {list(ports)}" if ports else ""
    round.log(f"cut {what}")
    with round.network.dropping(routes, ports):
        yield
    round.log(f"mend {what}")


@fault
def kill_node(round):
    yield from _crash(round, round.node())


@fault
def wipe_node(round):
    yield from _crash(round, round.node(), wipe=True)


@fault
def kill_sentinel(round):
    yield from _crash(round, round.sentinel())


@fault
def wipe_sentinel(round):
    yield from _crash(round, round.sentinel(), wipe=True)


@fault
def kill_host(round):
    ip = round.host().ip
    yield from _crash(round, [each for each in round.free(round.deployment.servers())
                              if each.host == ip])


@fault
def kill_all(round):
    yield from _crash(round, round.free(round.deployment.servers()))


@fault
def stop_node(round):
    """SIGTERM: a master hands over if it can, and every node saves."""
    nodes = round.node()
    with round.holding(nodes, "stop"):
        for node in nodes:
            node.send_signal(signal.SIGTERM)
        yield
        for node in nodes:
            assert node.wait() == 0, f"{node} did not shut down cleanly"
            node.start()


@fault
def freeze_node(round):
    with _frozen(round, round.node()):
        yield


@fault
def freeze_sentinel(round):
    with _frozen(round, round.sentinel()):
        yield


@fault
def stall_node(round):
    """Its reactor stops, as in a slow script, while its leases go on."""
    with contextlib.ExitStack() as connections:
        for node in round.node():
            seconds = round.random.uniform(0, 3 * round.deployment.down_after)
            round.log(f"stall {node.name} for {seconds:.2f} s")
            connections.enter_context(node.connect()).send("DEBUG", "SLEEP", seconds)
        yield


@fault
def switch_over(round):
    for sentinel in round.sentinel():
        with sentinel.connect() as connection:
            round.log(f"switch over: {connection.reply('SENTINEL', 'FAILOVER', round.group.name)}")
    yield


@fault
def isolate(round):
    with _cut(round, round.network.routes_of(round.host())):
        yield


@fault
def depose(round):
    """Isolates the master until it has a successor, if that can be."""
    master = round.master() or round.group.nodes[0]
    others = [each for each in round.free(round.group.sentinels) if each.host != master.host]
    with _cut(round, round.network.routes_of(round.host_of(master))):
        deadline = time.monotonic() + 6 * round.deployment.down_after
        while time.monotonic() < deadline and not any(
                round.group.master_named_by(each) is not master for each in others):
            time.sleep(0.05)
        yield


@fault
def cut_one_way(round):
    """A host is deaf, or dumb."""
    host, end = round.host(), round.random.randrange(2)
    with _cut(round, [route for route in round.network.routes_of(host) if route[end] is host]):
        yield


@fault
def cut_pair(round):
    """Two hosts lose each other, and the third still reaches both."""
    route = round.random.choice(round.network.routes_of(round.host()))
    with _cut(round, [route, route[::-1]]):
        yield


@fault
def cut_service(round):
    """Only replication, the nodes' control ports or the sentinels' are lost, on some routes."""
    nodes = round.deployment.nodes()
    ports = round.random.choice([[node.port for node in nodes],
                                 [node.control_port for node in nodes],
                                 [sentinel.control_port for sentinel in round.group.sentinels]])
    routes = list(itertools.permutations(round.network.hosts, 2))
    with _cut(round, round.random.sample(routes, round.random.randint(1, len(routes))), ports):
        yield
