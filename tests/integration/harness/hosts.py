"""Hosts on a private network, made of network namespaces, for faults that loopback cannot show."""

import contextlib
import ctypes
import os
import subprocess
import sys

from .waiting import wait_until

_UNSHARE = ["unshare", "--map-root-user", "--net"]
_MARK = "REDOUBT_PRIVATE_NETWORK"
_CLONE_NEWNET = 0x40000000
_BRIDGE = "bridge0"
_RULESET = """flush ruleset
table bridge faults { chain forward { type filter hook forward priority 0\n%s }\n}\n"""


def _is_private():
    return os.environ.get(_MARK) == os.readlink("/proc/self/ns/net")


def enter_private_network():
    """Starts this program again in a network of its own. False where that is not allowed."""
    if _is_private():
        return True
    os.environ["PATH"] += ":/usr/sbin:/sbin"  # Where nft is, and only root looks.
    trial = "ip link add type bridge && ip link add type veth && nft -f -"
    if subprocess.run([*_UNSHARE, "sh", "-c", trial], input=_RULESET % "", text=True,
                      capture_output=True).returncode != 0:
        return False
    mark_and_run = f'{_MARK}=$(readlink /proc/self/ns/net) exec "$@"'
    os.execvp(_UNSHARE[0], [*_UNSHARE, "sh", "-c", mark_and_run, "sh", *sys.orig_argv])


def enter_fresh_network():
    """From a private network, moves this process to one that is its alone."""
    assert _is_private()
    if ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWNET) != 0:
        raise OSError(ctypes.get_errno(), "cannot make a network namespace")
    os.environ[_MARK] = os.readlink("/proc/self/ns/net")


def _ip(*lines, prefix=()):
    subprocess.run([*prefix, "ip", "-batch", "-"], input="\n".join(lines), text=True, check=True)


class Host:
    """`prefix` runs a command on it."""

    def __init__(self, fleet, number):
        self.ip = f"10.77.0.{number}"
        self.link = f"host{number}"
        holder = fleet.spawn("host", ["unshare", "--net", "sh", "-c", "echo up; exec sleep 1d"])
        wait_until(holder.log, "a network namespace")
        self.prefix = ("nsenter", f"--net=/proc/{holder.pid}/ns/net")
        _ip(f"link add name {self.link} type veth peer name eth0 netns {holder.pid}",
            f"link set {self.link} master {_BRIDGE} up")
        _ip(f"address add {self.ip}/24 dev eth0", "link set eth0 up", "link set lo up",
            prefix=self.prefix)


class Network:
    """A context manager. This process reaches every host, whatever is cut between them."""

    def __init__(self, fleet, hosts=3):
        assert _is_private()
        _ip("link set lo up", f"link add name {_BRIDGE} type bridge",
            f"address add 10.77.0.254/24 dev {_BRIDGE}", f"link set {_BRIDGE} up")
        self.hosts = [Host(fleet, number) for number in range(1, hosts + 1)]
        self._rules = []

    def routes_of(self, host):
        """(from, to) for each way between it and another host."""
        return [route for other in self.hosts if other is not host
                for route in ((host, other), (other, host))]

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
        _ip(*(f"link delete {host.link}" for host in self.hosts), f"link delete {_BRIDGE}")
