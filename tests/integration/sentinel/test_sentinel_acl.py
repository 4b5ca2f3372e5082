"""ACL on a sentinel, and what a change of users does to control streams."""

import shlex
import shutil

import pytest

from harness import pairs, peer_binary, wait_until
from harness.binaries import ROOT
from harness.group import Group, record

FIXTURES = ROOT / "tests" / "fixtures"
SAME_REPLY = """
ACL LIST; ACL USERS; ACL CAT; ACL CAT nope; ACL CAT a b; ACL CAT string; ACL GENPASS 0; ACL LOAD
ACL SAVE; ACL LOG x; ACL LOG 1 2; ACL SETUSER a +get; ACL SETUSER a +sentinel|foo; ACL GETUSER a
ACL SETUSER a on >p &+s* +@pubsub +acl +sentinel -sentinel|set +client|pause (+ping); ACL GETUSER a
ACL SETUSER b +ping|x; ACL LIST; ACL DRYRUN a ping; ACL DRYRUN a role; ACL DRYRUN a get k
ACL DRYRUN a subscribe +sdown x; ACL DRYRUN a sentinel set x y z; ACL DRYRUN a sentinel masters
ACL DRYRUN nobody ping; ACL DRYRUN a subscribe; AUTH a q; AUTH a p; ACL WHOAMI; ROLE; SUBSCRIBE x
SENTINEL SET x y z; SENTINEL MASTERS; ACL DELUSER default; ACL DELUSER b nobody; ACL USERS
"""


@pytest.mark.parametrize("protocol", [2, 3])
def test_replies_and_the_log_are_those_of_redis_sentinel(fleet, protocol):
    def observe(server):
        client = server.connect(protocol)
        lines = SAME_REPLY.strip().replace("\n", ";").split(";")
        seen = [(line, client.frame(*shlex.split(line))) for line in lines]
        return seen + [[pairs(entry)[name] for name in (b"reason", b"object", b"username")]
                       for entry in client("ACL", "LOG")]
    theirs = fleet.server("theirs", peer_binary("redis-sentinel"), config="", bind="127.0.0.1")
    assert observe(fleet.sentinel("")) == observe(theirs)


def test_clients_are_closed_with_their_user_or_their_channel(fleet):
    sentinel = fleet.sentinel("user u on nopass +@all &one &two\n")
    one, two, itself = clients = [sentinel.connect() for _ in range(3)]
    for client in clients:
        client("AUTH", "u", "x")
    one("SUBSCRIBE", "one")
    two("SUBSCRIBE", "two")
    sentinel("ACL", "SETUSER", "u", "resetchannels", "&two")
    assert one.read_until_closed() == b"" and two("PING")
    itself.send_raw(b"ACL DELUSER u\r\nPING\r\n")
    assert itself.read_until_closed() == b":1\r\n" and two.read_until_closed() == b""


def test_changes_outlive_a_restart_until_their_line_is_edited(fleet):
    config = "user gone on\nuser kept on\nuser edited on\nloglevel notice\n"
    sentinel = fleet.sentinel(config)
    sentinel.connect().pipeline([
        ("ACL", "DELUSER", "gone"), ("ACL", "SETUSER", "new", "on", ">hunter2", "(+ping &x)"),
        ("ACL", "SETUSER", "kept", "+role"), ("ACL", "SETUSER", "edited", "+role"),
        ("SENTINEL", "CONFIG", "SET", "loglevel", "verbose", "sentinel-pass", b"a \"b\xff")])
    users, options = sentinel("ACL", "LIST"), sentinel("SENTINEL", "CONFIG", "GET", "*")
    assert len(users) == 4 and b"verbose" in options
    sentinel.kill()
    assert sentinel.start()("ACL", "LIST") == users
    assert sentinel("SENTINEL", "CONFIG", "GET", "*") == options
    assert sentinel.config_path.read_text() == config

    for text, level in [(config.replace("edited on", "edited off").replace("notice", "warning"),
                         b"warning"), (config, b"notice")]:
        sentinel.config_path.write_text(text)
        assert [b"+role" in line for line in sentinel.restart()("ACL", "LIST")] == [
            False, False, True, False]
        assert sentinel("SENTINEL", "CONFIG", "GET", "loglevel", "sentinel-pass") == [
            b"sentinel-pass", b"a \"b\xff", b"loglevel", level]


@pytest.mark.parametrize("saved", sorted(FIXTURES.glob("*/sentinel/*.options")),
                         ids=lambda path: path.parts[-3])
def test_the_changes_that_any_release_saved_still_hold(fleet, saved):
    sentinel = fleet.sentinel("user gone on\n", start=False)
    shutil.copy(saved, sentinel.directory / f"sentinel-{sentinel.port}.options")
    assert sentinel.start()("ACL", "USERS") == [b"default", b"new"]
    assert sentinel("AUTH", "new", "p") == "OK"
    assert sentinel("SENTINEL", "CONFIG", "GET", "sentinel-user")[1] == b"peer"


def test_a_change_that_cannot_be_saved_says_so(fleet):
    sentinel = fleet.sentinel("")
    (sentinel.directory / f"sentinel-{sentinel.port}.options").mkdir()
    client = sentinel.connect()
    assert "Nothing was changed" in client.error("SENTINEL", "CONFIG", "SET", "loglevel", "debug")
    assert client("SENTINEL", "CONFIG", "GET", "loglevel")[1] == b"notice"
    assert "a restart will undo it" in client.error("ACL", "SETUSER", "u")


def test_the_acl_file_is_saved_and_loaded(fleet):
    path = fleet.directory / "users.acl"
    path.write_text("user old on nopass +ping\n")
    sentinel = fleet.sentinel(f"aclfile {path}\nrequirepass door\n", password="door")
    sentinel("ACL", "SETUSER", "new", "on", ">p", "+role")
    users = sentinel("ACL", "LIST")
    assert sentinel("ACL", "SAVE") == "OK" and sentinel.restart()("ACL", "LIST") == users
    path.write_text("user a bogus\n")
    assert "users.acl:1" in sentinel.connect().error("ACL", "LOAD")
    assert sentinel("ACL", "LIST") == users
    path.write_text("user a on\n")
    sentinel("ACL", "LOAD")
    assert sentinel("ACL", "USERS") == [b"a", b"default"]
    assert sentinel.connect(password=None).error("PING").startswith("NOAUTH")


LOSSES = [("DELUSER", "u"), ("SETUSER", "u", "-@admin")]


@pytest.mark.parametrize("loss", LOSSES, ids=["deleted", "restricted"])
def test_a_control_stream_outlives_its_password_but_not_its_right(fleet, loss):
    group = Group(fleet, nodes=1, sentinels=1, stock=True, user="u on >p +@all".split(),
                  lines="sentinel auth-user {name} u\nsentinel auth-pass {name} p\n"
                        "user u on >p +@all\n").start()
    (node,), (sentinel,) = group.nodes, group.sentinels
    watcher = fleet.spawn("watch", group.ctl_argv("--user", "u", "--password", "p", "events", "-f"))
    watcher.wait_for_log("+monitor")
    for server in (node, sentinel):
        server("ACL", "SETUSER", "u", "resetpass", ">other")
    sentinel("SENTINEL", "SET", group.name, "durability", "sync")
    wait_until(lambda: node.info()["group_durability"] == "sync")
    sentinel("SENTINEL", "RESET", "*")
    watcher.wait_for_log("+reset-master")
    assert "credentials" not in sentinel.log()

    node("ACL", *loss)
    sentinel.wait_for_log("refuses this sentinel's credentials")
    sentinel("ACL", *loss)
    assert watcher.wait() == 6


def test_a_sentinel_is_shut_out_once_its_user_is_deleted(fleet):
    group = Group(fleet, nodes=1, sentinels=2, lines=(
        "user peer on >p +@all\nsentinel sentinel-user peer\nsentinel sentinel-pass p\n")).start()
    host, guest = group.sentinels
    host("ACL", "DELUSER", "peer")
    guest.wait_for_log("refuses this one's credentials")
    wait_until(lambda: "s_down" in record(host("SENTINEL", "SENTINELS", group.name)[0])["flags"])


@pytest.mark.parametrize("copier", ["watcher", "copier"])
def test_nodes_with_only_an_acl_file_log_in_to_guarded_sentinels(fleet, copier):
    path = fleet.directory / "users.acl"
    path.write_text("user default on >app ~* +@all\n" + "".join(
        f"user {name} on >{name}-secret +psync +replconf +ping +info +replicaof\n"
        for name in ("watcher", "copier")))
    group = Group(fleet, nodes=2, sentinels=1, sentinel_password="door", aclfile=path,
                  masteruser=copier, masterauth=f"{copier}-secret",
                  sentinel_pass="watcher-secret" if copier != "watcher" else None,
                  lines="sentinel auth-user {name} watcher\n"
                        "sentinel auth-pass {name} watcher-secret\n")
    for node in group.nodes:
        node.password = "app"
    assert group.start().switch_over()("SET", "k", "v") == "OK"
