"""No client keeps the others waiting. The measure is commands run, never time."""

import shutil
import socket
import statistics
import subprocess
import threading
from itertools import pairwise

import pytest

from harness import encode, peer_binary, wait_until

MEMBERS = 1_000_000
MOST_BETWEEN_REPLIES = 10_000

every_back_end = pytest.mark.parametrize(
    "back_end", [{"io_backend": name, "io_threads": threads}
                 for name in ("auto", "epoll") for threads in (1, 2)],
    ids=lambda options: "{io_backend}-{io_threads}".format(**options))


@pytest.fixture(scope="module")
def zadds(tmp_path_factory):
    """A file of ZADDs that each add one member, so that ZCARD counts those that have run."""
    directory = tmp_path_factory.mktemp("fairness")
    request = encode("ZADD", "z", "%07d", "%07d").replace(b"$4\r\n%", b"$7\r\n%")
    (directory / "zadds").write_bytes(b"".join(request % (i, i) for i in range(MEMBERS)))
    yield directory / "zadds"
    shutil.rmtree(directory)


def pipe(server, path):
    with open(path, "rb") as requests:
        return subprocess.Popen([peer_binary("redis-cli"), "-p", str(server.port), "--pipe"],
                                stdin=requests, stdout=subprocess.PIPE)


def gaps(counts):
    return [after - before for before, after in pairwise(counts) if after != before]


def watch_counts(watcher, total):
    """Yields each ZCARD. The requests wait at the server, a millisecond apart, so the gaps are the
    server's doing even while a busy machine keeps this test from running."""
    look = encode("ZCARD", "z") + encode("XREAD", "BLOCK", 1, "STREAMS", "nothing", "$")
    watcher.send_raw(look * 3000)
    return _read_counts(watcher, look, total)


def _read_counts(watcher, look, total):
    count = 0
    while count < total:
        watcher.send_raw(look)
        count = watcher.read()
        watcher.read()
        yield count


@every_back_end
def test_a_bulk_load_leaves_turns_to_other_clients(fleet, zadds, back_end):
    server = fleet.node(**back_end)
    watched = watch_counts(server.connect(), MEMBERS)
    plain, plain_counts = server.connect(), [0]
    with pipe(server, zadds) as loader:
        counts = [0]
        for count in watched:
            counts.append(count)
            # Now and then an ordinary client asks twice in a row.
            if len(counts) % 8 == 0:
                first = plain("ZCARD", "z")
                plain_counts.append(plain_counts[-1] + plain("ZCARD", "z") - first)
            assert loader.poll() in (None, 0)
        assert b"errors: 0, replies: %d" % MEMBERS in loader.communicate()[0]
    assert max(gaps(counts)) < MOST_BETWEEN_REPLIES
    assert statistics.median(gaps(plain_counts)) < MOST_BETWEEN_REPLIES


@pytest.mark.parametrize("io_backend", ["auto", "epoll"])
def test_a_replica_serves_its_clients_while_it_catches_up(fleet, io_backend):
    members = 200_000
    master = fleet.node()
    replica = fleet.replica_of(master, io_backend=io_backend)
    watched = watch_counts(replica.connect(), members)
    assert next(watched) == 0
    replica.pause()
    with master.connect() as writer:
        writer.send_raw(encode("CLIENT", "REPLY", "OFF") +
                        b"".join(b"ZADD z 1 %d\r\n" % i for i in range(members)))
        assert writer("CLIENT", "REPLY", "ON") == "OK"
    replica.resume()
    # Not the largest, as the stream's budget grows when a busy machine makes the watcher look slow.
    assert statistics.median(gaps([0, *watched])) < MOST_BETWEEN_REPLIES
    assert replica("DEBUG", "DIGEST") == master("DEBUG", "DIGEST")


@every_back_end
def test_requests_that_cannot_run_yet_stay_in_the_socket(fleet, back_end):
    server = fleet.node(**back_end)
    server("SETBIT", "bits", 8 * 50_000, 1)
    flood, request = server.connect(), encode("BITCOUNT", "bits")
    flood("CLIENT", "SETNAME", "flood")
    flood.send("CLIENT", "REPLY", "OFF")
    sender = threading.Thread(target=send_until_closed, args=(flood.socket, request * 10_000))
    sender.start()
    admin = server.connect()

    def read_and_not_run():
        stats = admin.info("stats", "commandstats")
        calls = int(stats.get("cmdstat_bitcount", "calls=0").split(",")[0].split("=")[1])
        return stats["total_net_input_bytes"] - calls * len(request)

    try:
        wait_until(lambda: read_and_not_run() > 100_000, "the flood to arrive")
        assert max(read_and_not_run() for _ in range(30)) < 3 << 20
    finally:
        flood.socket.shutdown(socket.SHUT_RDWR)
        sender.join()


@every_back_end
def test_a_pipeline_that_was_read_ahead_does_not_break_the_input_limit(fleet, back_end):
    server = fleet.node(client_query_buffer_limit="1mb", **back_end)
    client = server.connect()
    client.send_raw(encode("SETRANGE", "k", 0, "x" * 200) * 100_000)
    assert client.read_raw(len(b":200\r\n") * 100_000) == b":200\r\n" * 100_000


def send_until_closed(sock, data):
    try:
        for _ in range(200):
            sock.sendall(data)
    except OSError:
        pass


@every_back_end
@pytest.mark.parametrize("unix", [False, True], ids=["tcp", "unix"])
def test_a_long_pipeline_runs_to_its_end_after_its_client_has_gone(fleet, back_end, unix):
    server = fleet.node(unixsocket="s", **back_end)
    with socket.socket(socket.AF_UNIX if unix else socket.AF_INET) as sock:
        sock.connect(str(server.directory / "s") if unix else (server.host, server.port))
        sock.sendall(encode("CLIENT", "REPLY", "OFF") + encode("INCR", "n") * 50_000)
    wait_until(lambda: server("GET", "n") == b"50000", "all of the pipeline to run")
    wait_until(lambda: server.info("clients")["connected_clients"] == 1, "its client to be closed")


@every_back_end
def test_a_long_pipeline_is_answered_whole_after_a_half_close(fleet, back_end):
    client = fleet.node(**back_end).connect()
    client.send_raw(encode("INCR", "n") * 50_000)
    client.socket.shutdown(socket.SHUT_WR)
    assert client.read_until_closed() == b"".join(b":%d\r\n" % i for i in range(1, 50_001))
