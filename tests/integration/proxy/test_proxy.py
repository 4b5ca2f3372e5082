"""The proxy's config, limits, ports and probes, and what it does when it cannot keep a promise."""

import json
import signal
import socket
import subprocess
import threading

import pytest

from harness import Connection, Fleet, ReplyError, encode, redoubt_binary, wait_until
from harness.cluster import Cluster
from harness.group import Group
from harness.tls import Authority

from .support import closed, fetch, kill_master, metrics

PASSWORD = "secret"


@pytest.fixture(scope="module")
def shared():
    with Fleet() as fleet:
        yield Group(fleet, nodes=1, sentinels=1, password=PASSWORD).start()


@pytest.fixture
def lone(shared, watch):
    """A group of one node and one sentinel, for the tests that need no failover."""
    watch(shared.fleet)
    shared.nodes[0]("FLUSHALL")
    yield shared
    for process in shared.fleet.processes:
        if process.name.startswith("proxy"):
            process.kill()


def resident_bytes(process):
    with open(f"/proc/{process.pid}/statm") as statm:
        return int(statm.read().split()[1]) * 4096


def await_clients(proxy, state, count):
    wait_until(lambda: metrics(proxy)[f'clients{{state="{state}"}}'] == count,
               f"{count} clients in the state {state}")


@pytest.mark.parametrize("arguments, complaint", [
    ("--sentinels 127.0.0.1:1", "set 'group'"),
    ("--group g", "set 'sentinels'"),
    ("--group g --sentinels nowhere", "command line: sentinels: "),
    ("--group g --hold-timout 5", "did you mean 'hold-timeout'"),
    ("--group g --hold-timeout soon", "hold-timeout: it must be a whole number"),
    ("--group g --requirepass hunter2", "each client's login goes to the node"),
    ("--sentinel-pass=hunter2", "did you mean 'sentinel-pass'"),
    ("--group g --sentinels 127.0.0.1:1 --port 0", "nothing to listen on")])
def test_a_bad_config_is_refused_with_its_cause(arguments, complaint):
    result = subprocess.run([redoubt_binary("redoubt-proxy"), *arguments.split()], text=True,
                            capture_output=True, timeout=30)
    assert result.returncode == 1 and complaint in result.stderr
    assert "hunter2" not in result.stderr


def test_a_config_file_may_have_a_byte_order_mark_and_crlf(lone, fleet):
    config = f"\ufeffGROUP mymaster\r\nSentinels {lone.sentinels[0].address}\r\nbind 127.0.0.1\r\n"
    proxy = fleet.server("proxy", redoubt_binary("redoubt-proxy"), config=config, password=PASSWORD)
    assert proxy("PING") == "PONG"


@pytest.mark.parametrize("backend", ["auto", "epoll"])
def test_a_pipeline_that_is_written_whole_before_any_reply_is_read(lone, backend):
    client, value = lone.add_proxy(io_backend=backend).connect(), b"x" * 10_000
    replies = client.pipeline([("SET", "k", value, "GET")] * 3000)
    assert replies == [None] + [value] * 2999


def test_requests_without_one_reply_each_and_requests_in_pieces(lone):
    client = lone.add_proxy().connect()
    for byte in (b"\r\n*0\r\nCLIENT REPLY SKIP\r\nINCR n\r\n" + encode("INCR", "n")
                 + b"SUBSCRIBE a b\r\nRESET\r\n"):
        client.send_raw(bytes([byte]))
    client.send_raw(b"QUIT\r\nPING\r\n")
    assert [client.read() for _ in range(5)] == [
        2, [b"subscribe", b"a", 1], [b"subscribe", b"b", 2], "RESET", "OK"]
    assert client.read_until_closed() == b""


def test_a_client_that_has_stopped_sending_still_gets_its_replies(lone):
    client = lone.add_proxy().connect(password=None)
    client.send_raw(encode("AUTH", PASSWORD) + encode("INCR", "n") * 1000)
    client.socket.shutdown(socket.SHUT_WR)
    assert client.read_until_closed().endswith(b":999\r\n:1000\r\n")


def test_the_requests_of_a_client_that_closes_at_once_still_run(lone):
    proxy = lone.add_proxy()
    with proxy.connect(password=None) as client:
        client.send_raw(encode("AUTH", PASSWORD) + encode("INCR", "n") * 1000)
    wait_until(lambda: proxy("GET", "n") == b"1000")
    wait_until(lambda: lone.nodes[0].info()["sessions_attached"] == 0)


def test_a_subscriber_that_does_not_read_meets_the_nodes_output_limit(fleet):
    group = Group(fleet, nodes=1, sentinels=1, client_output_buffer_limit="pubsub 1mb 0 0").start()
    proxy = group.add_proxy()
    subscriber, publisher = proxy.connect(), proxy.connect()
    subscriber("SUBSCRIBE", "news")
    wait_until(lambda: publisher("PUBLISH", "news", "x" * 200_000) == 0, interval=0)
    subscriber.read_until_closed()
    assert closed(proxy) == {"session-ended": 1}


def test_a_blocked_client_that_leaves_takes_no_job(lone):
    node, proxy = lone.nodes[0], lone.add_proxy()
    with proxy.connect() as client:
        client.send("BRPOP", "jobs", 0)
        wait_until(lambda: node.info("clients")["blocked_clients"] == 1)
    wait_until(lambda: node.info("clients")["blocked_clients"] == 0)
    assert proxy("LPUSH", "jobs", "one") == proxy("LLEN", "jobs") == 1


def test_a_client_cannot_control_its_session(lone):
    client = lone.add_proxy().connect()
    client.send_raw(encode("session", "END") + b"SESSION CONFIRM 9\r\n"
                    + encode("SESSION", "PEER", "192.0.2.1:1") + encode("INCR", "n"))
    replies = [client.read() for _ in range(4)]
    assert all(isinstance(reply, ReplyError) for reply in replies[:3]) and replies[3] == 1


def test_limits_are_tighter_before_login(lone):
    proxy, large = lone.add_proxy(), "x" * 2_000_000
    stranger = proxy.connect(password=None)
    stranger.send_raw(b"PING\r\n*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$20000\r\n")
    assert stranger.read_until_closed() == (b"-NOAUTH Authentication required.\r\n"
                                            b"-ERR Protocol error: unauthenticated bulk length\r\n")
    hasty = proxy.connect(password=None)
    assert hasty.pipeline([("AUTH", PASSWORD), ("SET", "k", large)]) == ["OK", "OK"]
    assert closed(proxy) == {"malformed-request": 1}


def test_a_request_beyond_a_limit_closes_only_its_client(lone):
    proxy = lone.add_proxy(proto_max_bulk_len="1mb", client_query_buffer_limit="2mb")
    bystander, malformed, greedy = (proxy.connect() for _ in range(3))
    malformed.send_raw(b"INCR n\r\n*1\r\n$2000000\r\n")
    assert malformed.read_until_closed() == b":1\r\n-ERR Protocol error: invalid bulk length\r\n"
    with pytest.raises(OSError):
        greedy("MSET", *["x" * 1_000_000] * 40)
    assert bystander("PING") == "PONG"
    assert closed(proxy) == {"malformed-request": 1, "buffer-limit": 1}


def test_a_client_that_speaks_http_is_closed(lone):
    proxy = lone.add_proxy()
    client = proxy.connect()
    client.send_raw(b"POST / HTTP/1.1\r\nHost: here\r\n\r\nSET k v\r\n")
    assert client.read_until_closed() == b""
    assert proxy("DBSIZE") == 0


def test_a_client_that_does_not_read_costs_the_proxy_little(lone):
    proxy = lone.add_proxy()
    slow = proxy.connect()
    slow("SET", "k", "x" * 1_000_000)
    before = resident_bytes(proxy)
    slow.send_raw(encode("GET", "k") * 200 + encode("SET", "done", 1))
    for _ in range(20):
        assert proxy("PING") == "PONG"
    assert resident_bytes(proxy) - before < 50_000_000
    assert [len(slow.read()) for _ in range(201)] == [1_000_000] * 200 + [2]


def test_at_maxclients_only_a_client_that_has_not_logged_in_gives_way(lone):
    proxy = lone.add_proxy(maxclients=2)
    await_clients(proxy, "session", 0)
    first, stranger = proxy.connect(), proxy.connect(password=None)
    second = proxy.connect()
    assert stranger.read_until_closed() == b""
    refused = proxy.connect(password=None).read_until_closed()
    assert refused == b"-ERR max number of clients reached\r\n"
    assert first("PING") == second("PING") == "PONG"


def test_a_unix_socket(lone, fleet):
    path = fleet.directory / "proxy.sock"
    lone.add_proxy(unixsocket=path)
    with Connection(path, password=PASSWORD) as client:
        assert client("INCR", "n") == 1


def test_sigterm_lets_the_requests_under_way_finish(lone):
    node, proxy = lone.nodes[0], lone.add_proxy()
    client = proxy.connect()
    node.pause()
    try:
        received = metrics(proxy)["received_bytes_total"]
        client.send("INCR", "n")
        wait_until(lambda: metrics(proxy)["received_bytes_total"] > received)
        proxy.send_signal(signal.SIGTERM)
        wait_until(lambda: fetch(proxy, "/readyz") == (503, "stopping\n"))
    finally:
        node.resume()
    assert client.read_until_closed() == b":1\r\n"
    assert proxy.wait() == 0


def test_status_lists_the_proxies_that_run(lone):
    def listed():
        report = json.loads(lone.ctl("status", "--json").stdout)
        return {(each["group"], each["address"]) for each in report["proxies"]}
    plain, named = lone.add_proxy(), lone.add_proxy(announce_ip="front", announce_port=1)
    wait_until(lambda: listed() == {("mymaster", plain.address), ("mymaster", "front:1")})
    assert "proxies: 2" in lone.ctl("status").stdout
    named.kill()
    wait_until(lambda: listed() == {("mymaster", plain.address)})


def test_it_holds_clients_until_there_is_a_master_and_needs_no_sentinel_after_that(fleet):
    group = Group(fleet, nodes=1, sentinels=1, sentinel_password=PASSWORD)
    proxy = group.add_proxy(start=False).start(wait=False)
    assert wait_until(lambda: fetch(proxy, "/readyz")) == (503, "no-master\n")
    client = proxy.connect()
    client.send("INCR", "n")
    group.start()
    assert client.read() == 1
    assert fetch(proxy, "/readyz") == (200, "ready\n")
    assert fetch(proxy, "/metrics", "wrong")[0] == 401

    group.sentinels[0].kill()
    wait_until(lambda: "proxy_sentinels 0\n" in fetch(proxy, "/metrics", PASSWORD)[1])
    assert client("INCR", "n") == 2 and proxy("INCR", "n") == 3


def test_a_wrong_sentinel_password_or_group_is_named_in_the_log(fleet):
    group = Group(fleet, nodes=1, sentinels=1, sentinel_password=PASSWORD).start()
    for directives, complaint in (({"sentinel_pass": "wrong"}, "see 'sentinel-pass'"),
                                  ({"group": "other"}, "does not monitor a group named other")):
        group.add_proxy(start=False, **directives).start(wait=False).wait_for_log(complaint)


def test_it_learns_of_the_sentinels_that_its_config_does_not_name(fleet):
    group = Group(fleet, durability="sync").start()
    proxy = group.add_proxy(sentinels=group.sentinels[0].address)
    client = proxy.connect()
    client("INCR", "n")
    wait_until(lambda: metrics(proxy)["sentinels"] == 3)
    group.sentinels[0].kill()
    group.switch_over()
    assert client("INCR", "n") == 2


@pytest.mark.parametrize("fault", ["kill", "pause"])
def test_hold_timeout_ends_the_wait(fleet, fault):
    group = Group(fleet, nodes=1, sentinels=1, down_after=500).start()
    proxy = group.add_proxy(hold_timeout=1000)
    old = proxy.connect()
    old("SET", "k", "v")
    getattr(group.nodes[0], fault)()
    new = proxy.connect()
    for client in old, new:
        client.send("INCR", "n")
    assert old.read_until_closed() == b""
    assert new.read_until_closed().startswith(b"-MASTERDOWN ")
    assert closed(proxy) == {"hold-timeout": 2}
    wait_until(lambda: fetch(proxy, "/readyz") == (503, "master-down\n"))


def test_the_held_requests_of_a_client_that_gave_up_do_not_run(fleet):
    group = Group(fleet, nodes=1, sentinels=1).start()
    node, proxy = group.nodes[0], group.add_proxy()
    patient, impatient = proxy.connect(), proxy.connect()
    assert patient("PING") == impatient("PING")
    node.stop()
    await_clients(proxy, "waiting", 2)
    impatient.send("SET", "stale", 1)
    impatient.close()
    wait_until(lambda: closed(proxy) == {"client-left": 1})
    node.start()
    assert patient("EXISTS", "stale") == 0


def test_in_async_a_lost_acknowledged_write_closes_its_client(fleet):
    # The master may drop the replica from the in-sync set in the moment before it is killed.
    group = Group(fleet, nodes=2, durability="async",
                  lines="sentinel unclean-failover {name} yes\n").start()
    proxy, (old, replica) = group.add_proxy(), group.nodes
    robbed, unharmed = proxy.connect(), proxy.connect()
    for client in robbed, unharmed:
        client("INCR", "n")
        assert client("WAIT", 1, 0) == 1
    replica.pause()
    # The write must not be waiting in the replica's socket when that wakes.
    old("CLIENT", "KILL", "TYPE", "REPLICA")
    assert robbed("INCR", "n") == 3
    old.kill()
    replica.resume()
    assert robbed.read_until_closed() == b""
    assert unharmed("GET", "n") == b"2"
    assert closed(proxy) == {"lost-write": 1}
    assert "(lost-write)" in proxy.log()


def test_the_read_port_leads_to_replicas_in_sync_or_else_to_the_master(fleet):
    group = Group(fleet, down_after=1000, durability="sync").start()
    port = fleet.free_port()
    proxy = group.add_proxy(read_port=port)
    proxy("SET", "k", "v")

    def reached():
        with Connection(port) as client:
            assert client("GET", "k") == b"v"
            assert "addr=%s:%d " % client.socket.getsockname() in client("CLIENT", "INFO").decode()
            return client.info("server")["tcp_port"]
    master, replicas = group.master(), group.replicas()
    assert {reached() for _ in range(4)} == {replica.port for replica in replicas}
    with Connection(port) as client:
        assert client.error("SET", "k", "w").startswith("READONLY")
        for replica in replicas:
            replica.pause()
        assert client.read_until_closed() == b""
    wait_until(lambda: not any(each["in_sync"] for each in group.status()["replicas"]))
    wait_until(lambda: reached() == master.port)


def test_the_read_port_prefers_its_own_zone(fleet):
    group = Group(fleet)
    for node, zone in zip(group.nodes, ("a", "b", "c")):
        node.argv += ["--availability-zone", zone]
    port = fleet.free_port()
    group.start().add_proxy(read_port=port, availability_zone="c")
    for _ in range(4):
        with Connection(port) as client:
            assert client.info("server")["tcp_port"] == group.nodes[2].port


def test_a_master_without_sessions_is_served_until_it_changes(fleet):
    master = fleet.peer("redis")
    sentinel = fleet.sentinel(f"sentinel monitor mymaster {master.host} {master.port} 1\n")
    proxy = fleet.server("proxy", redoubt_binary("redoubt-proxy"), config="", bind="127.0.0.1",
                         group="mymaster", sentinels=sentinel.address,
                         metrics_port=(port := fleet.free_port()))
    proxy.metrics_port = port
    client = proxy.connect()
    assert client("INCR", "n") == 1
    await_clients(proxy, "no-session", 1)
    master.kill()
    assert client.read_until_closed() == b""
    assert closed(proxy) == {"no-session": 1}


def test_a_shard_of_a_cluster_is_refused(fleet):
    cluster = Cluster(fleet, shards=1).start()
    proxy = cluster.groups[0].add_proxy(start=False).start(wait=False)
    assert proxy.wait() == 1
    assert "is a shard of a cluster" in proxy.log()


def test_tls_on_both_sides_through_a_failover(fleet, tmp_path):
    authority = Authority(tmp_path)
    group = Group(fleet, durability="sync", down_after=1500)
    for server in group.nodes + group.sentinels:
        authority.secure(server)
    group.start()
    proxy = authority.secure(group.add_proxy(start=False)).start()
    client, large = proxy.connect(), b"x" * 3_000_000
    client("SET", "k", large)
    kill_master(group)
    assert client("GET", "k") == large
    with pytest.raises(OSError):
        proxy.connect(tls=authority.client(identity=False))("PING")


@pytest.mark.parametrize("of_node, of_proxy, password, is_served", [
    (True, False, None, False), (False, True, None, False), (False, False, None, True),
    (True, True, PASSWORD, True)])
def test_it_opens_no_way_round_protected_mode(fleet, network, of_node, of_proxy, password,
                                              is_served):
    remote, = network.add_hosts(1)
    group = Group(fleet, nodes=1, sentinels=1, password=password, protected_mode=of_node).start()
    read_port = fleet.free_port()
    proxy = group.add_proxy(bind=("127.0.0.1", network.own_ip), protected_mode=of_proxy,
                            read_port=read_port)
    assert proxy("PING") == "PONG"
    for port in proxy.port, read_port:
        with remote.inside(), Connection((network.own_ip, port)) as client:
            reply = str(client.reply("AUTH", password) if password else client.reply("PING"))
        assert reply in ("OK", "PONG") if is_served else reply.startswith("DENIED")


def test_a_broken_connection_to_a_master_that_stays_is_mended(fleet, network):
    here, there = network.add_hosts(2)
    group = Group(fleet, nodes=1, sentinels=1, hosts=[there]).start()
    node, proxy = group.nodes[0], group.add_proxy(here)
    client = proxy.connect()
    assert client("INCR", "n") == 1
    # The request arrives and runs, but its reply is lost.
    with network.dropping([(there, here)], ports=[node.port]):
        client.send("INCR", "n")
        await_clients(proxy, "waiting", 1)
        assert node("GET", "n") == b"2"
    assert [client.read(), client("INCR", "n")] == [2, 3]


def test_many_clients_move_at_once(fleet):
    group = Group(fleet, durability="sync").start()
    proxy = group.add_proxy()
    clients = [proxy.connect() for _ in range(700)]

    def increment_all():
        for client in clients:
            client.send("INCR", "n")
        return sorted(client.read() for client in clients)
    assert increment_all() == list(range(1, 701))
    mover = threading.Thread(target=group.switch_over)
    mover.start()
    assert increment_all() == list(range(701, 1401))
    mover.join()
    assert increment_all() == list(range(1401, 2101))
    assert closed(proxy) == {}
