"""Nobody who has not logged in can stop a server, keep others out, or grow its memory."""

import contextlib
import os
import re
import resource
import select
import socket
import subprocess
from pathlib import Path

import pytest

from harness import DEADLINE, control, encode, redoubt_binary, wait_until
from harness.control import CONTINUATION, GREETING, HEADERS, frame, header, header_frames
from harness.group import Group
from harness.tls import Authority

PASSWORD = "secret"
MEGABYTE = 1 << 20


@pytest.fixture
def crowd():
    """Opens connections that stay until the test ends."""
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    with contextlib.ExitStack() as stack:
        def connect(port, count, sending=b""):
            opened = []
            for _ in range(count):
                opened.append(stack.enter_context(
                    socket.create_connection(("127.0.0.1", port), DEADLINE)))
                with contextlib.suppress(ConnectionError):
                    opened[-1].sendall(sending)
            return opened
        yield connect


def limit_files(server, count):
    server.argv[:0] = ["prlimit", f"--nofile={count}"]
    return server


def open_files(server):
    return len(os.listdir(f"/proc/{server.pid}/fd"))


def peak_memory(server):
    status = Path(f"/proc/{server.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s+(\d+)", status)[1]) << 10


def guarded(fleet, kind, **directives):
    if kind == "node":
        return fleet.node(requirepass=PASSWORD, start=False, **directives)
    return fleet.sentinel("", requirepass=PASSWORD, start=False, **directives)


def still_open(connections):
    poll = select.poll()
    for connection in connections:
        poll.register(connection, select.POLLRDHUP)
    return len(connections) - len(poll.poll(0))


def test_a_group_fails_over_while_strangers_crowd_its_ports(fleet, crowd):
    group = Group(fleet, password=PASSWORD, sentinel_password=PASSWORD, down_after=1500)
    for server in group.nodes + group.sentinels:
        limit_files(server, 512)
    old = group.start().master()
    old("SET", "k", "v")
    for server in group.sentinels[:2] + group.replicas():
        crowd(server.port, 600)
        crowd(server.control_port, 300)
        crowd(server.control_port, 300, GREETING)
    assert group.ctl("status", sentinel=group.sentinels[0]).stdout.count(group.name)
    old.kill()
    master = group.master(other_than=old)
    assert wait_until(lambda: master("SET", "k", "w", "GET")) == b"v"
    old.start()
    assert len(group.wait_healthy().running_sentinels()) == 3


def test_a_flood_from_one_host_does_not_displace_a_slow_caller_from_another(fleet):
    node = guarded(fleet, "node").start()
    with socket.create_connection((node.host, node.control_port), DEADLINE,
                                  ("127.0.0.2", 0)) as slow, contextlib.ExitStack() as stack:
        flood = [stack.enter_context(control.connect(node)) for _ in range(200)]
        wait_until(lambda: still_open(flood) < 64)
        assert still_open([slow]) == 1 and still_open(flood) > 0


@pytest.mark.parametrize("kind", ["node", "sentinel"])
def test_connections_that_do_not_log_in_are_timed_out(fleet, crowd, kind):
    server = guarded(fleet, kind, maxclients=40).start()
    member = server.connect()
    callers, clients = crowd(server.control_port, 5), crowd(server.port, 30)
    wait_until(lambda: still_open(callers) == 0 and still_open(clients) == 10)
    clients[-1].sendall(encode("AUTH", PASSWORD))
    assert clients[-1].recv(5) == b"+OK\r\n" and member("PING") == "PONG"


@pytest.mark.parametrize("kind", ["node", "sentinel"])
def test_a_client_that_has_not_logged_in_gives_up_its_place(fleet, crowd, kind):
    server = guarded(fleet, kind, maxclients=10).start()
    crowd(server.port, 50)
    members = [server.connect() for _ in range(10)]
    assert b"max number of clients" in server.connect(password=None).read_until_closed()
    assert all(member("PING") == "PONG" for member in members)


@pytest.mark.parametrize("kind", ["node", "sentinel"])
def test_unfinished_requests_before_login_share_one_budget(fleet, crowd, kind):
    server = guarded(fleet, kind).start()
    request = encode(*["x" * 16000] * 10)[:-10]
    clients = crowd(server.port, 400, request)
    wait_until(lambda: still_open(clients) * len(request) <= 32 * MEGABYTE, timeout=10)
    assert still_open(clients) > 100


def test_callers_that_need_no_password_leave_descriptors_for_files(fleet, crowd):
    node = limit_files(fleet.node(start=False), 256).start()
    client = node.connect()
    call = GREETING + header_frames(control.call_headers())
    wait_until(lambda: crowd(node.control_port, 30, call) and "Cannot accept" in node.log())
    assert open_files(node) < 250
    assert client("SAVE") == "OK"


CALL = control.call_headers()
FILLER = header("filler", "x" * 9000)
BAD_STARTS = {
    "another protocol": b"GET / HTTP/1.1\r\n\r\n",
    "oversized": GREETING + header_frames(CALL + FILLER),
    "oversized, with a bad te": GREETING + header_frames(header("te", "x") + CALL + FILLER),
    "oversized, with a bad scheme": GREETING + header_frames(header(":scheme", "x") + FILLER),
    "oversized by repeats": GREETING + header_frames(
        header("te", "x") + header("filler", "x" * 3000, remembered=True) + b"\xbe" * 9000),
    "an unknown index": GREETING + header_frames(b"\xff\x7f"),
    "an endless number": GREETING + header_frames(b"\xff" + b"\x80" * 9000),
    "a cut string": GREETING + header_frames(CALL[:-3]),
    "too much padding": GREETING + frame(HEADERS, b"\xff", control.PADDED, 1),
    "interrupted": GREETING + frame(HEADERS, CALL, 0, 1) + frame(control.PING, bytes(8)),
    "a stray continuation": GREETING + frame(CONTINUATION, CALL, control.END_HEADERS, 1),
}


@pytest.mark.parametrize("kind, secure", [("node", False), ("sentinel", False), ("node", True)])
def test_bad_headers_on_a_control_port_are_refused(fleet, tmp_path, kind, secure):
    server = guarded(fleet, kind)
    (Authority(tmp_path).secure(server) if secure else server).start()
    with contextlib.ExitStack() as stack:
        callers = {name: stack.enter_context(control.connect(server)) for name in BAD_STARTS}
        for name, caller in callers.items():
            caller.sendall(BAD_STARTS[name])
        answers = {name: control.read_to_end(caller) for name, caller in callers.items()}
    assert server("PING") == "PONG"
    assert [name for name in answers if frame(control.GOAWAY)[3:] not in answers[name]] == []


@pytest.mark.parametrize("kind", ["node", "sentinel"])
def test_a_header_without_end_takes_no_memory(fleet, kind):
    server = guarded(fleet, kind).start()
    before = peak_memory(server)
    start = b"\0" + control.string_length(1) + b"a" + control.string_length(1 << 30)
    with control.connect(server) as caller, pytest.raises(ConnectionError):
        caller.sendall(GREETING + frame(HEADERS, start, 0, 1))
        for _ in range(64 * MEGABYTE // control.MAX_FRAME):
            caller.sendall(frame(CONTINUATION, bytes(control.MAX_FRAME), 0, 1))
    assert peak_memory(server) - before < 16 * MEGABYTE


def test_protected_mode_refuses_a_control_connection_at_accept(fleet, network):
    (host,) = network.add_hosts(1)
    node = fleet.node(start=False, bind="0.0.0.0", loglevel="verbose").start()
    sentinel = fleet.sentinel("", bind="0.0.0.0", protected_mode=True)
    for server in (node, sentinel):
        with host.inside():
            caller = socket.create_connection(("10.77.0.254", server.control_port), DEADLINE)
        with caller:
            assert control.read_to_end(caller) == b""
    asked = subprocess.run([*host.prefix, redoubt_binary("redoubtctl"), "-s",
                            f"10.77.0.254:{sentinel.port}", "status"], capture_output=True)
    assert asked.returncode == 6 and b"protected mode" in asked.stderr

    # Its headers are not even decoded.
    with host.inside():
        caller = socket.create_connection(("10.77.0.254", node.control_port), DEADLINE)
    with caller:
        caller.sendall(BAD_STARTS["an unknown index"])
        node.wait_for_log(f"Refused a control call from {host.ip}: protected mode")


def test_a_unix_socket_takes_no_connection_before_it_has_its_permissions(fleet):
    path, trace = fleet.directory / "node.sock", fleet.directory / "trace"
    fleet.node(unixsocket=path, unixsocketperm=700,
               prefix=["strace", "-D", "-o", trace, "-e", "trace=bind,listen,chmod,fchmodat"])
    calls = wait_until(lambda: re.search(r"node\.sock.*\n(\w+)\(.*\n(\w+)\(", trace.read_text()))
    assert "chmod" in calls[1] and calls[2] == "listen"
