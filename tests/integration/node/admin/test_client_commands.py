"""CLIENT over TCP, and its errors against Redis's."""

FIELDS = ("id addr laddr fd name age idle flags db sub psub ssub multi qbuf qbuf-free argv-mem "
          "multi-mem rbs rbp obl oll omem tot-mem events cmd user redir resp lib-name lib-ver")


def listed(client, *filters):
    lines = client("CLIENT", "LIST", *filters).decode().splitlines()
    return [dict(field.split("=", 1) for field in line.split(" ")) for line in lines]


def entry(client, client_id):
    return listed(client, "ID", client_id)[0]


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


def test_kill_needs_every_filter_to_match(node, client):
    victim = node.connect()
    victim_id, address = victim("CLIENT", "ID"), "%s:%d" % victim.socket.getsockname()
    assert client("CLIENT", "KILL", "ID", victim_id, "LADDR", "127.0.0.1:1") == 0
    assert client("CLIENT", "KILL", "ADDR", address, "LADDR", node.address, "USER", "default") == 1
    assert victim.read_until_closed() == b""
    assert client.error("CLIENT", "KILL", address) == "ERR No such client"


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
