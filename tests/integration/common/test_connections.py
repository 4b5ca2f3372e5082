"""Sockets and the protocol, on both back ends, with and without I/O threads."""

import socket
import subprocess

import pytest

from harness import Connection, encode, peer_binary, wait_until


@pytest.fixture(params=[("auto", 1), ("epoll", 1), ("auto", 3), ("epoll", 3)],
                ids=lambda param: "%s-%d" % param)
def start(request, fleet):
    backend, threads = request.param
    return lambda **directives: fleet.node(io_backend=backend, io_threads=threads, **directives)


def raw_socket(server):
    return socket.create_connection((server.host, server.port), timeout=60)


def read_all(sock):
    return b"".join(iter(lambda: sock.recv(1 << 20), b""))


def test_a_request_may_arrive_byte_by_byte(start):
    server = start()
    client, other = server.connect(), server.connect()
    for byte in encode("SET", "key", "a\r\nb") + b"get key\r\n":
        client.send_raw(bytes([byte]))
        other("PING")
    assert [client.read(), client.read()] == ["OK", b"a\r\nb"]


@pytest.mark.quick
def test_pipelines_of_many_clients_keep_their_order(start):
    server = start()
    clients = [server.connect() for _ in range(40)]
    for number, client in enumerate(clients):
        client.send_raw(encode("INCR", f"counter:{number}") * 700)
    for client in clients:
        assert [client.read() for _ in range(700)] == list(range(1, 701))


def test_more_connections_at_once_than_there_are_buffers(start):
    server = start()
    clients = [server.connect() for _ in range(700)]
    server.pause()
    for number, client in enumerate(clients):
        client.send("ECHO", f"n{number}")
    server.resume()
    assert [client.read() for client in clients] == [b"n%d" % number for number in range(700)]


def test_a_slow_reader_of_large_values_holds_nobody_up(start):
    server = start()
    value = b"0123456789abcdef" * (1 << 21)
    slow = server.connect()
    assert slow("SET", "big", value) == "OK"
    slow.send_raw(encode("GET", "big") * 2)
    assert server("STRLEN", "big") == len(value)
    assert slow.read() == value and slow.read() == value


def test_a_client_that_closes_its_sending_half_gets_its_replies(start):
    server = start()
    server("SETRANGE", "big", 8_000_000, "x")
    with raw_socket(server) as sock:
        sock.sendall(b"PING\r\nGET big\r\n")
        sock.shutdown(socket.SHUT_WR)
        assert read_all(sock) == b"+PONG\r\n$8000001\r\n" + bytes(8_000_000) + b"x\r\n"


def test_a_client_that_leaves_with_output_waiting_is_forgotten(start):
    server = start()
    server("SETRANGE", "big", 30_000_000, "x")
    with raw_socket(server) as sock:
        sock.sendall(b"GET big\r\n")
        sock.recv(1)
    wait_until(lambda: server.info("clients")["connected_clients"] == 1, "the client to go")


@pytest.mark.parametrize("request_bytes, cause", [
    (b"*1\r\n$-5\r\n", b"invalid bulk length"),
    (b"*1\r\n$600000000\r\n", b"invalid bulk length"),
    (b"*nonsense\r\n", b"invalid multibulk length"),
    (b"*1\r\n:1\r\n", b"expected '$', got ':'"),
    (b'SET "open\r\n', b"unbalanced quotes in request"),
])
def test_a_malformed_request_ends_the_connection_after_earlier_replies(node, request_bytes, cause):
    with raw_socket(node) as sock:
        sock.sendall(b"PING\r\n" + request_bytes + b"SET after 1\r\n")
        assert read_all(sock) == b"+PONG\r\n-ERR Protocol error: " + cause + b"\r\n"
    assert node("EXISTS", "after") == 0


def test_nothing_runs_after_quit_or_an_http_request(node):
    for opening, replies in [(b"QUIT\r\n", b"+OK\r\n"), (b"POST / HTTP/1.1\r\n", b"")]:
        with raw_socket(node) as sock:
            sock.sendall(opening + b"SET after 1\r\n")
            assert read_all(sock) == replies
    assert node("EXISTS", "after") == 0


def test_maxclients_turns_the_next_one_away(fleet):
    server = fleet.node()
    first = server.connect()
    first("CONFIG", "SET", "maxclients", 1)
    with raw_socket(server) as sock:
        assert read_all(sock) == b"-ERR max number of clients reached\r\n"
    assert first("PING") == "PONG"


def test_waiting_input_and_output_are_bounded(fleet):
    server = fleet.node(client_query_buffer_limit="1mb",
                        client_output_buffer_limit=("pubsub", "1mb", 0, 0))
    subscriber = server.connect()
    subscriber("SUBSCRIBE", "news")
    wait_until(lambda: server("PUBLISH", "news", "x" * 500_000) == 0, "the subscriber to be closed")
    with raw_socket(server) as sock, pytest.raises(ConnectionError):
        sock.sendall(b"*1\r\n$500000000\r\n" + bytes(100_000_000))
    stats = server.info("stats")
    assert stats["client_output_buffer_limit_disconnections"] == 1
    assert stats["client_query_buffer_limit_disconnections"] == 1


def test_unix_socket(fleet):
    path = str(fleet.directory / "node.sock")
    fleet.node(unixsocket=path)
    with Connection(path) as client:
        assert client("PING") == "PONG"


def test_a_taken_port_is_named(fleet):
    first = fleet.node()
    second = fleet.node(port=first.port, start=False).start(wait=False)
    assert second.wait() == 1
    assert "Address already in use" in second.log()


def test_a_renamed_command_has_only_its_new_name(fleet):
    server = fleet.node(config='bind 127.0.0.1\nrename-command KEYS ""\nrename-command DBSIZE n\n')
    client = server.connect()
    assert client.error("KEYS", "*").startswith("ERR unknown command")
    assert client.error("DBSIZE").startswith("ERR unknown command")
    assert client("N") == 0


def test_redis_cli_and_redis_benchmark_work_unchanged(start):
    server = start()

    def run(tool, *arguments, **options):
        return subprocess.run([peer_binary(tool), "-p", str(server.port), *arguments], check=True,
                              capture_output=True, text=True, timeout=120, **options)

    requests = "".join(f"SET key:{number} {number}\r\n" for number in range(1000))
    assert "errors: 0, replies: 1000" in run("redis-cli", "--pipe", input=requests).stdout
    assert len(run("redis-cli", "--scan").stdout.split()) == 1000
    assert run("redis-cli", "-3", "GET", "key:7").stdout == "7\n"
    benchmark = run("redis-benchmark", "-n", "200", "-P", "4", "--csv")
    assert benchmark.stderr == ""
    assert '"MSET (10 keys)"' in benchmark.stdout


def test_idle_clients_give_their_buffers_back_and_still_count(fleet):
    server = fleet.node()
    operator = server.connect()
    clients = [server.connect() for _ in range(20)]
    for client in clients:
        client("ECHO", "x" * 100_000)
    clients[0]("SUBSCRIBE", "news")
    wait_until(lambda: operator.info("memory")["mem_clients_normal"] < 50_000, "buffers to go")
    assert operator.info("clients")["connected_clients"] == 21
    # More than the sockets hold, so that it stays; by a script, so that the operator holds none.
    operator("EVAL", "redis.call('PUBLISH', 'news', string.rep('x', 20e6))", 0)
    assert operator.info("memory")["mem_clients_normal"] > 20e6
    for client in clients:
        client.close()
    wait_until(lambda: operator.info("clients")["connected_clients"] == 1, "the clients to go")
