"""What `metrics-port` serves: probes, Prometheus metrics and the sentinels' status page."""

import base64
import contextlib
import html.parser
import http.client
import socket
import ssl

import pytest
from prometheus_client.parser import text_string_to_metric_families

from common.test_tls import Authority
from harness import DEADLINE, wait_until
from harness.binaries import ROOT
from harness.cluster import Cluster
from harness.group import Group
from storage.files import redoubtctl, refusal_to_start

HOSTILE_NAME = "<script>alert('é&amp;\")</script>{}\\n,x=\"y"


def with_metrics(fleet, server):
    """For a server that has not started."""
    server.metrics_port = fleet.free_port()
    server.argv += ["--metrics-port", str(server.metrics_port)]
    return server


def observed_group(fleet, **options):
    group = Group(fleet, **options)
    for server in group.nodes + group.sentinels:
        with_metrics(fleet, server)
    return group


def get(server, path, login=None, tls=None, method="GET", host="127.0.0.1"):
    """(status, body)."""
    connection = (http.client.HTTPSConnection(host, server.metrics_port, context=tls) if tls
                  else http.client.HTTPConnection(host, server.metrics_port))
    connection.timeout = DEADLINE
    headers = {"Authorization": b"Basic " + base64.b64encode(login.encode())} if login else {}
    with contextlib.closing(connection):
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


def await_readiness(server, word):
    wait_until(lambda: get(server, "/readyz") == (200 if word == "ready" else 503, word + "\n"),
               f"{server} to say {word}")


class Scrape:
    """`scrape("keys", db="0")` is that sample, or None."""

    def __init__(self, server):
        status, text = get(server, "/metrics")
        assert status == 200
        self.families = list(text_string_to_metric_families(text))
        samples = [sample for family in self.families for sample in family.samples]
        self._values = {(each.name, frozenset(each.labels.items())): each.value for each in samples}
        assert len(self._values) == len(samples), "a series occurs twice"
        assert len({family.name for family in self.families}) == len(self.families)
        assert all(family.type != "unknown" and family.documentation for family in self.families)

    def __call__(self, name, **labels):
        return self._values.get(("redoubt_" + name, frozenset(labels.items())))


class Page(html.parser.HTMLParser):
    def __init__(self, sentinel, path="/"):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        status, body = get(sentinel, path)
        assert status == 200
        self.feed(body)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("href", "src")]

    def handle_data(self, data):
        self.texts.append(data)


def raw(server, *pieces):
    with socket.create_connection(("127.0.0.1", server.metrics_port), DEADLINE) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for piece in pieces:
            connection.sendall(piece)
        connection.shutdown(socket.SHUT_WR)
        return connection.makefile("rb").readline()


def test_a_nodes_metrics_count_what_it_did(fleet):
    node = with_metrics(fleet, fleet.node(start=False, maxmemory="100mb")).start()
    client = node.connect()
    client.pipeline([("SET", f"k{i}", i) for i in range(7)] + [("EXPIRE", "k0", 1000)])
    client.error("LPUSH", "k1", "x")
    client.error("EVAL", "return {err=ARGV[1]}", 0, b'\xff"\\ odd')
    client("DEBUG", "SLEEP", 0.02)
    scrape = Scrape(node)
    assert scrape("keys", db="0") == scrape("commands_total", command="set") == 7
    assert scrape("expiring_keys", db="0") == scrape("errors_total", code="WRONGTYPE") == 1
    assert scrape("commands_failed_total", command="lpush") == scrape("master") == 1
    assert scrape("memory_max_bytes") == 100 << 20 and scrape("master_link_up") is None
    bucket = "command_duration_seconds_bucket"
    assert scrape(bucket, command="debug", le="0.016777216") == 0
    assert scrape(bucket, command="debug", le="+Inf") == 1
    assert scrape("command_duration_seconds_sum", command="debug") >= 0.019


def test_a_replica_that_follows_is_ready_but_in_sync_only_once_the_sentinels_say_so(fleet):
    group = observed_group(fleet, nodes=3, sentinels=1).start()
    (sentinel,), replica = group.sentinels, group.replicas()[0]

    def probe(server):
        return redoubtctl("probe", "--in-sync", server.metrics_port)
    wait_until(lambda: all(probe(each).returncode == 0 for each in group.nodes))
    assert "only a node" in probe(sentinel).stderr
    master = group.master()
    master("SET", "key", "value")
    master("CONFIG", "SET", "rdb-key-save-delay", 2_000_000)
    syncs = master.info()["sync_full"]
    replica.kill()
    (replica.directory / "dump.rdb").unlink()
    replica.start()
    wait_until(lambda: master.info()["sync_full"] > syncs)
    sentinel.pause()
    await_readiness(replica, "ready")
    assert "not-in-sync" in probe(replica).stderr
    sentinel.resume()
    wait_until(lambda: probe(replica).returncode == 0)


def test_a_group_shows_its_failover_and_the_manual_names_every_metric(fleet):
    group = observed_group(fleet, nodes=2, appendonly=True).start()
    old, (new,), sentinel = group.master(), group.replicas(), group.sentinels[0]
    for server in group.nodes + group.sentinels:
        await_readiness(server, "ready")
    old.connect().error("NOSUCH")
    wait_until(lambda: Scrape(old)("replica_lag_bytes", replica=new.address) == 0)
    wait_until(lambda: Scrape(sentinel)("sentinel_healthy") == 1)
    wait_until(lambda: "All is well" in Page(sentinel).texts)
    names = {family.name.removeprefix("redoubt_") + "_total" * (family.type == "counter")
             for server in (old, new, sentinel) for family in Scrape(server).families}
    manual = (ROOT / "docs" / "monitoring.md").read_text()
    assert len(names) > 70 and not {name for name in names if f"`{name}`" not in manual}

    old.kill()
    group.master(other_than=old)
    scrape = Scrape(sentinel)
    assert scrape("group_failovers_total", group=group.name) == 1
    assert scrape("group_last_failover_seconds", group=group.name) > 0
    assert scrape("group_ok", group=group.name) == 0
    assert scrape("member_master", group=group.name, address=new.address) == 1
    wait_until(lambda: Scrape(sentinel)("member_up", group=group.name, address=old.address) == 0)
    assert {"The group is degraded", "+switch-master", new.address} <= set(Page(sentinel).texts)


def test_a_cluster_shows_its_slots(fleet):
    cluster = Cluster(fleet, shards=2, nodes=1, sentinels=1)
    sentinel = with_metrics(fleet, cluster.sentinels[0])
    cluster.start().groups[0].master()("SET", "b", "in slot 3300")
    wait_until(lambda: Scrape(sentinel)("shard_keys", group="shard1") == 1)
    assert Scrape(sentinel)("shard_slots", group="shard2") == 8192
    assert "shard1 · 1 keys" in Page(sentinel).texts


def test_readiness_follows_role_lease_and_leader(fleet):
    group = observed_group(fleet, nodes=2, sentinels=2)
    await_readiness(group.nodes[0].start(), "no-role")
    assert get(group.nodes[0], "/master") == (503, "no-role\n")
    for server in group.nodes[1:] + group.sentinels:
        server.start()
    master, (replica,) = group.wait_healthy().master(), group.replicas()
    await_readiness(master, "ready")
    assert get(master, "/master") == (200, "master\n")
    assert get(replica, "/master") == (503, "replica\n")
    assert get(group.sentinels[0], "/master")[0] == 404
    assert redoubtctl("probe", group.sentinels[0].metrics_port, "--live").returncode == 0
    group.sentinels[1].kill()
    await_readiness(group.sentinels[0], "no-leader")
    replica.pause()
    await_readiness(master, "no-lease")
    assert get(master, "/master") == (503, "no-lease\n")
    master.kill()
    replica.resume()
    await_readiness(replica, "no-link")


def test_a_node_is_alive_but_not_ready_while_it_loads_or_runs_a_script(fleet):
    node = with_metrics(fleet, fleet.node(start=False, busy_reply_threshold=50)).start()
    wait_until(lambda: redoubtctl("probe", node.metrics_port).stdout == "ready\n")
    assert "not a metrics-port" in redoubtctl("probe", node.port).stderr
    client = node.connect()
    client.send("EVAL", "while true do end", 0)
    node.wait_for_log("clients get BUSY")
    assert get(node, "/healthz") == (200, "alive\n") and get(node, "/readyz") == (503, "busy\n")
    assert Scrape(node)("connected_clients") >= 1
    node("SCRIPT", "KILL")

    node("DEBUG", "POPULATE", 20000)
    node("SAVE")
    node.connect().send("DEBUG", "SLEEP", 1000)
    await_readiness(node, "busy")
    assert redoubtctl("probe", "--live", node.metrics_port).returncode == 0
    result = redoubtctl("probe", node.metrics_port)
    assert result.returncode == 1 and "not ready: busy" in result.stderr

    node.kill()
    node.argv += ["--key-load-delay", "5000"]
    await_readiness(node.start(wait=False), "loading")
    assert get(node, "/healthz")[0] == 200 and Scrape(node)("loading") == 1


def test_pages_need_what_resp_needs_and_probes_nothing(fleet):
    users = "requirepass p:w\nuser app on >a +get\nuser looker on >see "
    node = fleet.node(start=False, config=users + "+info", bind="127.0.0.1")
    sentinel = fleet.sentinel(users + "+sentinel|masters", start=False)
    for server in (node, sentinel):
        with_metrics(fleet, server).start()
    for server, path in ((node, "/metrics"), (sentinel, "/metrics"), (sentinel, "/")):
        for login in (None, ":wrong", "looker:p:w", "app:a", "no colon"):
            status, body = get(server, path, login)
            assert status == 401 and len(body) < 80
        for login in (":p:w", "default:p:w", "looker:see"):
            assert get(server, path, login)[0] == 200
        assert get(server, "/healthz")[0] == 200
    await_readiness(node, "ready")
    node.connect(password="p:w")("ACL", "DELUSER", "looker")
    assert get(node, "/metrics", "looker:see")[0] == 401


def test_a_server_with_only_tls_shows_its_pages_only_over_tls(fleet, tmp_path):
    authority = Authority(tmp_path)
    for server in (fleet.node(start=False), fleet.sentinel("", start=False)):
        authority.secure(with_metrics(fleet, server)).start()
        assert get(server, "/healthz")[0] == 200 and get(server, "/metrics")[0] == 403
        assert "redoubt_" in get(server, "/metrics", tls=authority.client())[1]
        with pytest.raises((ssl.SSLError, ConnectionError)):
            get(server, "/metrics", tls=authority.client(identity=False))


def test_the_port_follows_its_directives(fleet):
    node = with_metrics(fleet, fleet.node(start=False)).start()
    with pytest.raises(ConnectionRefusedError):
        get(node, "/healthz", host="127.0.0.2")
    node("CONFIG", "SET", "bind", "127.0.0.1 127.0.0.2")
    assert get(node, "/metrics", host="127.0.0.2")[0] == 200
    assert "cannot listen" in node.connect().error("CONFIG", "SET", "metrics-port", node.port)
    assert get(node, "/metrics")[0] == 200
    assert "metrics-port: cannot listen" in refusal_to_start(
        fleet.node(start=False, metrics_port=node.metrics_port))
    node("CONFIG", "SET", "metrics-port", 0)
    with pytest.raises(ConnectionRefusedError):
        get(node, "/healthz")


def test_bad_and_idle_clients_keep_nobody_out(fleet):
    node = with_metrics(fleet, fleet.node(start=False)).start()
    request = b"GET /metrics?x HTTP/1.1\r\nHost: here\r\n\r\n"
    assert b" 200 " in raw(node, *(bytes([byte]) for byte in request))
    assert b" 400 " in raw(node, b"*1\r\n$4\r\nPING\r\n")
    assert b" 431 " in raw(node, b"GET / HTTP/1.1\r\nCookie: ".ljust(16 << 10, b"x"))
    assert get(node, "/metrics", method="POST")[0] == 405
    assert get(node, "/metrics", method="HEAD") == (200, "")
    assert get(node, "/") == (404, "here are /healthz /readyz /syncz /master /metrics\n")

    with contextlib.ExitStack() as stack:
        address = ("127.0.0.1", node.metrics_port)
        idle = [stack.enter_context(socket.create_connection(address, DEADLINE)) for _ in range(99)]
        idle[-1].sendall(request[:10])
        idle[-2].sendall(request)
        assert get(node, "/metrics")[0] == 200 and node("PING") == "PONG"
        assert idle[0].recv(1) == b""
        assert node.stop() == 0


def test_names_stay_text_and_every_group_can_be_reached(fleet):
    sentinel = with_metrics(fleet, fleet.sentinel("", start=False)).start()
    nowhere = fleet.free_port()
    names = [f"group{i}" for i in range(9)] + ["~" + HOSTILE_NAME]
    for name in names:
        sentinel("SENTINEL", "MONITOR", name, "127.0.0.1", nowhere, 1)
    assert Scrape(sentinel)("group_has_master", group=names[-1]) == 0

    page = Page(sentinel)
    assert page.tags.count("script") == 1 and page.tags.count("svg") == 8
    assert not any("//" in link for link in page.links)
    link = next(link for link in page.links if "script" in link)
    chosen = Page(sentinel, "/" + link)
    assert chosen.tags.count("script") == chosen.tags.count("svg") == 1
    assert (page.texts.count(names[-1]), chosen.texts.count(names[-1])) == (1, 2)
    sentinel("SENTINEL", "MONITOR", "a\u202e\u009bz", "127.0.0.1", nowhere, 1)
    assert "a??z" in Page(sentinel).texts
    assert "a??z: " in redoubtctl("-s", sentinel.address, "status").stdout
    assert Page(sentinel, "/?group=<script>").tags.count("script") == 1
