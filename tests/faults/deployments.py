"""What the faults are done to: groups and their sentinels, spread over the hosts of a network."""

import contextlib
import json
import subprocess

from harness import DEADLINE, wait_until
from harness.cluster import Cluster
from harness.group import Group
from storage.disk import UnreliableDisk

# Under each, a clean shutdown keeps the data. Only under the last does a kill.
PERSISTENCE = {
    "rdb": {},
    "everysec": {"appendonly": True, "appendfsync": "everysec"},
    "always": {"appendonly": True, "appendfsync": "always"},
}
ID_DIGITS = 16  # redoubtctl shows the beginning of MYID.


def _displaced(report):
    for group in report["groups"]:
        members = [each for each in (group["master"], *group["replicas"]) if each]
        taken = {each["address"] for each in members if not each["down"]}
        yield from (each for each in members if each["down"] and each["address"] in taken)


class Deployment:
    """A subclass starts `groups`, which share their sentinels. `down_after` is in seconds."""

    # Whether clients are promised an answer to every call, if they wait for it.
    hides_faults = False

    def __init__(self, fleet, network, random, options):
        self.fleet, self.network = fleet, network
        self.down_after = options.down_after / 1000
        self.groups = []
        self.clones = ()  # Nodes at addresses of their own, which run on copied directories.
        self.disks = {}
        self.images = {}  # For some servers, a folder with an earlier state of its directory.
        self._persistence = options.persistence or random.choice(list(PERSISTENCE))
        # A small backlog makes for full syncs.
        varied = {"nodes": random.choice([2, 3]), "io_threads": random.choice([1, 1, 2]),
                  "repl_backlog_size": random.choice(["16kb", "16mb"])}
        self.description = ", ".join([options.durability, self._persistence,
                                      *(f"{name} {value}" for name, value in varied.items())])
        self._group_options = {"hosts": list(network.hosts), "down_after": options.down_after,
                               "durability": options.durability, "save": "3600 1", **varied,
                               **PERSISTENCE[self._persistence]}

    def nodes(self):
        return [node for group in self.groups for node in group.nodes]

    def entrances(self):
        """The servers that clients connect to."""
        return [*self.nodes(), *self.clones]

    def sentinels(self):
        return self.groups[0].sentinels

    def servers(self):
        return self.nodes() + self.sentinels()

    def survives_kill(self, server):
        return server in self.sentinels() or self._persistence == "always"

    def victim(self, random):
        """The group that a round aims at."""
        return random.choice(self.groups)

    def begin_errand(self, log):
        """An operator's work, which a round's faults get in the way of."""

    def finish_errand(self):
        """Once all is whole again."""

    def summary(self):
        # Each group's first epoch is its adoption.
        return f"{sum(group['epoch'] - 1 for group in self._report()['groups'])} failovers"

    def wait_whole(self, forgetting=False):
        """Until every node is in sync and every sentinel votes, and no former one is listed.

        A node that is back at an address which another had taken leaves that other one listed.
        With `forgetting`, this does what the operator would then do.
        """
        def whole():
            report = self._report()
            for member in _displaced(report) if forgetting else ():
                self.groups[0].ctl("forget", member["id"])
            voters = {each["id"] for each in report["sentinels"] if each["voter"]}
            ids = {each("SENTINEL", "MYID").decode()[:ID_DIGITS] for each in self.sentinels()}
            return report["healthy"] and voters == ids and all(
                group.is_healthy() for group in self.groups)
        try:
            wait_until(whole, "all to be whole", interval=0.1)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.groups[0].ctl('status').stdout}") from None

    def wait_identical(self):
        for group in self.groups:
            wait_until(lambda: len({node("DEBUG", "DIGEST") for node in group.nodes}) == 1,
                       f"the nodes of {group.name} to hold the same data")

    def _mount_disks(self):
        self.disks = {server: UnreliableDisk(server, can_cut_power=False)
                      for server in self.servers()}

    def _report(self):
        return json.loads(self.groups[0].ctl("status", "--json").stdout)


class OneGroup(Deployment):
    def __init__(self, fleet, network, random, options):
        super().__init__(fleet, network, random, options)
        self.groups = [Group(fleet, **self._group_options)]
        self._mount_disks()
        self.groups[0].start()


class ProxiedGroup(OneGroup):
    """Two proxies, which no fault touches, are all that the clients know."""

    hides_faults = True

    def __init__(self, fleet, network, random, options):
        super().__init__(fleet, network, random, options)
        self._proxies = [self.groups[0].add_proxy(start=False, bind=network.own_ip,
                                                  protected_mode=False, io_backend=backend,
                                                  hold_timeout=2 * DEADLINE * 1000)
                         for backend in ("auto", "epoll")]
        for proxy in self._proxies:
            proxy.host = network.own_ip
            proxy.start()

    def entrances(self):
        return self._proxies


class BreathingCluster(Deployment):
    """Three shards, which a fourth joins in one round and leaves in the next."""

    def __init__(self, fleet, network, random, options):
        super().__init__(fleet, network, random, options)
        self._cluster = Cluster(fleet, shards=3, spares=1, **self._group_options)
        self.groups = self._cluster.groups
        self._mount_disks()
        self._cluster.start()
        self._fourth = self.groups[-1]
        self._errands = 0
        self._operator = None

    def victim(self, random):
        return random.choice([self._fourth, super().victim(random)])  # It is in every move.

    def begin_errand(self, log):
        self._errands += 1
        log(" ".join(self._command()))
        argv = self._fourth.ctl_argv(*self._command())
        self._operator = self.fleet.spawn("operator", argv)
        with contextlib.suppress(subprocess.TimeoutExpired):  # A fault may hold it up.
            self._operator.wait(timeout=0.5)

    def finish_errand(self):
        """Once the sentinels have taken a command, they must finish it by themselves."""
        def done():
            shards = self._cluster.status()["shards"]
            return [(each["slots"] // 100, each["stray_keys"]) for each in shards] == even
        count = 4 if self._growing() else 3
        even = [(16384 // count // 100, 0)] * count
        if self._operator.wait() != 0:
            self._cluster.wait_settled()
            wait_until(lambda: done() or self._fourth.ctl(*self._command()).returncode == 0,
                       "the sentinels to take the command", interval=0.2)
        wait_until(done, f"{count} even shards with no key left behind", interval=0.2)
        self._cluster.wait_settled()
        if not self._growing():
            wait_until(lambda: not any(node("DBSIZE") for node in self._fourth.nodes),
                       "the former shard to be empty")

    def summary(self):
        undone = sum(each.log().count("Undoing the move") for each in self.sentinels())
        return f"{super().summary()}, {self._errands} reshardings, {undone} moves undone"

    def _growing(self):
        return self._errands % 2 == 1

    def _command(self):
        verb = "add-shard" if self._growing() else "remove-shard"
        return "cluster", verb, self._fourth.name, "--no-wait"


DEPLOYMENTS = {"group": OneGroup, "cluster": BreathingCluster, "proxied": ProxiedGroup}
