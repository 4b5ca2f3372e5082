"""Hosts on a private network, made of network namespaces, for faults that loopback cannot show."""

import os
import subprocess
import sys

from .waiting import wait_until

_UNSHARE = ["unshare", "--map-root-user", "--net"]
_MARK = "REDOUBT_PRIVATE_NETWORK"
_BRIDGE = "bridge0"


def enter_private_network():
    """Starts this program again in a network of its own. False where that is not allowed."""
    if os.environ.get(_MARK) == os.readlink("/proc/self/ns/net"):
        return True
    if subprocess.run([*_UNSHARE, "sh", "-c", "ip link && nft list ruleset"],
                      capture_output=True).returncode != 0:
        return False
    mark_and_run = f'{_MARK}=$(readlink /proc/self/ns/net) exec "$@"'
    os.execvp(_UNSHARE[0], [*_UNSHARE, "sh", "-c", mark_and_run, "sh", *sys.orig_argv])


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

    def ignore(self, others):
        """Silently drops what comes from those hosts, and only from them."""
        rules = "".join(f"ip saddr {other.ip} drop\n" for other in others)
        table = "table ip faults { chain input { type filter hook input priority 0\n%s }\n}\n"
        subprocess.run([*self.prefix, "nft", "-f", "-"], input="flush ruleset\n" + table % rules,
                       text=True, check=True)


class Network:
    """A context manager. This process reaches every host, whatever is cut between them."""

    def __init__(self, fleet, hosts=3):
        assert os.environ.get(_MARK) == os.readlink("/proc/self/ns/net"), "not a private network"
        _ip("link set lo up", f"link add name {_BRIDGE} type bridge",
            f"address add 10.77.0.254/24 dev {_BRIDGE}", f"link set {_BRIDGE} up")
        self.hosts = [Host(fleet, number) for number in range(1, hosts + 1)]

    def cut_off(self, lonely):
        others = [host for host in self.hosts if host is not lonely]
        lonely.ignore(others)
        for host in others:
            host.ignore([lonely])

    def heal(self):
        for host in self.hosts:
            host.ignore([])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        _ip(*(f"link delete {host.link}" for host in self.hosts), f"link delete {_BRIDGE}")
