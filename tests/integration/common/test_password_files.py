"""Passwords that come from files, in the servers and in redoubtctl."""

import pytest

from harness import wait_until
from harness.group import Group
from storage.files import redoubtctl, refusal_to_start

PASSWORD = " a \"b\" #c hunter2"


@pytest.fixture
def secret(tmp_path):
    (tmp_path / "secret").write_text(PASSWORD + "\n")
    return tmp_path / "secret"


def test_a_group_and_redoubtctl_take_their_passwords_from_a_file(fleet, secret):
    group = Group(fleet, nodes=2, sentinels=1, requirepass_file=secret, masterauth_file=secret,
                  lines=f"requirepass-file {secret}\nSentinel AUTH-PASS-FILE {{name}} {secret}\n")
    (sentinel,) = group.sentinels
    for server in *group.nodes, sentinel:
        server.password = PASSWORD
    group.start()
    for server in *group.nodes, sentinel:
        assert server.connect(password=None).error("PING").startswith("NOAUTH")
    status = ("--sentinel", sentinel.address, "status")
    assert redoubtctl(*status).returncode == 6
    wait_until(lambda: redoubtctl(*status, "--password-file", secret).returncode == 0)


@pytest.mark.parametrize("form", ["{}", "{}\r\n", "\ufeff{}\n\n"])
def test_the_line_ending_and_a_byte_order_mark_are_no_part_of_it(fleet, secret, form):
    secret.write_bytes(form.format(PASSWORD).encode())
    node = fleet.node(requirepass_file=secret, password=PASSWORD)
    assert node("CONFIG", "GET", "requirepass")[1] == PASSWORD.encode()


@pytest.mark.parametrize("text, cause", [
    (None, "cannot open"), ("\n", "holds no password"), ("hunter2\nmore", "several lines"),
    ("hunter2" * 600, "longer than 4096")], ids=["missing", "empty", "lines", "long"])
def test_a_bad_file_keeps_the_server_from_starting(fleet, secret, text, cause):
    secret.unlink() if text is None else secret.write_text(text)
    said = refusal_to_start(fleet.node(requirepass_file=secret, start=False))
    assert cause in said and str(secret) in said and "hunter2" not in said


def test_a_rewrite_leaves_it_in_its_file_until_it_is_changed(fleet, secret):
    node = fleet.node(config=f"requirepass old\nrequirepass-file {secret}\n", password=PASSWORD)
    client = node.connect()
    client("CONFIG", "REWRITE")
    assert "hunter2" not in node.config_path.read_text()
    client("CONFIG", "SET", "requirepass", "changed")
    client("CONFIG", "REWRITE")
    node.password = "changed"
    node.restart()
    assert node("CONFIG", "GET", "requirepass")[1] == b"changed"
