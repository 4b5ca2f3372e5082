"""`redoubtctl preflight` lists all that would not carry over, and changes nothing."""

import json

import pytest

from storage.files import redoubtctl
from storage.sample import populate

LIBRARY = """#!lua name=vectors
redis.register_function('size', function(keys) return redis.call( "VCARD", keys[1]) end)
redis.register_function('get', function(keys) return redis.call('get', keys[1]) end)
"""


def preflight(*args, status=3):
    """The findings by (severity, check), each a list of subjects; and the whole report."""
    result = redoubtctl("preflight", "--json", *args)
    assert result.returncode == status, result.stdout + result.stderr
    report, found = json.loads(result.stdout), {}
    assert report["ok"] == (status == 0)
    for finding in report["findings"]:
        assert finding["remedy"]
        found.setdefault((finding["severity"], finding["check"]), []).append(finding["subject"])
    return found, report


def command_names(server):
    return {name.decode() for name in server("COMMAND", "LIST")}


@pytest.fixture
def unfit(fleet):
    """A Redis 8 with vector sets in use."""
    redis = fleet.peer("redis", requirepass="secret", syslog_enabled="yes")
    client = redis.connect()
    client.pipeline([("SET", number, 1) for number in range(2000)])
    client("SELECT", 3)
    for number in range(5):
        client("VADD", f"v\x1b{number}", "VALUES", 2, 1, 0, "element")
    client("FUNCTION", "LOAD", LIBRARY)
    client("ACL", "SETUSER", "ann", "on", ">hers", "+get", "+vsim", "(+vdim ~a)")
    return redis


@pytest.mark.parametrize("flavor", ["redis7", "redis", "valkey", "valkey9"])
def test_a_plain_server_passes(fleet, flavor):
    peer = fleet.peer(flavor)
    peer("SET", "k", "v")
    found, report = preflight(peer.address, status=0)
    assert found in ({}, {("warning", "directives"): ["hide-user-data-from-log"]})
    assert "1 string" in report["examined"][-1]


def test_everything_is_listed_and_the_server_is_left_as_it_was(unfit):
    def state():
        info = unfit.info("persistence", "stats")
        return info["rdb_changes_since_last_save"], info["total_forks"], unfit("CONFIG", "GET", "*")

    before = state()
    assert redoubtctl("preflight", unfit.address).returncode == 6
    found, report = preflight(unfit.address, "--node-password", "secret")
    assert found == {("blocker", "types"): ["vectorset"], ("blocker", "commands"): ["VADD"],
                     ("blocker", "functions"): ["vectors"], ("blocker", "users"): ["ann", "ann"],
                     ("warning", "users"): ["2 users"],
                     ("warning", "directives"): ["syslog-enabled"]}
    assert report["findings"][0]["text"].startswith("5 keys")
    assert report["findings"][0]["text"].count("in database 3") == 3
    assert "2000 string, 5 vectorset" in report["examined"][-1]
    text = redoubtctl("preflight", unfit.address, "--node-password", "secret").stdout
    assert "7 findings" in text and "\x1b" not in text and "secret" not in text
    assert state() == before


def test_a_snapshot_is_read_past_the_keys_that_would_not_load(unfit, tmp_path):
    unfit("SAVE")
    dump = unfit.directory / "dump.rdb"
    found, report = preflight("--rdb", dump)
    assert found == {("blocker", "types"): ["vectorset"], ("blocker", "functions"): ["vectors"]}
    assert report["findings"][0]["text"].startswith("5 keys")
    assert "2000 keys" in report["examined"][0]

    (tmp_path / "cut.rdb").write_bytes(dump.read_bytes()[:-30])
    assert ("blocker", "snapshot") in preflight("--rdb", tmp_path / "cut.rdb")[0]
    assert redoubtctl("preflight", "--rdb", tmp_path / "none.rdb").returncode == 1
    assert redoubtctl("preflight").returncode == 2


def test_a_snapshot_of_valkey_9_passes(fleet):
    valkey = fleet.peer("valkey9")
    populate(valkey)
    valkey("HSETEX", "session", "EX", 1000, "FIELDS", 1, "f", "v")
    valkey("SAVE")
    assert preflight("--rdb", valkey.directory / "dump.rdb", status=0)[0] == {}


def test_each_bad_line_of_a_config_file_is_named_without_its_password(tmp_path):
    path = tmp_path / "redis.conf"
    path.write_bytes(b"\xef\xbb\xbfMAXMEMORY 1gb\r\nsearch-threads 4\r\nrequirepass=secret\r\n"
                     b"appendfsync sometimes\r\nloadmodule json.so\r\nuser bob secret +@json\r\n"
                     b"rename-command vadd ''\r\n")
    found, report = preflight("--config", path)
    assert [subject.split()[0] for subject in found["blocker", "directives"]] == [
        "search-threads", "requirepass", "appendfsync", "rename-command"]
    assert found["warning", "directives"] == [f"loadmodule ({path}:5)"]
    assert found["blocker", "users"] == ["bob", "bob"] and "secret" not in str(report)


def test_what_a_user_may_not_see_is_not_called_sound(fleet):
    redis = fleet.peer("redis")
    redis("SET", "k", "v")
    redis("ACL", "SETUSER", "viewer", "on", ">p", "+@all", "-config", "-acl")
    found, _ = preflight(redis.address, "--node-user", "viewer", "--node-password", "p")
    assert set(found) == {("unsure", "users"), ("unsure", "directives"), ("unsure", "types")}


def test_it_knows_exactly_the_commands_that_a_node_has(fleet, node, tmp_path):
    """If this fails, mend the lists in deploy/ctl/preflight/known_commands.cc."""
    ours = command_names(node)
    names = ours | command_names(fleet.peer("redis")) | command_names(fleet.peer("valkey9"))
    path = tmp_path / "redis.conf"
    path.write_text("".join(f"rename-command {name} x\n" for name in names))
    _, report = preflight("--config", path)
    assert {finding["text"].split('"')[1] for finding in report["findings"]} == names - ours
