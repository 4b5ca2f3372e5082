"""Ports that no other test, in this run or in another, will take."""

import contextlib
import random
import socket

CONTROL_PORT_OFFSET = 5000

# Below the kernel's ephemeral range, so that no outgoing connection takes the port of a server
# that is restarting. It is as wide as the offset, so control ports fall outside it.
PORTS = range(12000, 12000 + CONTROL_PORT_OFFSET)
# For deploy/quickstart, whose ports then miss those above, the defaults and the ephemeral range.
BASE_PORTS = range(6400, 7000, 10)

_claims = {}
_random = random.SystemRandom()  # Tests seed the global generator alike.


def _is_free(port):
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True


def _claim(port):
    """An abstract socket's name is a lock that the kernel drops when its holder ends."""
    lock = socket.socket(socket.AF_UNIX)
    try:
        lock.bind(f"\0redoubt-test-port-{port}")
    except OSError:
        lock.close()
        return False
    _claims[port] = lock
    return True


def free_port():
    """Reserves a port and its control port, until release_port or the end of this process."""
    for port in _random.sample(PORTS, len(PORTS)):
        if _claim(port):
            if _is_free(port) and _is_free(port + CONTROL_PORT_OFFSET):
                return port
            release_port(port)
    raise RuntimeError(f"no free port in {PORTS}")


@contextlib.contextmanager
def free_ports_at(offsets):
    """Reserves a base port such that all ports at these offsets from it are free."""
    for base in _random.sample(BASE_PORTS, len(BASE_PORTS)):
        if _claim(base):
            try:
                if all(_is_free(base + offset) for offset in offsets):
                    yield base
                    return
            finally:
                release_port(base)
    raise RuntimeError(f"no free base port in {BASE_PORTS}")


def release_port(port):
    _claims.pop(port).close()
