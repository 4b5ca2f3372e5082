"""A setting or a rewrite that does not do what the operator expects must say so."""

import pytest

from harness.group import Group
from storage.files import refusal_to_start


def lines_with(server, text):
    return [line for line in server.log().splitlines() if text in line]


def test_a_directive_that_would_be_missed_gets_its_own_warning_and_the_rest_share_a_line(fleet):
    node = fleet.node(config="bind 127.0.0.1\nloadmodule a.so\nloadmodule b.so\n"
                             "bind-source-addr ''\n"
                             "dynamic-hz no\nsyslog-enabled yes\nalways-show-logo yes\n")
    node.wait_for_log("Ready to accept")
    syslog, first, second, shared = lines_with(node, "no effect")
    assert "node.conf:2: 'loadmodule'" in first and "commands are unknown" in first
    assert "node.conf:3: 'loadmodule'" in second
    assert "node.conf:6: 'syslog-enabled'" in syslog
    assert shared.endswith(": always-show-logo, bind-source-addr, dynamic-hz")
    node("CONFIG", "SET", "bind-source-addr", "127.0.0.1")
    node.wait_for_log("SET: 'bind-source-addr' is accepted but has no effect in Redoubt: the")


def test_a_member_warns_of_the_settings_that_its_group_overrules(fleet):
    loner = fleet.node(replica_read_only=False)
    member, = Group(fleet, nodes=1, sentinels=1, replica_read_only=False).start().nodes
    member.wait_for_log("'replica-read-only no' has no effect in a group")
    assert "replica-ignore-maxmemory" not in member.log()
    member("CONFIG", "SET", "replica-ignore-maxmemory", "no")
    member.wait_for_log("'replica-ignore-maxmemory no' has no effect in a group")
    assert "no effect" not in loner.log()


def test_an_empty_file_and_one_with_colour_codes_are_pointed_out(fleet):
    assert "node.conf is empty" in fleet.node(config="", bind="127.0.0.1").log()
    coloured = fleet.node(config="hz 10\n\x1b[32m# It's a comment\x1b[0m\n", start=False)
    assert "node.conf:2: a terminal's colour code" in refusal_to_start(coloured)


def including(fleet, config, included):
    node = fleet.node(config="bind 127.0.0.1\n" + config, start=False)
    (node.directory / "data").mkdir()
    (node.directory / "users.conf").write_text(included)
    return node.start()


def test_a_rewrite_says_that_it_cannot_keep_the_deletion_of_an_included_user(fleet):
    node = including(fleet, "include users.conf\ndir data\n", "hz 10\nuser bob on >pw ~* +@all\n")
    before = node.config_path.read_text()
    node("ACL", "DELUSER", "bob")
    error = node.connect().error("CONFIG", "REWRITE")
    assert '"bob" would be back' in error and "users.conf:2" in error
    assert node.config_path.read_text() == before

    (node.directory / "users.conf").write_text("hz 10\n")
    assert node("CONFIG", "REWRITE") == "OK"
    assert node.restart()("ACL", "USERS") == [b"default"]


@pytest.mark.parametrize("included, change, password", [
    ("user bob on >pw ~* +@all", ("ACL", "SETUSER", "bob", "off"), None),
    ("user default on nopass ~* &* +@all -keys", ("ACL", "SETUSER", "default", "+@all"), None),
    ("user default on nopass ~* &* +@all", ("CONFIG", "SET", "requirepass", "a \"b"), "a \"b"),
], ids=["changed user", "default user restored", "password set"])
def test_a_rewrite_overrides_the_users_of_an_included_file(fleet, included, change, password):
    node = including(fleet, "user ann on\ninclude users.conf\n", included)
    node(*change)
    node.password = password
    users = node("ACL", "LIST")
    node("CONFIG", "REWRITE")
    written = node.config_path.read_text()
    node("CONFIG", "REWRITE")
    assert node.config_path.read_text() == written
    assert node.restart()("ACL", "LIST") == users
