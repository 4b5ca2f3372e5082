"""Signals, interrupted calls and unusual systems. Redis lives through all of these."""

import contextlib
import os
import signal
import socket
import threading
from pathlib import Path

import pytest

from harness import DEADLINE, ReplyError, encode, redoubt_binary, wait_until
from harness.names import Names
from storage.files import await_children, data_files

either_server = pytest.mark.parametrize("kind", ["node", "sentinel"])


def start(fleet, kind, **options):
    return fleet.node(**options) if kind == "node" else fleet.sentinel("", **options)


def odd_kernel(*oddities):
    """See tests/kernel/odd_kernel.cc."""
    return {"LD_PRELOAD": str(redoubt_binary("odd-kernel.so")), "ODD_KERNEL": " ".join(oddities),
            "ASAN_OPTIONS": "verify_asan_link_order=0"}


def status_of(pid):
    return dict(line.split(":\t") for line in Path(f"/proc/{pid}/status").read_text().splitlines())


def signals_in(pid, *masks):
    """Without the real-time ones, which the C library uses."""
    status = status_of(pid)
    return {number for number in range(1, 32) for mask in masks
            if int(status[mask], 16) >> (number - 1) & 1}


@either_server
def test_every_signal_that_redis_handles_or_ignores_is_too(fleet, kind):
    server, redis = start(fleet, kind), fleet.peer("redis")
    fatal = {signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGABRT}
    theirs = signals_in(redis.pid, "SigCgt", "SigIgn")
    assert theirs <= signals_in(server.pid, "SigCgt", "SigIgn")
    harmless = theirs - fatal - {signal.SIGTERM, signal.SIGINT}
    assert signal.SIGHUP in harmless
    for number in harmless:
        server.send_signal(number)
        assert server("PING") == "PONG"
    assert server.stop() == 0


def saving_child(node):
    node("SET", "k", "v")
    node("BGSAVE")
    wait_until(lambda: list(node.directory.glob("temp-*")), "the child to start writing")
    return int(Path(f"/proc/{node.pid}/task/{node.pid}/children").read_text())


def test_a_save_outlives_a_hang_up_and_is_cancelled_by_sigusr1(fleet):
    node = fleet.node(snapshot_mode="fork", rdb_key_save_delay=100_000_000)
    child = saving_child(node)
    assert {signal.SIGHUP, signal.SIGUSR2} <= signals_in(child, "SigIgn")
    os.kill(child, signal.SIGUSR1)
    await_children(node)
    assert node.info("persistence")["rdb_last_bgsave_status"] == "ok"
    assert not data_files(node)


@either_server
def test_an_abort_leaves_a_backtrace_in_the_log_file(fleet, kind):
    server = start(fleet, kind, logfile="log", prefix=("prlimit", "--core=0"))
    # The fleet would take it for a crash.
    fleet.processes.remove(server)
    server.send_signal(signal.SIGABRT)
    assert server.wait() == -signal.SIGABRT
    assert "Please report this backtrace" in (server.directory / "log").read_text()


@either_server
@pytest.mark.parametrize("recreated", [False, True])
def test_a_renamed_log_is_followed_by_a_new_one(fleet, kind, recreated):
    server = start(fleet, kind, logfile="log")
    log, rotated = server.directory / "log", server.directory / "log.1"
    log.rename(rotated)
    if recreated:
        log.touch()
    server.stop()
    assert "stop" in log.read_text() and "stop" not in rotated.read_text()


def test_the_old_log_goes_on_while_no_new_one_can_be_made(fleet):
    node = fleet.node(logfile="logs/log")
    (node.directory / "logs").rename(node.directory / "moved")
    node("DEBUG", "LOG", "first")
    (node.directory / "logs").mkdir()
    node("DEBUG", "LOG", "second")
    assert "first" in (node.directory / "moved/log").read_text()
    assert "second" in (node.directory / "logs/log").read_text()


@contextlib.contextmanager
def interruptions(node):
    """Being continued interrupts the call that the reactor waits in, and so does, with io_uring, a
    request that arrives."""
    done = threading.Event()

    def pester(client):
        while not done.wait(0.002):
            client.send_raw(b"\r\n")
            node.pause()
            done.wait(0.002)
            node.resume()

    thread = threading.Thread(target=pester, args=(node.connect(),))
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_migrate_times_out_however_often_it_is_interrupted(fleet):
    node = fleet.node()
    node("SET", "k", "v")
    with socket.create_server(("127.0.0.1", 0)) as silent, interruptions(node):
        reply = node.connect(timeout=10).reply("MIGRATE", *silent.getsockname(), "k", 0, 200)
    assert reply == ReplyError("IOERR error or timeout reading to target instance")


def test_migrate_keeps_connecting_when_it_is_interrupted(fleet):
    node = fleet.node()
    node("SET", "k", "v")
    client = node.connect()

    def connecting(port):
        return any(line.split()[2:4] == [f"0100007F:{port:04X}", "02"]
                   for line in Path("/proc/net/tcp").read_text().splitlines())

    # While its queue is full, a listener lets connections wait, as a distant host does.
    with socket.create_server(("127.0.0.1", 0), backlog=0) as target, \
            socket.create_connection(target.getsockname()), interruptions(node):
        target.settimeout(10)
        client.send("MIGRATE", *target.getsockname(), "k", 0, DEADLINE * 1000)
        wait_until(lambda: connecting(target.getsockname()[1]), "the node to dial", timeout=10)
        target.accept()[0].close()
        with target.accept()[0] as link:
            link.sendall(b"+OK\r\n+OK\r\n")
            assert client.read() == "OK"
    assert node("EXISTS", "k") == 0


def test_migrate_times_out_on_a_name_service_that_hangs(fleet):
    names, node, target = Names(fleet), fleet.node(start=False), fleet.node()
    names.serve(node)
    names.add("target.test", target.host)
    client = node.start().connect(timeout=10)
    client("SET", "k", "v")
    names.stall()
    assert client.error("MIGRATE", "target.test", target.port, "k", 0, 100).startswith("IOERR")
    names.resume()
    assert client("MIGRATE", "target.test", target.port, "k", 0, 2 ** 63 - 1) == "OK"


@pytest.mark.parametrize("oddity", ["no-directory-sync", "interruptions"])
def test_data_is_kept_on_an_odd_file_system(fleet, oddity):
    node = fleet.node(env=odd_kernel(oddity), appendonly=True, appendfsync="always", save="3600 1")
    assert node("SET", "k", "v") == "OK"
    assert node("SAVE") == "OK"
    node("BGREWRITEAOF")
    await_children(node)
    assert node.info("persistence")["aof_last_bgrewrite_status"] == "ok"
    assert node.stop() == 0
    assert node.start()("GET", "k") == b"v"


@pytest.mark.parametrize("oddity", ["no-directory-sync", "interruptions"])
def test_a_sentinel_keeps_its_state_on_an_odd_file_system(fleet, oddity):
    node = fleet.node()
    sentinel = fleet.sentinel("", env=odd_kernel(oddity))
    wait_until(lambda: sentinel("SENTINEL", "MONITOR", "m", node.host, node.port, 1))
    assert sentinel.stop() == 0
    assert len(sentinel.start()("SENTINEL", "MASTERS")) == 1


def test_a_sentinel_that_cannot_lock_its_state_says_why(fleet):
    sentinel = fleet.sentinel("", env=odd_kernel("no-locks"), start=False).start(wait=False)
    assert sentinel.wait() == 1 and "a file system that has locks" in sentinel.log()


@either_server
def test_an_ipv6_address_is_skipped_on_a_kernel_without_ipv6(fleet, kind):
    server = start(fleet, kind, env=odd_kernel("no-ipv6"), bind=("127.0.0.1", "::1"))
    assert server("PING") == "PONG"
    server.stop()
    only = start(fleet, kind, env=odd_kernel("no-ipv6"), bind="::1", start=False).start(wait=False)
    assert only.wait() == 1 and "cannot listen on" in only.log()


@either_server
def test_a_server_under_systemd_does_not_daemonize(fleet, kind):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(fleet.directory / "notify"))
        systemd.settimeout(DEADLINE)
        server = start(fleet, kind, env={"NOTIFY_SOCKET": systemd.getsockname()}, start=False,
                       supervised="systemd", daemonize=True).start(wait=False)
        assert systemd.recv(100) == b"READY=1"
        pid = server.info("server")["process_id"]
        os.kill(pid, signal.SIGTERM)
        assert pid == server.pid


def test_each_io_thread_falls_back_to_epoll_when_locked_memory_runs_out(fleet):
    def rings(server):
        return sum("io_uring" in str(path.resolve())
                   for path in Path(f"/proc/{server.pid}/fd").iterdir())

    if rings(fleet.node()) == 0:
        pytest.skip("io_uring is not available")
    node = fleet.node(env=odd_kernel("three-rings"), io_threads=8)
    assert rings(node) == 3
    clients = [node.connect() for _ in range(8)]
    assert [client("INCR", "n") for client in clients] == list(range(1, 9))
    forced = fleet.node(env=odd_kernel("three-rings"), io_threads=8, io_backend="uring",
                        start=False)
    assert forced.start(wait=False).wait() == 1 and "try 'io-backend auto'" in forced.log()


def test_only_a_flushall_that_ran_is_saved(fleet):
    node = fleet.node(save="3600 1")
    client = node.connect()
    client("SET", "k", "v")
    assert client.error("FLUSHALL", "bogus") == "ERR syntax error"
    assert client("DBSIZE") == 1 and not data_files(node)
    client("SAVE")
    client.send_raw(encode("FLUSHALL") + encode("CONFIG", "RESETSTAT") + encode("FLUSHALL", "x"))
    assert [client.read() for _ in range(3)][:2] == ["OK", "OK"]
    node.kill()
    assert node.start()("DBSIZE") == 0
