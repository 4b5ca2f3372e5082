"""Users and their permissions, on nodes and on their control ports."""

import hashlib
import random
import shlex

import pytest

from harness import wait_until
from harness.group import Group, record
from harness.resp import pairs

STORIES = {
    "rules": f"""
        ACL LIST; ACL SETUSER a; ACL GETUSER a; ACL GETUSER nobody; ACL USERS; ACL WHOAMI; ACL CAT
        ACL SETUSER a on >p >q <q ~a* %R~b* %W~c %RW~d %W~b* &x +@all -@dangerous +config|get
        ACL SETUSER a -get +get +select|1 (+set ~z) '(%R~y &n* +@read)'; ACL GETUSER a; ACL LIST
        ACL SETUSER b +get +set -get +config|get +config +@hash -@hash +client -client|kill +GET
        ACL SETUSER b allchannels allkeys skip-sanitize-payload #{'a' * 64}; ACL GETUSER b
        ACL SETUSER b ~x; ACL SETUSER b &x; ACL SETUSER b on bogus; ACL LIST
        ACL SETUSER b reset %R~* ~b (); ACL SETUSER a clearselectors nopass resetkeys; ACL LIST
        CONFIG SET acl-pubsub-default allchannels; ACL SETUSER c (+get); ACL GETUSER c
        ACL DELUSER a default; ACL DELUSER a b b nobody; ACL USERS""",
    "mistakes": f"""
        ACL SETUSER c +nope; ACL SETUSER c +@nope; ACL SETUSER c +config|nope; ACL SETUSER c +get|
        ACL SETUSER c +config|get|x; ACL SETUSER c -select|1; ACL SETUSER c +nope|x
        ACL SETUSER c <x; ACL SETUSER c #abc; ACL SETUSER c #{'A' * 64}; ACL SETUSER c !{'a' * 64}
        ACL SETUSER c (+get; ACL SETUSER c (on); ACL SETUSER c (+get +nope); ACL SETUSER c %~a
        ACL SETUSER c %X~a; ACL SETUSER c '~a b'; ACL SETUSER c '&a b'; ACL SETUSER 'c d'
        ACL USERS; ACL GENPASS 0; ACL GENPASS x; ACL GENPASS 4097; ACL GENPASS 5 5; ACL CAT nope
        ACL CAT a b; ACL LOG x; ACL LOG -1; ACL LOG 1 2; ACL LOAD; ACL SAVE; ACL; ACL NOPE
        ACL DRYRUN nobody GET a; ACL DRYRUN default nope; ACL DRYRUN default GET
        ACL DRYRUN default CONFIG nope; CLIENT KILL USER nobody""",
    "logging in": """
        AUTH p; AUTH default p; ACL SETUSER a >p +@all; AUTH a p; ACL SETUSER a on; AUTH a q
        AUTH nobody p; AUTH a p; ACL WHOAMI; ACL SETUSER a off; PING; RESET; ACL WHOAMI
        CONFIG SET requirepass one; ACL GETUSER default; PING; RESET; PING; AUTH two; AUTH one
        CONFIG SET requirepass ''; ACL SETUSER default off; RESET; PING; AUTH default x""",
    "keys and channels": """
        ACL SETUSER a on nopass ~a* %R~r* %W~w* &n* +@all -select +select|1 -config (+get ~s)
        AUTH a x; SET a 1; SET r 1; GET r; SET w 1; GET w; SET w 1 GET; STRLEN w; GET s; SET s 1
        MGET a s; COPY r w; COPY w a; DEL a b; SELECT 1; SELECT 0; CONFIG GET port; BLPOP b 1
        PUBLISH news 1; PUBLISH other 1; SPUBLISH news 1; SPUBLISH a 1; SUBSCRIBE news other
        PSUBSCRIBE ne*; SORT a1 BY x*; SORT a1 BY x; SORT_RO a1 GET x*; SORT a1 STORE b
        ZUNIONSTORE w1 2 r1 b; XREAD STREAMS b 0; MULTI; SORT a1 GET x*; EXEC""",
    "transactions": """
        ACL SETUSER a on nopass ~a &a +@all; AUTH a x; MULTI; SET b 1; SET a 1; EXEC
        MULTI; ACL SETUSER a resetkeys resetchannels -echo; SET a 1; PUBLISH a 1; ECHO 1; EXEC""",
}
SCRIPTS = ["redis.call('set', 'b', 1)", "redis.call('echo', 1)", "redis.call('publish', 'b', 1)",
           "redis.call('sort', 'a', 'get', 'b*')", "redis.acl_check_cmd('get', 'b')",
           "redis.acl_check_cmd('get', 'a')", "redis.call('set', 'a', 1)"]


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("story", STORIES)
def test_replies_are_those_of_redis(fleet, story, protocol):
    ours, theirs = fleet.node().connect(protocol), fleet.peer().connect(protocol)
    lines = STORIES[story].strip().replace("\n", ";").split(";")
    replies = [(line, ours.frame(*shlex.split(line)), theirs.frame(*shlex.split(line)))
               for line in lines]
    assert [each for each in replies if each[1] != each[2]] == []


def test_random_rules_allow_what_they_do_in_valkey(fleet):
    ours, theirs = fleet.node().connect(), fleet.peer("valkey").connect()
    rules = ("+@all -@all +@read -@read +@write -@dangerous +@pubsub -@slow +@fast +get -set +set "
             "+config -config|set +config|get -client +client|id ~a* %R~b %W~b %R~* allkeys "
             "resetkeys &a &b* resetchannels clearselectors").split() + ["(+@all ~b &c)"]
    requests = ["GET a", "GET b", "SET b 1", "SET b 1 GET", "MSET a 1 b 2", "RENAME b a", "LLEN c",
                "LMOVE a b LEFT LEFT", "LPUSH b 1", "LPOP b", "CONFIG GET x", "CONFIG SET x y",
                "CLIENT ID", "PUBLISH b1 x", "PSUBSCRIBE b*", "SUBSCRIBE a c", "SINTERSTORE b a",
                "EVAL x 1 b", "EVAL_RO x 1 b", "FLUSHALL", "HELLO", "BITFIELD b GET u8 0"]
    dice = random.Random(1)
    for _ in range(40):
        chosen = dice.choices(rules, k=8)
        commands = [("ACL", "SETUSER", "u", "reset")]
        commands += [("ACL", "SETUSER", "u", rule) for rule in chosen] + [("ACL", "GETUSER", "u")]
        commands += [("ACL", "DRYRUN", "u", *request.split()) for request in requests]
        assert ours.pipeline(commands) == theirs.pipeline(commands), chosen


def test_scripts_and_the_log_are_as_in_redis(fleet):
    def observe(server):
        admin, user = server.connect(), server.connect()
        admin("ACL", "SETUSER", "u", "on", ">p", "~a", "+@all", "-echo")
        user.error("AUTH", "u", "wrong")
        user("AUTH", "u", "p")
        seen = [str(user.reply("EVAL", f"return {script}", 0)) for script in SCRIPTS]
        user.pipeline([("GET", "b"), ("ECHO", 1), ("GET", "b"), ("MULTI",), ("GET", "c")])
        for entry in map(pairs, admin("ACL", "LOG")):
            assert b"addr=127.0.0.1" in entry[b"client-info"]
            seen.append([list(entry)] + [entry[name] for name in (
                b"count", b"reason", b"context", b"object", b"username", b"entry-id")])
        stats = admin.info("stats")
        seen += [stats[f"acl_access_denied_{what}"] for what in ("auth", "cmd", "key", "channel")]
        return seen + [admin("ACL", "LOG", "RESET"), admin("ACL", "LOG")]
    assert observe(fleet.node()) == observe(fleet.peer())


ODD_RULES = ["on", ">p q", '~a"b', "%RW~*", "%R~'", "&#", "+get", "+select|1", "(~x +set)"]


def test_the_acl_file_is_loaded_whole_or_not_at_all(fleet):
    path = fleet.directory / "users.acl"
    path.write_bytes(b"\xef\xbb\xbfUSER old on >p +@all\r\n\r\n# Note\r\nuser kept on nopass\r\n")
    node = fleet.node(aclfile=path, requirepass="root")
    assert node.connect(password=None).error("PING").startswith("NOAUTH")
    node("ACL", "SETUSER", "odd", *ODD_RULES)
    users = node("ACL", "LIST")
    assert len(users) == 4 and node("ACL", "SAVE") == "OK"
    assert node.restart()("ACL", "LIST") == users
    assert fleet.peer(aclfile=path, password="root")("ACL", "USERS") == node("ACL", "USERS")

    old, kept = node.connect(), node.connect()
    old("AUTH", "old", "p")
    kept("AUTH", "kept", "")
    for text, complaint in [("user kept on\nuser b hunter2\n", "users.acl:2: rule 1: Syntax"),
                            ("user a\nuser a\n", "defined twice"), ("hunter2\n", "expected")]:
        path.write_text(text)
        error = node.connect().error("ACL", "LOAD")
        assert complaint in error and "hunter2" not in error and node("ACL", "LIST") == users
    path.write_text("user kept on nopass +ping\n")
    assert node("ACL", "LOAD") == "OK"
    assert old.read_until_closed() == b"" and kept("PING") == "PONG"


def test_config_rewrite_keeps_users(fleet):
    node = fleet.node(config="bind 127.0.0.1\nuser gone on\nuser a on >hunter2 (+get ~a) +ping\n")
    node("ACL", "SETUSER", "odd", *ODD_RULES)
    node("ACL", "DELUSER", "gone")
    node("CONFIG", "SET", "requirepass", "root")
    node.password = "root"
    users = node("ACL", "LIST")
    node("CONFIG", "REWRITE")
    text = node.config_path.read_text()
    assert "hunter2" not in text and hashlib.sha256(b"hunter2").hexdigest() in text
    assert "user default" not in text and node.restart()("ACL", "LIST") == users


@pytest.mark.parametrize("config, complaint", [
    ("user a on hunter2", "node.conf:1: rule 2: Syntax error"),
    ("user a (+get >hunter2", "never closed"),
    ("user a on\naclfile users.acl", "not both"),
    ("aclfile missing.acl", "missing.acl"),
])
def test_bad_users_stop_the_start(fleet, config, complaint):
    node = fleet.node(config=config + "\nbind 127.0.0.1\n", start=False).start(wait=False)
    assert node.wait() == 1 and complaint in node.log() and "hunter2" not in node.log()


def test_passwords_are_shown_nowhere(fleet):
    node = fleet.node(slowlog_log_slower_than=0, loglevel="debug")
    monitor, client = node.connect(), node.connect()
    monitor("MONITOR")
    client.pipeline([("ACL", "SETUSER", "u", "on", ">hunter2", "+@all"), ("AUTH", "u", "hunter2"),
                     ("AUTH", "u", "hunter22"), ("HELLO", 2, "AUTH", "u", "hunter2"),
                     ("ACL", "DRYRUN", "u", "AUTH", "hunter2"), ("ECHO", "end")])
    shown = str([client("SLOWLOG", "GET", -1), client("ACL", "LOG"), client("ACL", "LIST")])
    while '"end"' not in shown:
        shown += monitor.read()
    assert "(redacted)" in shown and "hunter2" not in shown + node.log()


def test_a_group_runs_on_users_and_its_control_ports_honour_them(fleet):
    path = fleet.directory / "users.acl"
    path.write_text("user default on >app ~* +@all -replicaof -slaveof\n"
                    "user copier on >c +psync +replconf +ping +replicaof\n"
                    "user watcher on >w +slaveof +ping +info\n")
    group = Group(fleet, stock=True, aclfile=path, masteruser="copier", masterauth="c", lines=(
        "sentinel auth-user {name} watcher\nsentinel auth-pass {name} w\n"
        "user default on >app &+* +@all -sentinel|set\nuser peer on >s +@all\n"
        "sentinel sentinel-user peer\nsentinel sentinel-pass s\n"))
    for server in group.nodes + group.sentinels:
        server.password = "app"
    first = group.start().master()
    first("SET", "k", "v")
    assert group.sentinels[0].connect().error("PSUBSCRIBE", "*").startswith("NOPERM")
    group.sentinels[0]("SENTINEL", "FAILOVER", group.name)
    master = group.master(other_than=first)
    assert wait_until(lambda: master("GET", "k")) == b"v"

    # The application's own password gives it no say over a node's role.
    stranger = fleet.sentinel(f"sentinel monitor other {master.host} {master.port} 1\n"
                              "sentinel auth-pass other app\nloglevel verbose\n")
    stranger.wait_for_log("the user default may not run 'slaveof'")
    assert record(group.sentinels[0]("SENTINEL", "MASTER", group.name))["port"] == str(master.port)
