"""The faults that may overlap in a round."""

import contextlib
import itertools
import signal
import time

from rounds import crash, cut, frozen

FAULTS = {}


def fault(function):
    FAULTS[function.__name__.replace("_", "-")] = contextlib.contextmanager(function)
    return function


@fault
def kill_node(round):
    yield from crash(round, round.node())


@fault
def wipe_node(round):
    yield from crash(round, round.node(), wipe=True)


@fault
def kill_sentinel(round):
    yield from crash(round, round.sentinel())


@fault
def wipe_sentinel(round):
    yield from crash(round, round.sentinel(), wipe=True)


@fault
def restore_sentinel(round):
    """Its directory is replaced by an old copy."""
    sentinels = round.sentinel()
    yield from crash(round, sentinels, wipe=True, image=sentinels and round.image_of(*sentinels))


@fault
def kill_host(round):
    ip = round.host().ip
    yield from crash(round, [each for each in round.free(round.deployment.servers())
                             if each.host == ip])


@fault
def kill_all(round):
    yield from crash(round, round.free(round.deployment.servers()))


@fault
def stop_node(round):
    """SIGTERM: a master hands over if it can, and every node saves."""
    nodes = round.node()
    with round.holding(nodes, "stop"):
        for node in nodes:
            node.send_signal(signal.SIGTERM)
        yield
        for node in nodes:
            assert node.wait() == 0, f"{node} did not shut down cleanly"
            node.start()


@fault
def freeze_node(round):
    with frozen(round, round.node()):
        yield


@fault
def freeze_sentinel(round):
    with frozen(round, round.sentinel()):
        yield


@fault
def stall_sentinels(round):
    """A majority stands still together, as on one overloaded machine."""
    free = round.free(round.group.sentinels)
    with frozen(round, round.random.sample(free, min(len(free), round.random.randint(2, 3)))):
        time.sleep(round.deployment.down_after)
        yield


@fault
def slow_disks(round):
    """Each fsync takes up to a second, on some of the sentinels, of the nodes or of both."""
    deployment = round.deployment
    servers = round.random.choice([deployment.sentinels(), round.group.nodes, deployment.servers()])
    slow = {server: deployment.disks[server] for server in servers
            if round.free([deployment.disks[server]]) and round.random.random() < 0.8}
    milliseconds = round.random.choice([50, 300, 1000])
    round.log(f"an fsync takes {milliseconds} ms on {[server.name for server in slow]}")
    with round.reserving(slow.values()):
        for disk in slow.values():
            disk.begin("slow", milliseconds)
        time.sleep(milliseconds / 1000)
        yield
        for disk in slow.values():
            disk.end("slow")
    round.log("the disks are quick again")


@fault
def slow_link(round):
    """Values of megabytes are written while a host sends slowly."""
    megabits = round.random.choice([50, 100, 200])
    with contextlib.ExitStack() as stack:
        for host in round.free([round.host()]):
            round.log(f"{host.ip} sends at {megabits} Mbit/s")
            for each in (round.reserving([host]), round.crowd.hauling(), host.sending_at(megabits)):
                stack.enter_context(each)
        time.sleep(round.deployment.down_after)
        yield
    round.log("the link is quick again")


@fault
def stall_node(round):
    """Its reactor stops, as in a slow script, while its leases go on."""
    with contextlib.ExitStack() as connections:
        for node in round.node():
            seconds = round.random.uniform(0, 3 * round.deployment.down_after)
            round.log(f"stall {node.name} for {seconds:.2f} s")
            connections.enter_context(node.connect()).send("DEBUG", "SLEEP", seconds)
        yield


@fault
def switch_over(round):
    for sentinel in round.sentinel():
        with sentinel.connect() as connection:
            round.log(f"switch over: {connection.reply('SENTINEL', 'FAILOVER', round.group.name)}")
    yield


@fault
def isolate(round):
    with cut(round, round.network.routes_of(round.host())):
        yield


@fault
def depose(round):
    """Isolates the master until it has a successor, if that can be."""
    master = round.master() or round.group.nodes[0]
    others = [each for each in round.free(round.group.sentinels) if each.host != master.host]
    with cut(round, round.network.routes_of(round.network.host_of(master))):
        deadline = time.monotonic() + 6 * round.deployment.down_after
        while time.monotonic() < deadline and not any(
                round.group.master_named_by(each) is not master for each in others):
            time.sleep(0.05)
        yield


@fault
def cut_one_way(round):
    """A host is deaf, or dumb."""
    host, end = round.host(), round.random.randrange(2)
    with cut(round, [route for route in round.network.routes_of(host) if route[end] is host]):
        yield


@fault
def cut_pair(round):
    """Two hosts lose each other, and the third still reaches both."""
    route = round.random.choice(round.network.routes_of(round.host()))
    with cut(round, [route, route[::-1]]):
        yield


@fault
def cut_service(round):
    """Only replication, the nodes' control ports or the sentinels' are lost, on some routes."""
    nodes = round.deployment.nodes()
    ports = round.random.choice([[node.port for node in nodes],
                                 [node.control_port for node in nodes],
                                 [sentinel.control_port for sentinel in round.group.sentinels]])
    routes = list(itertools.permutations(round.network.hosts, 2))
    with cut(round, round.random.sample(routes, round.random.randint(1, len(routes))), ports):
        yield


@fault
def reject(round):
    """A firewall refuses connections to a live server, which looks just like its death."""
    servers = round.random.choice([round.node(), round.sentinel(), [round.master()]])
    with contextlib.ExitStack() as rules:
        for server in filter(None, servers):
            host = round.network.host_of(server)
            ports = round.random.choice([[server.control_port], [server.port, server.control_port]])
            sources = round.random.sample(round.network.hosts,
                                          round.random.randint(1, len(round.network.hosts)))
            round.log(f"{server.name} rejects {[each.ip for each in sources]} at ports {ports}")
            rules.enter_context(host.rejecting(sources, ports))
        yield
    round.log("the firewall is open again")
