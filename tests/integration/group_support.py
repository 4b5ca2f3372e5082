"""What the tests of groups in an unkind world share."""

from harness import Connection, ReplyError, wait_until
from harness.group import Group


def spread_group(fleet, network, nodes=2, **options):
    """Not started. Each node and each of three sentinels has a host of its own."""
    return Group(fleet, nodes=nodes, hosts=network.add_hosts(nodes), apart=network.add_hosts(3),
                 **options)


def attempt(server, *command, patience=0.3):
    """The reply, or the error by which the command failed."""
    try:
        with Connection((server.host, server.port), timeout=patience) as connection:
            return connection(*command)
    except (OSError, ReplyError) as error:
        return error


def accepts_writes(server, key="probe", patience=0.3):
    return attempt(server, "SET", key, 1, patience=patience) == "OK"


def wait_for_writes(server, key="probe"):
    wait_until(lambda: accepts_writes(server, key, patience=5), f"{server} to take a write")


def in_sync(group, sentinel=None):
    """The replicas that are in the in-sync set."""
    addresses = {each["address"] for each in group.status(sentinel)["replicas"] if each["in_sync"]}
    return [node for node in group.nodes if node.address in addresses]
