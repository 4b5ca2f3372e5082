"""A replicated group with its sentinels: Redoubt's, or a peer's for comparison."""

import json
import subprocess

import redis.sentinel

from .binaries import peer_binary, redoubt_binary
from .process import join_address
from .resp import DEADLINE, NULL_ARRAY, pairs
from .waiting import wait_until


def record(reply):
    """One record of a SENTINEL reply, as a dict of text."""
    return {name.decode(): value.decode() for name, value in pairs(reply).items()}


def _quoted(text):
    return '"' + "".join(f"\\x{byte:02x}" for byte in text.encode()) + '"'


class Events:
    """All that one sentinel publishes from now on, as (channel, message) in `seen`."""

    def __init__(self, sentinel):
        self.seen = []
        self._connection = sentinel.connect()
        self._connection("PSUBSCRIBE", "*")

    def wait_for(self, channel, text=""):
        """Reads on until such an event comes, and returns its message."""
        while True:
            try:
                _, _, name, message = self._connection.read()
            except TimeoutError:
                raise AssertionError(f"no {channel} {text} after {self.seen}") from None
            self.seen.append((name.decode(), message.decode()))
            if self.seen[-1][0] == channel and text in self.seen[-1][1]:
                return self.seen[-1][1]


class Group:
    """`nodes[0]` starts as the master. Nothing runs before `start`.

    down_after   in ms; the default is high, so that a busy machine causes no failover
    stock        True leaves out Redoubt's own directives, as in configs taken over from Redis
    lines        more lines for sentinel.conf, where {name} is the group
    hosts        one for each node and sentinel pair, with `ip` and a command `prefix`
    apart        more hosts, which then have the sentinels
    beside       another Group, whose sentinels watch this one too
    directives   go to every node
    """

    def __init__(self, fleet, nodes=3, sentinels=3, name="mymaster", quorum=None, down_after=3000,
                 durability=None, password=None, sentinel_password=None, stock=False, lines="",
                 flavor="redoubt", hosts=None, apart=None, beside=None, **directives):
        self.fleet, self.name, self.flavor = fleet, name, flavor
        self.password, self.sentinel_password = password, sentinel_password
        self._stock = stock or flavor != "redoubt"
        self._hosts = {"node": hosts, "sentinel": apart or hosts}
        self._directives = {"requirepass": password, "masterauth": password, **directives}
        ports = [] if beside else [fleet.free_port() for _ in range(sentinels)]
        self._sentinel_addresses = [join_address(self._ip("sentinel", index), port)
                                    for index, port in enumerate(ports)]
        self.nodes, self.sentinels = [], []
        if beside:
            self._sentinel_addresses, self.sentinels = beside._sentinel_addresses, beside.sentinels
        for _ in range(nodes):
            self.add_node(start=False)
        self.monitor_config = self._monitor_lines(quorum or sentinels // 2 + 1, down_after,
                                                  durability)
        self.sentinel_config = (self.monitor_config + self._ensemble_lines()
                                + lines.replace("{name}", name))
        for port in ports:
            self.add_sentinel(port=port, start=False)

    def _ip(self, kind, index):
        return self._hosts[kind][index].ip if self._hosts[kind] else "127.0.0.1"

    def _monitor_lines(self, quorum, down_after, durability):
        first = self.nodes[0]
        lines = [f"sentinel monitor {self.name} {first.host} {first.port} {quorum}",
                 f"sentinel down-after-milliseconds {self.name} {down_after}"]
        if durability:
            lines.append(f"sentinel durability {self.name} {durability}")
        if self.password:
            lines.append(f"sentinel auth-pass {self.name} {_quoted(self.password)}")
        return "".join(line + "\n" for line in lines)

    def _ensemble_lines(self):
        lines = []
        if self.sentinel_password:
            lines.append(f"requirepass {_quoted(self.sentinel_password)}")
        if not self._stock:
            lines.append("sentinel peers " + " ".join(self._sentinel_addresses))
        return "".join(line + "\n" for line in lines)

    def _add(self, servers, kind, binary, start, **options):
        index = len(servers)
        if self._hosts[kind]:
            options.update(prefix=self._hosts[kind][index].prefix, protected_mode=False)
        options.setdefault("bind", self._ip(kind, index))
        server = self.fleet.server(kind, binary, start=False, **options)
        server.host = self._ip(kind, index)
        servers.append(server)
        return server.start() if start else server

    def _binary(self, ours, theirs):
        if self.flavor == "redoubt":
            return redoubt_binary(ours)
        return peer_binary(f"{self.flavor}-{theirs}")

    def add_node(self, start=True, **directives):
        options = dict(self._directives)
        if self.nodes:
            options["replicaof"] = (self.nodes[0].host, self.nodes[0].port)
        if not self._stock:
            options.update(group=self.name, sentinels=self._sentinel_addresses)
        return self._add(self.nodes, "node", self._binary("redoubt-node", "server"), start,
                         **{**options, **directives})

    def add_sentinel(self, config=None, start=True, **options):
        return self._add(self.sentinels, "sentinel", self._binary("redoubt-sentinel", "sentinel"),
                         start, config=config or self.sentinel_config,
                         password=self.sentinel_password, **options)

    def add_proxy(self, host=None, start=True, **directives):
        """Starts a redoubt-proxy with a metrics port, on loopback or on that host."""
        ip = host.ip if host else "127.0.0.1"
        options = {"group": self.name, "sentinels": self._sentinel_addresses, "bind": ip,
                   "sentinel_pass": self.sentinel_password, "protected_mode": host is None,
                   "metrics_port": self.fleet.free_port(), **directives}
        proxy = self.fleet.server("proxy", redoubt_binary("redoubt-proxy"), config="", start=False,
                                  prefix=host.prefix if host else (), password=self.password,
                                  **options)
        proxy.host, proxy.metrics_port = ip, options["metrics_port"]
        return proxy.start() if start else proxy

    def start(self):
        for server in self.nodes + self.sentinels:
            server.start(wait=False)
        return self.wait_healthy()

    def running_sentinels(self):
        return [sentinel for sentinel in self.sentinels if sentinel.running()]

    def server_at(self, host, port):
        return next((server for server in self.nodes + self.sentinels
                     if (server.host, server.port) == (host, port)), None)

    def master_named_by(self, sentinel):
        reply = sentinel("SENTINEL", "GET-MASTER-ADDR-BY-NAME", self.name)
        return None if reply is NULL_ARRAY else self.server_at(reply[0].decode(), int(reply[1]))

    def master(self, other_than=None, sentinels=None):
        """Waits until the running sentinels, or those given, name the same node."""
        def agreed():
            named = {self.master_named_by(each) for each in sentinels or self.running_sentinels()}
            return len(named) == 1 and other_than not in named and named.pop()
        return wait_until(agreed, f"the sentinels to name one master other than {other_than}")

    def replicas(self):
        master = self.master()
        return [node for node in self.nodes if node is not master]

    def switch_over(self):
        """Returns the new master, once the group is healthy again."""
        old = self.master()
        wait_until(lambda: self.running_sentinels()[0]("SENTINEL", "FAILOVER", self.name))
        self.master(other_than=old)
        return self.wait_healthy().master()

    def leader(self):
        """The sentinel that leads. Only for Redoubt."""
        def leading():
            return next((sentinel for sentinel in self.running_sentinels()
                         if sentinel.info("sentinel")["sentinel_is_leader"]), None)
        return wait_until(leading, "a leading sentinel")

    def wait_healthy(self):
        """Until each running sentinel sees all running servers at work, replicas in sync."""
        wait_until(self.is_healthy, "a healthy group", interval=0.05)
        return self

    def is_healthy(self):
        return all(map(self._sees_health, self.running_sentinels()))

    def _sees_health(self, sentinel):
        with sentinel.connect() as ask:
            master = record(ask("SENTINEL", "MASTER", self.name))
            replicas = map(record, ask("SENTINEL", "REPLICAS", self.name))
            others = map(record, ask("SENTINEL", "SENTINELS", self.name))
            voters = ask.info("sentinel").get("sentinel_voters", len(self.sentinels))
        if self.flavor == "redoubt" and master["config-epoch"] == "0":
            return False
        working = [master] if master["flags"] == "master" else []
        working += [each for each in replicas if each["flags"] == "slave"
                    and each["master-link-status"] == "ok" and each.get("in-sync", "1") == "1"]
        working += [each for each in others if each["flags"] == "sentinel"]
        running = [each for each in self.nodes + self.sentinels if each.running()]
        return (master in working and voters >= len(self.running_sentinels())
                and set(map(self._identify, working)) == set(running) - {sentinel})

    def _identify(self, entry):
        """A server that announces a host name is told by its port."""
        port = int(entry["port"])
        return self.server_at(entry["ip"], port) or next(
            (each for each in self.nodes + self.sentinels if each.port == port), None)

    def client(self, **options):
        """redis-py's client, which finds the master through the sentinels."""
        finder = redis.sentinel.Sentinel(
            [(sentinel.host, sentinel.port) for sentinel in self.sentinels],
            sentinel_kwargs={"password": self.sentinel_password, "socket_timeout": DEADLINE})
        options.setdefault("socket_timeout", DEADLINE)
        return finder.master_for(self.name, password=self.password, **options)

    def ctl_argv(self, *args, sentinel=None):
        asked = [sentinel] if sentinel else self.running_sentinels()
        login = ["--password", self.sentinel_password] if self.sentinel_password else []
        return [str(word) for word in (redoubt_binary("redoubtctl"), "--sentinel",
                                       ",".join(each.address for each in asked), *login, *args)]

    def ctl(self, *args, sentinel=None):
        """Runs redoubtctl; the result has returncode, stdout and stderr."""
        return subprocess.run(self.ctl_argv(*args, sentinel=sentinel), capture_output=True,
                              text=True, timeout=2 * DEADLINE)

    def status(self, sentinel=None):
        """The group's part of `redoubtctl status --json`."""
        report = json.loads(self.ctl("status", "--json", sentinel=sentinel).stdout)
        return next(group for group in report["groups"] if group["name"] == self.name)
