"""CKQUORUM, `status`, `doctor`, the metrics and the status page agree, and name the cause."""

import html
import re
import subprocess

from common.test_metrics_port import get, observed_group
from ctl.test_doctor import await_finding, change, findings
from group_support import accepts_writes, attempt, in_sync, wait_for_writes
from harness import wait_until
from harness.group import Group
from storage.disk import UnreliableDisk


def ckquorum(sentinel):
    return str(sentinel.connect().reply("SENTINEL", "CKQUORUM", "mymaster"))


def gauge(sentinel, name):
    return int(re.search(rf"^redoubt_group_{name}{{.*}} (\d+)", get(sentinel, "/metrics",
                         host=sentinel.host)[1], re.MULTILINE)[1])


def await_everywhere(group, sentinel, check, cause):
    """Returns doctor's finding."""
    wait_until(lambda: cause in ckquorum(sentinel), f"CKQUORUM to say {cause!r}")
    wait_until(lambda: cause in group.ctl("status", sentinel=sentinel).stdout)
    wait_until(lambda: cause in html.unescape(get(sentinel, "/", host=sentinel.host)[1]))
    return await_finding(group, check, cause, sentinel=sentinel)


def assert_writes_fail(group, sentinel, cause):
    await_everywhere(group, sentinel, "master", "writes fail: " + cause)
    assert gauge(sentinel, "has_master") == 0 and not group.status(sentinel)["serves_writes"]
    assert group.ctl("status", sentinel=sentinel).returncode == 4
    assert group.ctl("doctor", "--ignore", "backlog", sentinel=sentinel).returncode == 4


def remedies(group, **where):
    found = findings(group, "--ignore", "backlog", **where)
    return " ".join(finding["remedy"] for each in found.values() for finding in each)


def test_a_master_without_a_lease_is_no_working_master(fleet):
    group = observed_group(fleet, down_after=1000).start()
    master, survivor = group.master(), group.sentinels[0]
    for server in group.sentinels[1:] + group.replicas():
        server.kill()
    wait_until(lambda: not accepts_writes(master))
    assert_writes_fail(group, survivor, f"the master at {master.address} holds no lease")


def test_a_master_with_too_few_replicas_is_no_working_master(fleet):
    group = observed_group(fleet, nodes=2, sentinels=1).start()
    master, sentinel = group.master(), group.sentinels[0]
    master("CONFIG", "SET", "min-replicas-to-write", 2)
    assert "NOREPLICAS" in str(attempt(master, "SET", "k", "v", patience=5))
    assert_writes_fail(group, sentinel, f"the master at {master.address} has fewer replicas")
    master("CONFIG", "SET", "min-replicas-to-write", 1)
    wait_until(lambda: gauge(sentinel, "has_master") == 1)


def test_a_group_without_a_successor_cannot_fail_over(fleet):
    group = observed_group(fleet, nodes=2, sentinels=1).start()
    sentinel, (replica,) = group.sentinels[0], group.replicas()
    wait_until(lambda: gauge(sentinel, "can_fail_over") == 1)
    replica("CONFIG", "SET", "replica-priority", 0)
    wait_until(lambda: gauge(sentinel, "can_fail_over") == 0)
    await_everywhere(group, sentinel, "replicas", f"{replica.address} has replica-priority 0")
    assert not group.status()["can_fail_over"] and group.status()["serves_writes"]
    # As in Redis, since scripts wait for this before they give a replica its priority.
    assert ckquorum(sentinel).startswith("OK 1 usable Sentinels.")

    replica.kill()
    await_finding(group, "replicas", "the master is alone in the in-sync set")


def test_a_replica_whose_disk_fails_is_no_successor(fleet):
    group = observed_group(fleet, nodes=2, sentinels=1, appendonly=True)
    disk = UnreliableDisk(group.nodes[1])
    sentinel = group.start().sentinels[0]
    disk.begin("full")
    group.master()("SET", "k", "v")
    wait_until(lambda: gauge(sentinel, "can_fail_over") == 0 and gauge(sentinel, "ok") == 0)
    await_everywhere(group, sentinel, "replicas", f"{group.nodes[1].address} cannot write")


def test_a_cache_may_fail_over_to_a_replica_that_is_behind(fleet, network):
    hosts = network.add_hosts(2)
    group = observed_group(fleet, nodes=2, sentinels=1, down_after=1000, hosts=hosts,
                           apart=network.add_hosts(1)).start()
    sentinel, (master, replica) = group.sentinels[0], group.nodes
    with network.dropping(network.routes_between(hosts[:1], hosts[1:])):
        wait_until(lambda: not in_sync(group))
        wait_until(lambda: gauge(sentinel, "can_fail_over") == 0)
        finding = await_everywhere(group, sentinel, "replicas", f"{replica.address} is not in sync")
        assert "unclean-failover yes" in finding["remedy"]
        change(group, "unclean-failover", "yes")
        wait_until(lambda: gauge(sentinel, "can_fail_over") == 1)
        master.kill()
        wait_for_writes(replica)


def test_closed_control_ports_are_named(fleet, network):
    hosts = network.add_hosts(3)
    group = observed_group(fleet, nodes=2, down_after=1000, hosts=network.add_hosts(2),
                           apart=hosts, stock=True)
    master, sentinel = group.nodes[0], group.sentinels[0]
    routes = [route for host in network.hosts for route in network.routes_of(host)]
    cause = f"answers on {master.port} but not on {master.control_port}"

    def assert_named():
        await_everywhere(group, sentinel, "master", cause)
        sentinel.wait_for_log(cause)
        assert ckquorum(sentinel).startswith("NOQUORUM")
        advice = remedies(group, sentinel=sentinel)
        assert "control port" in advice
        assert "Add sentinels" not in advice and "refound" not in advice, advice

    closed = [each.control_port for each in group.nodes + group.sentinels]
    with network.dropping(routes, closed):
        for server in group.nodes + group.sentinels:
            server.start()
        assert_named()
    group.wait_healthy()
    with network.dropping(routes, closed):
        other = group.sentinels[1]
        await_finding(group, "sentinels", f"answers on {other.port}, but is not heard on "
                      f"{other.control_port}", sentinel=sentinel)
        wait_until(lambda: "no leader" in group.ctl("status", sentinel=sentinel).stdout)
        assert_named()


def test_redoubtctl_names_a_sentinels_closed_control_port(fleet):
    sentinel, closed = fleet.sentinel(""), fleet.free_port()
    result = subprocess.run([sentinel.argv[0].replace("redoubt-sentinel", "redoubtctl"), "-s",
                             f"{sentinel.address}@{closed}", "status"], capture_output=True,
                            text=True)
    assert result.returncode == 5
    assert f"answers on {sentinel.port} but not on {closed}" in result.stderr


def hide_behind_nat(host):
    """Its connections to other hosts come from an address that takes none."""
    outer = f"10.77.0.{100 + host.number}"
    subprocess.run([*host.prefix, "ip", "address", "add", f"{outer}/24", "dev", "eth0"], check=True)
    subprocess.run([*host.prefix, "nft", "-f", "-"], text=True, check=True, input=f"""
        table ip nat {{ chain out {{ type nat hook postrouting priority 100
                                     oifname eth0 snat to {outer}
        }}
        chain in {{ type filter hook input priority 0
                    ip daddr {outer} ct state new drop
        }}\n}}\n""")


def test_source_nat_is_met_with_the_announce_directives(fleet, network):
    hosts = network.add_hosts(3)
    group = Group(fleet, nodes=2, down_after=1000, hosts=hosts)
    for host in hosts:
        hide_behind_nat(host)
    for server in group.nodes + group.sentinels:
        server.argv += ["--bind", "0.0.0.0"]  # With one address, a server announces that.
        server.start()

    def names_the_directives(sentinel):
        advice = remedies(group, sentinel=sentinel)
        assert "refound" not in advice, advice
        return "sentinel announce-ip" in advice and "replica-announce-ip" in advice
    for sentinel in group.sentinels:
        wait_until(lambda: names_the_directives(sentinel), interval=0.1)

    for server in group.nodes + group.sentinels:
        server.kill()
        directive = (["--replica-announce-ip"] if server in group.nodes
                     else ["--sentinel", "announce-ip"])
        server.argv += [*directive, server.host]
    group.start()


def test_a_sentinel_that_misses_a_node_is_named(fleet, network):
    group = Group(fleet, nodes=2, down_after=1000, hosts=network.add_hosts(2),
                  apart=network.add_hosts(3)).start()
    follower = next(each for each in group.sentinels if each is not group.leader())
    replica, = group.replicas()
    with network.dropping(network.routes_between([network.host_of(follower)],
                                                 [network.host_of(replica)])):
        await_finding(group, "ports", f"{follower.address} does not reach {replica.address}")


def test_a_sentinels_slow_or_full_disk_is_named(fleet):
    group = Group(fleet, nodes=2)
    ailing = group.sentinels[2]
    disk = UnreliableDisk(ailing)
    group.start()
    disk.begin("slow", 300)
    change(group, "down-after-milliseconds", 3001)
    assert ailing.address in await_finding(group, "disks", "ms to save its state")["text"]
    disk.end("slow")
    disk.begin("full")
    change(group, "down-after-milliseconds", 3002)
    assert await_finding(group, "disks", f"{ailing.address} cannot save")["severity"] == "critical"
    await_finding(group, "quorum", "no quorum to spare")
    assert "problems" not in findings(group, "--ignore", "backlog")
    assert group.ctl("status").returncode == 3


def test_a_sentinel_finds_its_disk_full_before_a_failover_needs_it(fleet):
    group = observed_group(fleet, nodes=2, sentinels=1)
    sentinel = group.sentinels[0]
    disk = UnreliableDisk(sentinel)
    group.start()
    wait_until(lambda: gauge(sentinel, "can_fail_over") == 1)
    disk.begin("full")
    wait_until(lambda: gauge(sentinel, "can_fail_over") == 0, interval=0.2)
    assert ckquorum(sentinel).startswith("NOQUORUM")
    disk.end("full")
    wait_until(lambda: gauge(sentinel, "can_fail_over") == 1)
