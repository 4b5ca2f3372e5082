"""Hosts on a private network, made of network namespaces, for faults that loopback cannot show."""

import contextlib
import ctypes
import itertools
import os
import subprocess
import sys

from .waiting import wait_until

NEEDS = "this needs network namespaces (unshare), iproute2 and nftables"

_libc = ctypes.CDLL(None, use_errno=True)
_UNSHARE = ["unshare", "--map-root-user", "--net"]
_MARK = "REDOUBT_PRIVATE_NETWORK"
_CLONE_NEWNET = 0x40000000
_BRIDGE = "bridge0"
_TABLES = itertools.count()
_RULESET = """flush ruleset
table bridge faults { chain forward { type filter hook forward priority 0\n%s }\n}\n"""


def is_private():
    return os.environ.get(_MARK) == os.readlink("/proc/self/ns/net")


def private_network_prefix():
    """What runs a command in a network of its own. None where that is not allowed."""
    os.environ["PATH"] += ":/usr/sbin:/sbin"  # Where nft is, and only root looks.
    trial = "ip link add type bridge && ip link add type veth && nft -f -"
    if subprocess.run([*_UNSHARE, "sh", "-c", trial], input=_RULESET % "", text=True,
                      capture_output=True).returncode != 0:
        return None
    return [*_UNSHARE, "sh", "-c", f'{_MARK}=$(readlink /proc/self/ns/net) exec "$@"', "sh"]


def enter_private_network():
    """Starts this program again in a network of its own. False where that is not allowed."""
    if is_private():
        return True
    if prefix := private_network_prefix():
        os.execvp(prefix[0], [*prefix, *sys.orig_argv])
    return False


def enter_fresh_network():
    """From a private network, moves this process to one that is its alone."""
    assert is_private()
    if _libc.unshare(_CLONE_NEWNET) != 0:
        raise OSError(ctypes.get_errno(), "cannot make a network namespace")
    os.environ[_MARK] = os.readlink("/proc/self/ns/net")


def _ip(*lines, prefix=()):
    subprocess.run([*prefix, "ip", "-batch", "-"], input="\n".join(lines), text=True, check=True)


def _move_thread_to(namespace):
    if _libc.setns(namespace.fileno(), _CLONE_NEWNET) != 0:
        raise OSError(ctypes.get_errno(), "cannot enter a network namespace")


class Host:
    """`prefix` runs a command on it."""

    def __init__(self, fleet, number):
        self.number, self.ip = number, f"10.77.0.{number}"
        self._holder = fleet.spawn("host",
                                   ["unshare", "--net", "sh", "-c", "echo up; exec sleep 1d"])
        wait_until(self._holder.log, "a network namespace")
        self.link = self._holder.name
        self._namespace = f"/proc/{self._holder.pid}/ns/net"
        self.prefix = ("nsenter", f"--net={self._namespace}")
        _ip(f"link add name {self.link} type veth peer name eth0 netns {self._holder.pid}",
            f"link set {self.link} master {_BRIDGE} up")
        # A host that takes over an address has its hardware address too, so no ARP cache is stale.
        _ip(f"link set eth0 address 02:00:00:00:00:{number:02x}",
            f"address add {self.ip}/24 dev eth0", "link set eth0 up", "link set lo up",
            prefix=self.prefix)

    def add_inner_address(self, ip):
        """One that only this host can reach."""
        _ip(f"address add {ip}/32 dev lo", prefix=self.prefix)

    @contextlib.contextmanager
    def inside(self):
        """Connections that this thread opens meanwhile are those of a client on the host."""
        with open("/proc/thread-self/ns/net") as home, open(self._namespace) as here:
            _move_thread_to(here)
            try:
                yield
            finally:
                _move_thread_to(home)

    @contextlib.contextmanager
    def sending_at(self, megabits):
        """Limits all that leaves it to so many megabits a second."""
        qdisc = [*self.prefix, "tc", "qdisc"]
        subprocess.run([*qdisc, "add", "dev", "eth0", "root", "tbf", "rate", f"{megabits}mbit",
                        "burst", "128kb", "latency", "100ms"], check=True)
        try:
            yield
        finally:
            subprocess.run([*qdisc, "delete", "dev", "eth0", "root"], check=True)

    @contextlib.contextmanager
    def rejecting(self, sources, ports):
        """As a firewall: what those hosts send to these ports is answered with a reset."""
        table = f"inet rejecting{next(_TABLES)}"
        rule = (f"ip saddr {{ {', '.join(host.ip for host in sources)} }} "
                f"tcp dport {{ {', '.join(map(str, ports))} }} reject with tcp reset")
        nft = [*self.prefix, "nft", "-f", "-"]
        chain = f"chain input {{ type filter hook input priority 0; {rule}; }}"
        subprocess.run(nft, input=f"table {table} {{ {chain}; }}\n", text=True, check=True)
        try:
            yield
        finally:
            subprocess.run(nft, input=f"delete table {table}\n", text=True, check=True)

    def remove(self):
        _ip(f"link delete {self.link}")
        self._holder.kill()


class Network:
    """A context manager. This process reaches every host, whatever is cut between them."""

    own_ip = "10.77.0.254"

    def __init__(self, fleet, hosts=3):
        assert is_private()
        # Without a hardware address of its own, a bridge changes it as hosts come and go.
        _ip("link set lo up", f"link add name {_BRIDGE} address 02:00:00:00:00:fe type bridge",
            f"address add {self.own_ip}/24 dev {_BRIDGE}", f"link set {_BRIDGE} up")
        self._fleet, self._rules, self.hosts = fleet, [], []
        self.add_hosts(hosts)

    def add_hosts(self, count):
        for _ in range(count):
            self.hosts.append(Host(self._fleet, len(self.hosts) + 1))
        return self.hosts[len(self.hosts) - count:]

    @contextlib.contextmanager
    def one_more_host(self):
        host, = self.add_hosts(1)
        try:
            yield host
        finally:
            self.hosts.remove(host)
            host.remove()

    def host_of(self, server):
        return next(host for host in self.hosts if host.ip == server.host)

    def routes_between(self, some, others):
        return [route for one in some for other in others for route in ((one, other), (other, one))]

    def routes_of(self, host):
        """(from, to) for each way between it and another host."""
        return self.routes_between([host], [other for other in self.hosts if other is not host])

    @contextlib.contextmanager
    def taking_over(self, host):
        """Unplugs it, and yields a new host at its address. `host.inside()` still reaches it."""
        _ip(f"link set {host.link} nomaster")
        usurper = Host(self._fleet, host.number)
        try:
            yield usurper
        finally:
            usurper.remove()
            _ip(f"link set {host.link} master {_BRIDGE}")

    @contextlib.contextmanager
    def dropping(self, routes, ports=()):
        """Silently drops what takes those routes; with `ports`, only what is from or to one."""
        listed = ", ".join(map(str, ports))
        matches = [f"tcp {end} {{ {listed} }}" for end in ("sport", "dport")] if ports else [""]
        rules = "".join(f"ip saddr {source.ip} ip daddr {target.ip} {match} drop\n"
                        for source, target in routes for match in matches)
        self._rules.append(rules)
        self._apply()
        try:
            yield
        finally:
            self._rules.remove(rules)
            self._apply()

    def _apply(self):
        """On the bridge and in one transaction, so that all routes are cut at the same instant."""
        subprocess.run(["nft", "-f", "-"], input=_RULESET % "".join(self._rules), text=True,
                       check=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._rules.clear()
        self._apply()
        for host in self.hosts:
            host.remove()
        _ip(f"link delete {_BRIDGE}")
