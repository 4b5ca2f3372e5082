"""The faults that have a round to themselves. Each is a function that does harm and repairs it.

Some demand progress while they last, which a second fault could rightly prevent. The others bring a
node with old data or none in the name of a member. The promises then rest on another in-sync node
that answers, so nothing else may happen to that one.
"""

import contextlib
import itertools
import time

from harness import Connection, wait_until
from harness.process import copy_files
from rounds import crash, cut, frozen, has_other_copy

ORDEALS = {}


def ordeal(function):
    ORDEALS[function.__name__.replace("_", "-")] = function
    return function


def _others(round, *hosts):
    return [host for host in round.network.hosts if host not in hosts]


def _on(host, servers):
    return [server for server in servers if server.host == host.ip]


def _demand_progress(round, host, lost=()):
    """`host` is with the sentinels' majority, which reaches all nodes but the `lost` ones."""
    sentinel, = _on(host, round.group.sentinels)

    def has_no_eligible_node():
        return not all(has_other_copy(group.status(sentinel), *lost)
                       for group in round.deployment.groups)

    def points_at_master():
        ip, port = sentinel("SENTINEL", "GET-MASTER-ADDR-BY-NAME", round.group.name)
        with Connection((ip.decode(), int(port)), timeout=0.5) as node:
            return node("ROLE")[0] == b"master"

    round.linger()
    round.crowd.write_from(host, is_excused=has_no_eligible_node)
    with host.inside():
        wait_until(lambda: has_no_eligible_node() or points_at_master(),
                   f"{sentinel} to name a master while the fault lasts", interval=0.1)
    round.log("no in-sync node is in reach" if has_no_eligible_node() else "the writes go on")


@ordeal
def lasting_isolation(round):
    """A host is cut off, or deaf, or dumb, until the others have gone on without it."""
    host, ends = round.host(), round.random.choice([(0, 1), (0,), (1,)])
    routes = [route for route in round.network.routes_of(host) if route.index(host) in ends]
    with cut(round, routes):
        _demand_progress(round, round.random.choice(_others(round, host)),
                         lost=_on(host, round.deployment.nodes()))


@ordeal
def lasting_gap(round):
    """Two hosts lose each other for good. If the master is on the third, it is lost as well."""
    master = round.group.master()
    third = round.random.choice([round.network.host_of(master), round.host(),
                                 round.random.choice(round.network.hosts)])
    lost = _on(third, [master])
    with cut(round, list(itertools.permutations(_others(round, third)))):
        round.linger()
        with contextlib.contextmanager(crash)(round, lost):
            _demand_progress(round, third, lost)


@ordeal
def dead_port(round):
    """One of the master's two ports is lost to the other hosts for good."""
    master = round.group.master()
    host = round.network.host_of(master)
    port = round.random.choice([master.port, master.port, master.control_port])
    with cut(round, round.network.routes_of(host), [port]):
        # It is no excuse that the master drops its replicas, since the sentinels still hear it.
        _demand_progress(round, round.random.choice(_others(round, host)))


@ordeal
def restore_node(round):
    """It restarts from an old image of its disk."""
    node, = round.node()
    with contextlib.contextmanager(crash)(round, [node], image=round.image_of(node)):
        round.linger()


def _retire(round, impostor, original, sentinels):
    """Kills it at a moment when a third node is in sync, so that no write is on it alone."""
    def is_dispensable():
        impostor.pause()
        if all(has_other_copy(round.group.status(each), impostor, original) for each in sentinels):
            return True
        impostor.resume()
    wait_until(is_dispensable, f"a node in sync other than {original}", interval=0.1)
    impostor.kill()
    round.log(f"kill {impostor.name}")


def _impersonate(round, node, image, at_its_address):
    """The node's host is cut off, and another host runs a node from `image`, or an empty one."""
    network, deployment, home = round.network, round.deployment, round.network.host_of(node)
    sentinels = [each for each in round.group.sentinels if each.host != home.ip]
    with contextlib.ExitStack() as stack:
        with frozen(round, [node]):
            if not round.may_destroy(node):
                return
            host = stack.enter_context(network.taking_over(home) if at_its_address
                                       else network.one_more_host())
            if not at_its_address:
                stack.enter_context(cut(round, network.routes_of(home)))
        impostor = deployment.fleet.twin(node, host)
        if image:
            copy_files(image, impostor.directory)
        round.log(f"start {impostor.name} at {impostor.address}, "
                  f"{'as a copy' if image else 'empty, in place'} of {node.name}")
        impostor.start(wait=False)
        deployment.clones = () if at_its_address else (impostor,)
        wait_until(impostor.info, f"{impostor} to answer")
        time.sleep(deployment.down_after)
        round.linger()
        _retire(round, impostor, node, sentinels)
        deployment.clones = ()
    round.log(f"{node.name} is back")


@ordeal
def clone_node(round):
    node, = round.node()
    _impersonate(round, node, round.image_of(node, fresh=True), round.random.random() < 0.5)


@ordeal
def usurp_address(round):
    _impersonate(round, *round.node(), image=None, at_its_address=True)


@ordeal
def clone_sentinel(round):
    """The copy and one other sentinel are cut off together, and would make a second majority."""
    network, (original,) = round.network, round.sentinel()
    companion = round.random.choice(_others(round, network.host_of(original)))
    with network.one_more_host() as host:
        clone = round.deployment.fleet.twin(original, host)
        original.copy_files_to(clone.directory)
        majority = _others(round, host, companion)
        with cut(round, network.routes_between([host, companion], majority)):
            round.log(f"start {clone.name} at {clone.address}, as a copy of {original.name}")
            clone.start()
            _demand_progress(round, majority[0], _on(companion, round.deployment.nodes()))
            round.linger()
        round.linger()
        clone.kill()
        round.log(f"kill {clone.name}")
