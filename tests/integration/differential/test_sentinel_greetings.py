"""A sentinel's commands, and its replies to what clients send on connecting, beside its peers'."""

import pytest

from harness import Fleet, pairs, peer_binary

# Monitoring agents and clients send these to every server.
ONLY_OURS = {b"latency", b"latency|help", b"latency|latest", b"quit"}
ONLY_VALKEYS = {b"sentinel|primary", b"sentinel|primaries", b"sentinel|get-primary-addr-by-name",
                b"sentinel|is-primary-down-by-addr"}

# Each is the start of one connection.
GREETINGS = {
    "rueidis": "CLIENT TRACKING ON OPTIN; CLIENT SETINFO LIB-NAME rueidis; CLIENT NO-TOUCH ON;"
               "CLIENT NO-EVICT ON; CLIENT CAPA redirect; SELECT 1; READONLY;"
               "SENTINEL SENTINELS m; SENTINEL GET-MASTER-ADDR-BY-NAME m; CLIENT CACHING YES",
    "names": "CLIENT SETNAME app; CLIENT GETNAME; CLIENT SETINFO LIB-VER 1.0; CLIENT SETINFO x y;"
             "AUTH secret; AUTH default any; PING; ECHO x; RESET; CLUSTER INFO; CONFIG GET save;"
             "ROLE; ACL WHOAMI; CLIENT MAINT_NOTIFICATIONS ON",
    "tracking": "CLIENT TRACKINGINFO; CLIENT GETREDIR; CLIENT CACHING yes;"
                "CLIENT TRACKING ON OPTOUT NOLOOP; CLIENT CACHING yes; CLIENT CACHING no;"
                "CLIENT TRACKINGINFO; PING; CLIENT TRACKINGINFO; CLIENT GETREDIR;"
                "CLIENT TRACKING ON BCAST; CLIENT TRACKING OFF; CLIENT TRACKING ON PREFIX a;"
                "CLIENT TRACKING ON BCAST PREFIX a PREFIX b; CLIENT TRACKINGINFO;"
                "CLIENT TRACKING ON BCAST PREFIX ab; CLIENT TRACKING ON REDIRECT 999999;"
                "CLIENT TRACKING maybe",
    "steering": "CLIENT NO-EVICT maybe; CLIENT REPLY maybe; CLIENT REPLY ON; CLIENT UNPAUSE;"
                "CLIENT PAUSE 5; CLIENT PAUSE 5 WRITE; CLIENT PAUSE x; CLIENT PAUSE -1;"
                "CLIENT PAUSE 1 x; CLIENT UNBLOCK 999999; CLIENT UNBLOCK x; CLIENT UNBLOCK 1 x;"
                "CLIENT KILL LADDR 127.0.0.1:1 SKIPME no; CLIENT KILL MAXAGE 999999;"
                "CLIENT LIST ID 999998 999999",
    "commands": "COMMAND GETKEYS ping; COMMAND GETKEYS get k; COMMAND GETKEYSANDFLAGS publish a b;"
                "COMMAND DOCS get; COMMAND INFO get; COMMAND LIST FILTERBY PATTERN PIN?;"
                "COMMAND LIST FILTERBY ACLCAT hash; COMMAND LIST FILTERBY MODULE x; COMMAND LIST x",
    "drills": "SENTINEL SIMULATE-FAILURE help; SENTINEL SIMULATE-FAILURE x; SENTINEL DEBUG x 1;"
              "SENTINEL DEBUG ping-period 0; SENTINEL DEBUG ping-period 1000",
}


@pytest.fixture(scope="module", params=["redis", "valkey"])
def sentinels(request):
    with Fleet() as fleet:
        config = f"sentinel monitor m 127.0.0.1 {fleet.free_port()} 1\n"
        yield fleet.sentinel(config), fleet.server(
            request.param, peer_binary(f"{request.param}-sentinel"), config=config,
            bind="127.0.0.1")
        assert not fleet.problems()


def table_of(sentinel):
    rows = [row for command in sentinel("COMMAND") for row in (command, *command[9])]
    assert sorted(sentinel("COMMAND", "LIST")) == sorted(row[0] for row in rows)
    return {row[0]: (row[1], row[3:6], sorted(row[6])) for row in rows}


def test_it_has_every_command_with_the_same_arity_and_categories(sentinels):
    ours, theirs = map(table_of, sentinels)
    assert {name: ours.get(name) for name in theirs} == theirs
    assert set(ours) - set(theirs) - ONLY_VALKEYS == ONLY_OURS


def test_every_command_is_documented_in_the_same_group(sentinels):
    def groups(docs):
        found = {}
        for name, fields in docs.items():
            assert fields[b"summary"], name
            found |= {name: fields[b"group"], **groups(fields.get(b"subcommands", {}))}
        return found
    ours, theirs = (groups(each.connect(protocol=3)("COMMAND", "DOCS")) for each in sentinels)
    assert {name: ours.get(name) for name in theirs} == theirs


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("name", GREETINGS)
def test_it_answers_a_greeting_alike(sentinels, name, protocol):
    ours, theirs = (each.connect(protocol=protocol) for each in sentinels)
    for request in GREETINGS[name].split(";"):
        assert ours.frame(*request.split()) == theirs.frame(*request.split()), request


def test_hello_has_every_field(sentinels):
    ours, theirs = (pairs(each("HELLO", 3)) for each in sentinels)
    assert set(theirs) <= set(ours)
    assert all(ours[field] == theirs[field] for field in (b"proto", b"mode", b"modules"))


def test_it_leaves_out_the_same_replies(sentinels):
    def replies(sentinel):
        client = sentinel.connect(protocol=3)
        for request in ("CLIENT REPLY SKIP; PING a; PING b; CLIENT REPLY OFF; PING c; NOSUCH;"
                        "CLIENT REPLY SKIP; SUBSCRIBE x; CLIENT REPLY ON; CLIENT REPLY SKIP;"
                        "CLIENT REPLY ON; CLIENT REPLY SKIP; NOSUCH; PING end").split(";"):
            client.send(*request.split())
        return list(iter(client.read, b"end"))
    ours, theirs = map(replies, sentinels)
    assert ours == theirs
