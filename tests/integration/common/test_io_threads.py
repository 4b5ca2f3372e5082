"""What is particular to io-threads. `REDOUBT_IO_THREADS=3 tests/run` runs all else with it."""

import random
import socket
import subprocess
from pathlib import Path

import pytest

from harness import encode, peer_binary, wait_until


@pytest.fixture(params=["auto", "epoll"])
def threaded(request, fleet):
    return fleet.node(io_threads=3, io_backend=request.param)


def io_tasks(server):
    return [task for task in Path(f"/proc/{server.pid}/task").iterdir()
            if (task / "comm").read_text() == "io\n"]


def test_the_threads_do_the_reading_and_writing(threaded):
    assert len(io_tasks(threaded)) == 2
    assert threaded.info("server")["io_threads_active"] == 1
    stats = threaded.info("stats")
    assert stats["io_threaded_reads_processed"] == stats["total_reads_processed"] > 0
    assert stats["io_threaded_writes_processed"] == stats["total_writes_processed"] > 0


def test_idle_threads_sleep_while_the_reactor_keeps_time(threaded):
    def activity(task):
        return (task / "schedstat").read_text().split()

    client = threaded.connect()
    client("PING")
    reactor = Path(f"/proc/{threaded.pid}/task/{threaded.pid}")

    def asleep_through_some_timers():
        before = [activity(task) for task in io_tasks(threaded)]
        wakings = int(activity(reactor)[2])
        wait_until(lambda: int(activity(reactor)[2]) > wakings + 10, "the reactor's timers")
        return before == [activity(task) for task in io_tasks(threaded)]

    wait_until(asleep_through_some_timers, "the I/O threads to sleep")
    assert client("PING") == "PONG"


def test_a_value_that_looks_like_requests_stays_a_value(threaded):
    chance = random.Random(1)
    client, other = threaded.connect(), threaded.connect()
    inner = encode("SET", "smuggled", "yes") * 3
    request = encode("SET", "key", inner) + encode("GET", "key")
    cuts = [request.index(inner), *(chance.randrange(1, len(request)) for _ in range(40))]
    for cut in cuts:
        client.send_raw(request[:cut])
        other("PING")
        client.send_raw(request[cut:])
        assert [client.read(), client.read()] == ["OK", inner]
    assert client("EXISTS", "smuggled") == 0


def test_a_slow_reader_gets_everything_before_the_close(threaded):
    value = random.Random(2).randbytes(20 << 20)
    threaded("SET", "large", value)
    with socket.create_connection((threaded.host, threaded.port), timeout=60) as sock:
        sock.sendall(encode("GET", "large") + encode("QUIT"))
        sock.shutdown(socket.SHUT_WR)
        wait_until(lambda: threaded.info("clients")["client_recent_max_output_buffer"] > 0,
                   "output to wait at the reactor, where limits see it")
        received = b"".join(iter(lambda: sock.recv(1 << 20), b""))
    assert received == b"$%d\r\n%b\r\n+OK\r\n" % (len(value), value)


def test_closed_connections_leave_no_descriptor(threaded):
    def sockets():
        return len(list(Path(f"/proc/{threaded.pid}/fd").iterdir()))

    operator = threaded.connect()
    wait_until(lambda: operator.info("clients")["connected_clients"] == 1, "only the operator")
    before = sockets()
    clients = [threaded.connect() for _ in range(90)]
    for client in clients[:30]:
        client.close()
    for client in clients[30:60]:
        client("QUIT")
    for client in clients[60:]:
        operator("CLIENT", "KILL", "ID", client("CLIENT", "ID"))
    wait_until(lambda: sockets() <= before, "the descriptors to be closed")


def test_traffic_through_the_threads_is_not_taken_for_data(fleet):
    server = fleet.node(io_threads=3, maxmemory="150mb", maxmemory_policy="allkeys-lru")
    server("DEBUG", "POPULATE", 20_000)
    # A sanitizer is slow with large blocks, and has no meter per thread that they could mislead.
    requests = 100 if server.info("memory")["mem_allocator"] == "sanitizer" else 2000
    subprocess.run([peer_binary("redis-benchmark"), "-p", str(server.port), "-t", "set,get",
                    *f"-c 24 -n {requests} -d 300000".split()],
                   check=True, capture_output=True, timeout=120)
    assert server.info("stats")["evicted_keys"] == 0
