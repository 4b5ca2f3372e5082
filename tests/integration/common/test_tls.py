"""TLS for clients, for replication and on the control ports."""

import os
import shutil
import socket
import ssl
import subprocess
from contextlib import suppress

import pytest

from harness import DEADLINE, Connection, redoubt_binary, wait_until
from harness.group import Group
from harness.tls import Authority


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("ours"))


@pytest.fixture(scope="module")
def foreign(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("foreign"))


def answers(port, tls):
    try:
        with Connection(port, tls=tls) as connection:
            return connection("PING") == "PONG"
    except (ssl.SSLError, ConnectionError):
        return False


@pytest.mark.parametrize("backend, threads", [("auto", 1), ("epoll", 1), ("auto", 3)])
def test_large_and_pipelined_traffic_arrives_whole(fleet, ours, backend, threads):
    node = ours.secure(fleet.node(start=False, io_backend=backend, io_threads=threads)).start()
    client, value = node.connect(), os.urandom(5 << 20)
    client("SET", "big", value)
    assert client.pipeline([("INCR", "n")] * 3000) == list(range(1, 3001))
    assert client.pipeline([("GET", "big")] * 4 + [("QUIT",)]) == [value] * 4 + ["OK"]
    assert client.read_until_closed() == b""


@pytest.mark.parametrize("backend, threads", [("auto", 1), ("epoll", 1), ("epoll", 3)])
def test_a_client_that_has_closed_its_half_gets_all_its_replies(fleet, ours, backend, threads):
    node = ours.secure(fleet.node(start=False, io_backend=backend, io_threads=threads)).start()
    value = os.urandom(5 << 20)
    node("SET", "big", value)
    incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
    tls = ours.client().wrap_bio(incoming, outgoing)
    with socket.create_connection((node.host, node.port), DEADLINE) as tcp:
        while tls.version() is None:
            with suppress(ssl.SSLWantReadError):
                tls.do_handshake()
            tcp.sendall(outgoing.read())
            if tls.version() is None:
                incoming.write(tcp.recv(1 << 16))
        tls.write(b"GET big\r\n" * 4)
        with suppress(ssl.SSLWantReadError):
            tls.unwrap()
        tcp.sendall(outgoing.read())
        tcp.shutdown(socket.SHUT_WR)
        while arrived := tcp.recv(1 << 20):
            incoming.write(arrived)
    replies = bytearray()
    with suppress(ssl.SSLWantReadError, ssl.SSLZeroReturnError):
        while piece := tls.read(1 << 20):
            replies += piece
    expected = b"$%d\r\n%b\r\n" % (len(value), value) * 4
    assert len(replies) == len(expected) and replies == expected


@pytest.mark.parametrize("mode, anonymous, stranger", [
    ("yes", False, False), ("optional", True, False), ("no", True, True)])
def test_clients_need_the_certificate_that_is_asked_for(fleet, ours, foreign, mode, anonymous,
                                                        stranger):
    port = fleet.free_port()
    node = fleet.node(tls_port=port, tls_auth_clients=mode, **ours.directives)
    assert answers(port, ours.client(False)) == anonymous
    assert answers(port, ours.client(foreign)) == stranger
    with socket.create_connection((node.host, port), DEADLINE) as plain:
        plain.sendall(b"SET plain text\r\n")
        assert b"OK" not in Connection(plain).read_until_closed()
    assert answers(port, ours.client()) and node("DBSIZE") == 0


def test_settings_change_while_running(fleet, ours, foreign):
    node, port = fleet.node(), fleet.free_port()
    admin = node.connect()
    assert "tls-cert-file" in admin.error("CONFIG", "SET", "tls-port", port)
    both = fleet.directory / "both.pem"
    both.write_text(ours.cert.read_text() + ours.key.read_text())
    admin("CONFIG", "SET", "tls-port", port, "tls-cert-file", both, "tls-key-file", both,
          "tls-auth-clients", "no", "tls-protocols", "TLSv1.2")
    with Connection(port, tls=ours.client()) as early:
        assert early.socket.version() == "TLSv1.2"
        assert "tls-key-file" in admin.error("CONFIG", "SET", "tls-key-file", foreign.key)
        assert "restart" in admin.error("CONFIG", "SET", "tls-replication", "yes")
        assert answers(port, ours.client())
        both.write_text(foreign.cert.read_text() + foreign.key.read_text())
        admin("CONFIG", "SET", "tls-cert-file", both)
        assert answers(port, foreign.client()) and not answers(port, ours.client())
        assert early("PING") == "PONG"


@pytest.mark.parametrize("kind", ["node", "sentinel"])
@pytest.mark.parametrize("directive, value, complaint", [
    ("tls-cert-file", "missing.crt", "No such file"),
    ("tls-key-file", "", "needs both"),
    ("tls-ca-cert-file", "", "need tls-ca-cert-file"),
    ("tls-protocols", "SSLv3", "takes only"),
    ("tls-ciphers", "nonsense", "tls-ciphers"),
])
def test_bad_settings_stop_the_start(fleet, ours, kind, directive, value, complaint):
    server = getattr(fleet, kind)(config="bind 127.0.0.1\n", start=False)
    ours.secure(server, f"--{directive}", value).start(wait=False)
    assert server.wait() == 1 and complaint in server.log()


@pytest.mark.parametrize("master_kind, replica_kind, diskless", [
    ("node", "node", True), ("node", "node", False), ("node", "peer", True),
    ("peer", "node", True)])
def test_replication(fleet, ours, master_kind, replica_kind, diskless):
    master = ours.secure(getattr(fleet, master_kind)(start=False, repl_diskless_sync=diskless))
    value = os.urandom(3 << 20)
    master.start()("SET", "before", value)
    replica = getattr(fleet, replica_kind)(start=False, replicaof=(master.host, master.port))
    ours.secure(replica).start()
    wait_until(lambda: replica("GET", "before") == value)
    master("SET", "after", value)
    wait_until(lambda: replica("GET", "after") == value)
    assert f"port={replica.port}," in master.info("replication")["slave0"]
    master("CLIENT", "KILL", "TYPE", "replica")
    master("SET", "last", 1)
    wait_until(lambda: replica("GET", "last") == b"1")
    assert master.info("stats")["sync_full"] == 1


@pytest.mark.parametrize("kind", ["node", "peer"])
def test_migrate_uses_tls_if_tls_cluster_says_so(fleet, ours, foreign, kind):
    source = fleet.node(**ours.directives).connect()
    target, stranger = (authority.secure(getattr(fleet, kind)(start=False)).start()
                        for authority in (ours, foreign))
    value = os.urandom(1 << 20)
    source("SET", "k", value)
    assert source.error("MIGRATE", target.host, target.port, "k", 0, 20000).startswith("IOERR")
    source("CONFIG", "SET", "tls-cluster", "yes")
    assert source.error("MIGRATE", stranger.host, stranger.port, "k", 0, 20000).startswith("IOERR")
    assert source("MIGRATE", target.host, target.port, "k", 0, 20000) == "OK"
    assert target("GET", "k") == value and source("EXISTS", "k") == 0


def test_a_replica_does_not_follow_a_master_of_another_authority(fleet, ours, foreign):
    master = foreign.secure(fleet.node(start=False), "--tls-auth-clients", "no").start()
    replica = ours.secure(fleet.node(start=False, replicaof=(master.host, master.port))).start()
    replica.wait_for_log("certificate verify failed")
    assert master.info("replication")["connected_slaves"] == 0


def secure_group(fleet, authority, *options, **settings):
    group = Group(fleet, **settings)
    for server in group.nodes + group.sentinels:
        authority.secure(server, *options)
    return group.start()


def test_a_group_fails_over_with_no_plain_port(fleet, ours, foreign):
    hashed = fleet.directory / "authorities"
    hashed.mkdir()
    shutil.copy(ours.ca, hashed)
    subprocess.run(["openssl", "rehash", hashed], check=True)
    group = secure_group(fleet, ours, "--tls-key-file", ours.locked_key, "--tls-key-file-pass",
                         "hunter2", "--tls-ca-cert-file", "", "--tls-ca-cert-dir", hashed,
                         durability="sync", down_after=1500)
    old = group.master()
    old("SET", "k", "v")
    old.kill()
    assert wait_until(lambda: group.master(other_than=old)("GET", "k")) == b"v"
    assert not answers(group.sentinels[0].port, ours.client(False))

    def status(trusted, identity):
        return group.ctl("--tls", "--cacert", trusted.ca, "--cert", identity.cert, "--key",
                         identity.key, "status")
    assert group.name in status(ours, ours).stdout
    assert status(ours, foreign).returncode == status(foreign, ours).returncode == 5
    assert group.ctl("status").returncode == 5
    assert group.ctl("--cacert", ours.ca, "status").returncode == 2
    assert not any("hunter2" in server.log() for server in group.nodes + group.sentinels)


def test_a_held_reply_stays_held(fleet, ours):
    group = secure_group(fleet, ours, nodes=2, sentinels=1, durability="sync", down_after=20000)
    client, (replica,) = group.master().connect(), group.replicas()
    replica.pause()
    client.send("SET", "k", "v")
    wait_until(lambda: "cmdstat_set" in group.master().info("commandstats"))
    client.socket.settimeout(0.3)
    with pytest.raises(TimeoutError):
        client.socket.recv(1)
    client.socket.settimeout(DEADLINE)
    replica.resume()
    assert client.read() == "OK"


def test_a_control_port_takes_up_new_certificates(fleet, ours, foreign):
    node = ours.secure(fleet.node(start=False)).start()

    def reaches(authority):
        result = subprocess.run(
            [redoubt_binary("redoubtctl"), "-s", node.address, "--tls", "--cacert", authority.ca,
             "--cert", authority.cert, "--key", authority.key, "status"], capture_output=True)
        return b"that is a node" in result.stderr
    assert reaches(ours) and not reaches(foreign)
    node("CONFIG", "SET", "tls-cert-file", foreign.cert, "tls-key-file", foreign.key,
         "tls-ca-cert-file", foreign.ca)
    wait_until(lambda: reaches(foreign), interval=0.3)
    assert not reaches(ours)
