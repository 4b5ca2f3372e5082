"""What a sentinel says over RESP, beside Redis Sentinel where that is the yardstick."""

import pytest

from harness import NULL_ARRAY, Push, encode, pairs, wait_until
from harness.group import Events, Group, record


@pytest.fixture
def sentinel(fleet):
    """Alone, and watching a master that is not running."""
    return fleet.sentinel(f"sentinel monitor mymaster 127.0.0.1 {fleet.free_port()} 1\n")


def test_records_begin_with_the_fields_of_redis_sentinel(fleet):
    ours = Group(fleet, nodes=2, sentinels=2).start().sentinels[0]
    theirs = Group(fleet, nodes=2, sentinels=2, flavor="redis7").start().sentinels[0]
    for protocol in (2, 3):
        for request in (["MASTERS"], ["REPLICAS", "mymaster"], ["SENTINELS", "mymaster"]):
            mine, wanted = (each.connect(protocol)("SENTINEL", *request)[0]
                            for each in (ours, theirs))
            assert type(mine) is type(wanted)
            mine, wanted = record(mine), record(wanted)
            assert list(mine)[:len(wanted)] == list(wanted)
            assert all(mine[name].isdigit() for name in wanted if wanted[name].isdigit())
            assert mine["flags"] == wanted["flags"] and len(mine["runid"]) == 40


SAME_REPLY = """
PING; ping hello; PING a b; ROLE; ROLE x; AUTH x; AUTH a b; AUTH default x; AUTH a b c; HELLO 4;
HELLO x; HELLO 3 foo; ACL WHOAMI; CLIENT GETNAME; CLIENT SETNAME me; CLIENT GETNAME; CLIENT foo;
CLIENT SETINFO lib-name redis-py(x_v1); CLIENT SETINFO a b; CLIENT MAINT_NOTIFICATIONS ON;
CLIENT KILL 127.0.0.1:1; CLIENT KILL TYPE pubsub; SHUTDOWN foo; SENTINEL; SENTINEL foo;
SENTINEL MASTER; SENTINEL MASTER x; sentinel replicas x; sentinel slaves mymaster;
sentinel sentinels x; SENTINEL CKQUORUM x; SENTINEL FAILOVER x; SENTINEL REMOVE x;
sentinel get-master-addr-by-name x; SENTINEL GET-MASTER-ADDR-BY-NAME mymaster; SENTINEL RESET x*;
SENTINEL SET x quorum 1; SENTINEL SET mymaster foo 1; SENTINEL SET mymaster quorum 0;
SENTINEL SET mymaster quorum; SENTINEL SET mymaster down-after-milliseconds soon;
SENTINEL MONITOR mymaster 127.0.0.1 1 1; SENTINEL MONITOR b 127.0.0.1 1 0;
SENTINEL MONITOR b 127.0.0.1 99999 1; SENTINEL MONITOR b 127.0.0.1 x 1;
SENTINEL MONITOR b 127.0.0.1 1 x; SENTINEL CONFIG GET *; SENTINEL CONFIG GET announce-* foo;
SENTINEL CONFIG SET foo 1; SENTINEL CONFIG foo x; SENTINEL CONFIG SET announce-hostnames yes;
SENTINEL CONFIG SET sentinel-user bob resolve-hostnames 3; SENTINEL CONFIG GET *;
SENTINEL PENDING-SCRIPTS; SENTINEL FLUSHCONFIG; SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 1 0 *;
UNSUBSCRIBE; SUBSCRIBE +switch-master; PING; PING x; ROLE; PSUBSCRIBE [-+]sdown; PUNSUBSCRIBE
"""


@pytest.mark.parametrize("protocol", [2, 3])
def test_replies_are_those_of_redis_sentinel(fleet, protocol):
    theirs = Group(fleet, nodes=1, sentinels=1, flavor="redis").start()
    ours = fleet.sentinel(theirs.sentinel_config)
    mine, wanted = ours.connect(protocol), theirs.sentinels[0].connect(protocol)
    replies = {line.strip(): (mine.frame(*line.split()), wanted.frame(*line.split()))
               for line in SAME_REPLY.split(";")}
    assert {line: both for line, both in replies.items() if both[0] != both[1]} == {}


def test_handshakes_of_client_libraries(fleet):
    sentinel = fleet.sentinel("requirepass door\n", password="door")
    client = sentinel.connect(password=None)
    assert client.error("HELLO", 3).startswith("NOAUTH")
    assert client.error("HELLO", 3, "AUTH", "default", "window").startswith("WRONGPASS")
    hello = client("HELLO", 3, "AUTH", "default", "door", "SETNAME", "app")
    assert (hello[b"proto"], hello[b"mode"]) == (3, b"sentinel")
    assert hello[b"id"] == client("CLIENT", "ID")
    assert b" name=app " in client("CLIENT", "LIST")
    assert client.info("server")["redis_mode"] == "sentinel"
    assert client.error("SELECT", 0).startswith("ERR unknown command 'SELECT'")
    assert client("COMMAND", "COUNT") == len(client("COMMAND"))
    assert {len(entry) for entry in client("COMMAND")} == {10}
    assert "FAILOVER <group>" in client("SENTINEL", "HELP")

    haproxy = sentinel.connect(password=None)
    haproxy.send_raw(b"auth door\r\nPING\r\nSentinel get-master-addr-by-name x\r\nQUIT\r\n")
    assert haproxy.read_until_closed() == b"+OK\r\n+PONG\r\n*-1\r\n+OK\r\n"


def test_change_on_one_sentinel_holds_on_all(fleet):
    group = Group(fleet, nodes=2).start()
    first, second, third = group.sentinels
    other = fleet.node()

    def everywhere(condition):
        wait_until(lambda: all(condition(each) for each in group.sentinels))

    first("SENTINEL", "SET", "mymaster", "durability", "sync", "quorum", 3)
    everywhere(lambda each: {("durability", "sync"), ("quorum", "3")}
               <= record(each("SENTINEL", "MASTER", "mymaster")).items())
    second("SENTINEL", "MONITOR", "other", other.host, other.port, 2)
    everywhere(lambda each: record(each("SENTINEL", "MASTER", "other"))["config-epoch"] != "0")
    assert first.info("sentinel")["master1"] == (
        f"name=other,status=ok,address={other.address},slaves=0,sentinels=3")
    third("SENTINEL", "REMOVE", "other")
    everywhere(lambda each: each("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "other") is NULL_ARRAY)


def test_ckquorum_and_reset_follow_who_is_up(fleet):
    group = Group(fleet, down_after=1000).start()
    sentinel = group.sentinels[0]
    assert sentinel("SENTINEL", "CKQUORUM", "mymaster").startswith("OK 3 usable Sentinels.")
    events, replica = Events(sentinel), group.replicas()[0]
    replica.kill()
    events.wait_for("+sdown", f"slave {replica.address}")
    wait_until(lambda: sentinel("SENTINEL", "RESET", "my*") == 1
               and len(sentinel("SENTINEL", "REPLICAS", "mymaster")) == 1)

    for other in group.sentinels[1:]:
        other.kill()
    wait_until(lambda: str(sentinel.connect().reply("SENTINEL", "CKQUORUM", "mymaster"))
               .startswith("NOQUORUM 1 usable Sentinels."))
    assert sentinel.connect().error("SENTINEL", "FAILOVER", "mymaster").startswith("NOQUORUM")


def test_info_cache_gives_each_servers_own_info(fleet):
    group = Group(fleet, nodes=2, sentinels=1, password="secret").start()
    sentinel = group.sentinels[0]
    assert sentinel("SENTINEL", "INFO-CACHE", "other") == []
    for killed in (None, group.nodes[1]):
        if killed:
            killed.kill()
        name, answers = wait_until(lambda: (reply := sentinel("SENTINEL", "INFO-CACHE", "mymaster"))
                                   and all(text for _, text in reply[1]) and reply)
        assert name == b"mymaster" and len(answers) == 2
        for node, (age, text) in zip(group.nodes, answers):
            assert age >= 0 and b"tcp_port:%d\r\n" % node.port in text
    wait_until(lambda: sentinel("SENTINEL", "INFO-CACHE", "mymaster")[1][1][0] > 1000)


@pytest.mark.parametrize("flavor", ["redoubt", "redis7"])
def test_master_link_down_time_counts_while_the_link_is_down(fleet, flavor):
    group = Group(fleet, nodes=2, sentinels=0, quorum=1, flavor=flavor, stock=True,
                  down_after=60000, replica_priority=0).start()
    sentinel = fleet.sentinel(group.sentinel_config)

    def down_time():
        replicas = sentinel("SENTINEL", "REPLICAS", "mymaster")
        return int(record(replicas[0])["master-link-down-time"])

    wait_until(lambda: "b'ok'" in str(sentinel("SENTINEL", "REPLICAS", "mymaster")))
    assert down_time() == 0
    group.nodes[0].kill()
    wait_until(lambda: down_time() > 100)


def test_events_are_pushes_in_resp3(fleet, sentinel):
    listener = sentinel.connect(protocol=3)
    listener("SUBSCRIBE", "+monitor")
    port = fleet.free_port()
    wait_until(lambda: sentinel("SENTINEL", "MONITOR", "new", "127.0.0.1", port, 1))
    event = listener.read()
    assert isinstance(event, Push)
    assert event == [b"message", b"+monitor", f"master new 127.0.0.1 {port} quorum 1".encode()]


def test_pipeline_keeps_its_order_across_commands_that_wait(sentinel):
    wait_until(lambda: sentinel("SENTINEL", "SET", "mymaster", "quorum", 1))
    pings = [("PING", i) for i in range(200)]
    replies = sentinel.connect().pipeline(
        pings + [("SENTINEL", "SET", "mymaster", "quorum", 2), ("SENTINEL", "MASTER", "mymaster")])
    assert replies[:-1] == [b"%d" % i for i in range(200)] + ["OK"]
    assert pairs(replies[-1])[b"quorum"] == b"2"


@pytest.mark.parametrize("request_bytes", [
    b"*2000\r\n", b"*1\r\n$1000000\r\n", b"*1\r\n:1\r\n", b'PING "open\r\n'])
def test_malformed_or_oversized_request_ends_only_its_connection(sentinel, request_bytes):
    client = sentinel.connect()
    client.send_raw(request_bytes)
    assert client.read_until_closed().startswith(b"-ERR Protocol error")
    assert sentinel("PING") == "PONG"


def test_names_that_could_forge_an_event_are_refused(sentinel):
    client = sentinel.connect()
    for name in (b"a b", b"a\r\nb", b"\xff", b"", b"x" * 300):
        assert "printable" in client.error("SENTINEL", "MONITOR", name, "127.0.0.1", 1, 1)


def test_client_that_never_reads_is_closed(sentinel):
    client = sentinel.connect()
    with pytest.raises(OSError):
        for _ in range(2000):
            client.send_raw(encode("PING", "x" * 60000))
    assert sentinel("PING") == "PONG"


def test_limits_on_clients_and_subscriptions(fleet):
    sentinel = fleet.sentinel("maxclients 2\n")
    clients = [sentinel.connect()]
    wait_until(lambda: clients[0].info("clients")["connected_clients"] == 1)
    clients.append(sentinel.connect())
    assert clients[1].error("SUBSCRIBE", "x" * 2000).startswith("ERR a sentinel allows")
    assert sentinel.connect().read_until_closed() == b"-ERR max number of clients reached\r\n"
