"""Several groups under one ensemble of sentinels, and the cluster that they form."""

import json

from .group import Group
from .waiting import wait_until


class Cluster:
    """Groups shard1, shard2... of nodes with `cluster-enabled`. Nothing runs before `start`.

    shards    how many groups `start` makes shards of
    spares    more groups, which are monitored but left out
    options   as for Group
    """

    def __init__(self, fleet, shards=3, spares=0, nodes=2, **options):
        self.fleet, self.groups, self._shards = fleet, [], shards
        self._options = {"nodes": nodes, "cluster_enabled": True, **options}
        for _ in range(shards + spares):
            self.add_group()
        self.sentinels = self.groups[0].sentinels
        for sentinel in self.sentinels:
            with sentinel.config_path.open("a") as config:
                config.writelines(group.monitor_config for group in self.groups[1:])

    def add_group(self, **options):
        """Not started. After the constructor, not monitored either."""
        if hosts := self._options.get("hosts"):
            turn = len(self.groups) % len(hosts)  # So that the masters start on different ones.
            options.setdefault("hosts", hosts[turn:] + hosts[:turn])
        self.groups.append(Group(self.fleet, name=f"shard{len(self.groups) + 1}",
                                 beside=self.groups[0] if self.groups else None,
                                 **{**self._options, **options}))
        return self.groups[-1]

    @property
    def nodes(self):
        return [node for group in self.groups for node in group.nodes]

    def start(self, create=True):
        for server in self.nodes + self.sentinels:
            server.start(wait=False)
        self.wait_healthy()
        if create:
            self.run("create", *(group.name for group in self.groups[:self._shards]))
        return self

    def wait_healthy(self):
        for group in self.groups:
            group.wait_healthy()
        return self

    def leader(self):
        return self.groups[0].leader()

    def ctl(self, *args, **options):
        return self.groups[0].ctl(*args, **options)

    def run(self, *args):
        """`redoubtctl cluster ARGS`, which must succeed. Returns what it printed."""
        result = self.ctl("--timeout", 30, "cluster", *args)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def status(self):
        """The cluster's part of `redoubtctl status --json`, or None."""
        return json.loads(self.ctl("status", "--json").stdout).get("cluster")

    def slots(self):
        """The ranges of each shard by its name, as (first, last)."""
        return {shard["name"]: [(each["first"], each["last"]) for each in shard["ranges"]]
                for shard in self.status()["shards"]}

    def owner(self, slot):
        """The Group that has the slot."""
        slots = self.slots()
        return next(group for group in self.groups
                    if any(first <= slot <= last for first, last in slots.get(group.name, ())))

    def wait_settled(self):
        """Until no slot is to move, no key is left behind, and all nodes have the map."""
        def settled():
            status = self.status()
            return status and not status["plan"] and all(
                shard["settled"] and not shard["leaving"] for shard in status["shards"])
        wait_until(settled, "the cluster to settle", interval=0.05)
        return self
