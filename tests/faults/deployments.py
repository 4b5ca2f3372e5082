"""What the faults are done to: groups and their sentinels, spread over the hosts of a network."""

import json

from harness import wait_until
from harness.group import Group

# Under each, a clean shutdown keeps the data. Only under the last does a kill.
PERSISTENCE = {
    "rdb": {},
    "everysec": {"appendonly": True, "appendfsync": "everysec"},
    "always": {"appendonly": True, "appendfsync": "always"},
}
ID_DIGITS = 16  # redoubtctl shows the beginning of MYID.


class OneGroup:
    """`down_after` is in seconds. `nodes` lists every node that a client may be sent to."""

    def __init__(self, fleet, network, random, options):
        self.network = network
        self.down_after = options.down_after / 1000
        self._persistence = options.persistence or random.choice(list(PERSISTENCE))
        size = random.choice([2, 3, 3])
        backlog = random.choice(["16kb", "16mb"])  # The small one makes for full syncs.
        self.description = (f"{options.durability}, {size} nodes, {self._persistence}, "
                            f"a backlog of {backlog}")
        self.groups = [Group(fleet, nodes=size, hosts=network.hosts, down_after=options.down_after,
                             durability=options.durability, save="3600 1",
                             repl_backlog_size=backlog, **PERSISTENCE[self._persistence]).start()]
        self.nodes = self.groups[0].nodes
        self.sentinels = self.groups[0].sentinels

    def servers(self):
        return self.nodes + self.sentinels

    def survives_kill(self, server):
        return server in self.sentinels or self._persistence == "always"

    def epochs(self):
        return sum(group.status()["epoch"] for group in self.groups)

    def wait_whole(self):
        """Until every node is in sync and every sentinel votes, and no former one is listed."""
        def whole():
            report = json.loads(self.groups[0].ctl("status", "--json").stdout)
            voters = {each["id"] for each in report["sentinels"] if each["voter"]}
            ids = {each("SENTINEL", "MYID").decode()[:ID_DIGITS] for each in self.sentinels}
            return report["healthy"] and voters == ids
        for group in self.groups:
            group.wait_healthy()
        wait_until(whole, "a healthy ensemble", interval=0.2)

    def wait_identical(self):
        for group in self.groups:
            wait_until(lambda: len({node("DEBUG", "DIGEST") for node in group.nodes}) == 1,
                       f"the nodes of {group.name} to hold the same data")
