"""CLIENT, apart from tracking."""

from harness import NULL_ARRAY, wait_until

FIELDS = ("id addr laddr fd name age idle flags db sub psub ssub multi qbuf qbuf-free argv-mem "
          "multi-mem rbs rbp obl oll omem tot-mem events cmd user redir resp lib-name lib-ver")


def listed(client, *filters):
    lines = client("CLIENT", "LIST", *filters).decode().splitlines()
    return [dict(field.split("=", 1) for field in line.split(" ")) for line in lines]


def entry(client, client_id):
    return listed(client, "ID", client_id)[0]


def blocked(node, admin, *command):
    waiter = node.connect()
    waiter_id = waiter("CLIENT", "ID")
    waiter.send(*command)
    wait_until(lambda: "b" in entry(admin, waiter_id)["flags"], "the client to block")
    return waiter, waiter_id


def test_list_has_the_fields_of_7_2_and_tells_the_truth(node, client, client3):
    other = client3("CLIENT", "ID")
    client3.pipeline([("CLIENT", "SETNAME", "worker"), ("CLIENT", "SETINFO", "lib-name", "py(x)"),
                      ("CLIENT", "SETINFO", "LIB-VER", "1.2"), ("CLIENT", "NO-EVICT", "on"),
                      ("CLIENT", "NO-TOUCH", "on"), ("SELECT", 3), ("MULTI",), ("GET", "k")])
    seen = entry(client, other)
    assert " ".join(seen) == FIELDS
    expected = {"addr": "%s:%d" % client3.socket.getsockname(), "laddr": node.address,
                "name": "worker", "flags": "xeT", "db": "3", "multi": "1", "cmd": "get",
                "user": "default", "resp": "3", "lib-name": "py(x)", "lib-ver": "1.2"}
    assert {name: seen[name] for name in expected} == expected
    assert b" cmd=client|info " in client("CLIENT", "INFO")


def test_list_and_kill_go_by_type(node, client):
    subscriber = node.connect()
    subscriber("PSUBSCRIBE", "a*")
    assert [(each["flags"], each["psub"]) for each in listed(client, "TYPE", "pubsub")] == [
        ("P", "1")]
    assert client("CLIENT", "KILL", "TYPE", "replica") == 0
    assert client("CLIENT", "KILL", "TYPE", "pubsub") == 1
    assert subscriber.read_until_closed() == b""


def test_kill_needs_every_filter_to_match(node, client):
    victim = node.connect()
    victim_id, address = victim("CLIENT", "ID"), "%s:%d" % victim.socket.getsockname()
    assert client("CLIENT", "KILL", "ID", victim_id, "LADDR", "127.0.0.1:1") == 0
    assert client("CLIENT", "KILL", "ADDR", address, "LADDR", node.address, "USER", "default") == 1
    assert victim.read_until_closed() == b""
    assert client.error("CLIENT", "KILL", address) == "ERR No such client"


def test_a_client_that_kills_itself_gets_the_reply(client):
    own_id = client("CLIENT", "ID")
    assert client("CLIENT", "KILL", "ID", own_id) == 0
    assert client("CLIENT", "KILL", "ID", own_id, "SKIPME", "no") == 1
    assert client.read_until_closed() == b""


def test_names(client):
    assert client("CLIENT", "GETNAME") is None
    client("CLIENT", "SETNAME", "a")
    assert "cannot contain spaces" in client.error("CLIENT", "SETNAME", "b flags=M")
    assert client("CLIENT", "GETNAME") == b"a"
    client("CLIENT", "SETNAME", "")
    assert client("CLIENT", "GETNAME") is None


def test_reply_off_and_skip(client):
    for command in ("CLIENT REPLY SKIP", "INCR n", "INCR n", "CLIENT REPLY OFF", "INCR n", "NOSUCH",
                    "CLIENT REPLY SKIP", "INCR n", "INCR n", "CLIENT REPLY ON", "GET n"):
        client.send(*command.split())
    assert [client.read() for _ in range(3)] == [2, "OK", b"5"]


def test_unblock_by_timeout_or_error(node, client):
    waiter, waiter_id = blocked(node, client, "BLPOP", "queue", 0)
    assert client("CLIENT", "UNBLOCK", waiter_id) == 1
    assert waiter.read() is NULL_ARRAY
    assert client("CLIENT", "UNBLOCK", waiter_id) == 0
    waiter, waiter_id = blocked(node, client, "XREAD", "BLOCK", 0, "STREAMS", "events", "$")
    assert client("CLIENT", "UNBLOCK", waiter_id, "ERROR") == 1
    assert str(waiter.read()) == "UNBLOCKED client unblocked via CLIENT UNBLOCK"


def test_a_write_pause_holds_writes_and_expiry_but_not_reads(fleet):
    node = fleet.node()
    admin = node.connect()
    admin.pipeline([("MULTI",), ("SET", "brief", 1, "PX", 1),
                    ("CLIENT", "PAUSE", 600_000, "WRITE"), ("EXEC",)])
    writer, writer_id = blocked(node, admin, "SET", "k", "v")
    wait_until(lambda: admin("GET", "brief") is None)
    assert (admin("GET", "k"), admin("DBSIZE")) == (None, 1)
    assert admin("CLIENT", "UNBLOCK", writer_id) == 0
    admin("CLIENT", "UNPAUSE")
    assert writer.read() == "OK"
    wait_until(lambda: admin.info("stats")["expired_keys"] == 1)


def test_a_full_pause_holds_reads_until_it_ends(fleet):
    client = fleet.node().connect()
    before, _, after = client.pipeline([("TIME",), ("CLIENT", "PAUSE", 200), ("TIME",)])
    seconds = [int(whole) + int(micros) / 1e6 for whole, micros in (before, after)]
    assert seconds[1] - seconds[0] > 0.19


def test_errors_are_those_of_redis(fleet, client):
    theirs = fleet.peer("redis").connect()
    for line in """list type x; list id x; list foo; list id 999999; setinfo foo a; kill id 0;
            kill id x; kill type x; kill user x; kill skipme x; kill id 1 foo; kill foo bar; kill;
            pause x; pause -1; pause 9223372036854775807; pause 1 foo; unblock x; unblock 1 foo;
            reply foo; no-evict x; no-touch x; getredir; trackinginfo; caching yes; tracking foo;
            tracking on foo; tracking on redirect 999999; tracking on redirect x;
            tracking on prefix a; tracking on bcast optin; tracking on optin optout;
            tracking on bcast prefix a prefix ab; tracking on bcast prefix a;
            tracking on bcast prefix ab; tracking on; trackinginfo; caching yes; tracking off;
            tracking on optin noloop; tracking on optout; caching no; caching foo; caching yes;
            trackinginfo; getredir; maint_notifications on""".split(";"):
        assert client.frame("CLIENT", *line.split()) == theirs.frame("CLIENT", *line.split()), line
