"""Config files, arguments, and CONFIG."""

import os
import stat
from pathlib import Path

import pytest

from harness import pairs, wait_until

AWKWARD_PASSWORD = "a\"b'c #%d\\"
QUOTED_PASSWORD = r'"a\"b' + r"""'c #%d\\" """.strip()
CLEAN = f"# A node\nbind 127.0.0.1\nmaxmemory 2gb\nsave 60 1\nrequirepass {QUOTED_PASSWORD}\n"
SINCE_7_0 = {b"locale-collate", b"cluster-announce-human-nodename", b"set-max-listpack-entries",
             b"set-max-listpack-value"}
OURS = {b"control-port", b"group", b"io-backend", b"lua-memory-limit", b"metrics-port",
        b"sentinel-pass", b"sentinels", b"snapshot-mode", b"rdb-family", b"session-max-count",
        b"session-max-memory", b"session-timeout"}
VALKEYS = {b"availability-zone", b"cluster-slot-stats-enabled", b"commandlog-large-reply-max-len",
           b"commandlog-large-request-max-len", b"commandlog-reply-larger-than",
           b"commandlog-request-larger-than"}


def setting(server, name):
    return server("CONFIG", "GET", name)[1].decode()


def refusal(fleet, *args, **options):
    node = fleet.node(*args, start=False, **options).start(wait=False)
    assert node.wait() == 1
    return node.log()


@pytest.mark.parametrize("config", [
    CLEAN,
    "\ufeff" + CLEAN,
    CLEAN.replace("\n", "\r\n"),
    CLEAN.replace("\n", "\r"),
    CLEAN.replace("y 2", "y\t\t2").replace("\nsave", " \n\t save"),
    CLEAN.replace("maxmemory 2gb", "MaxMemory 2GB").replace("requirepass", "REQUIREPASS"),
    CLEAN.rstrip(),
    CLEAN.encode("utf-16"),
    ("\ufeff" + CLEAN).encode("utf-16-be"),
], ids=["clean", "bom", "crlf", "cr", "tabs", "case", "no-last-newline", "utf-16", "utf-16-be"])
def test_a_file_means_the_same_however_it_was_saved(fleet, config):
    node = fleet.node(config=config, password=AWKWARD_PASSWORD)
    assert setting(node, "maxmemory") == str(2 << 30)
    assert setting(node, "save") == "60 1"
    assert setting(node, "requirepass") == AWKWARD_PASSWORD
    assert "#%d" not in node.log()


@pytest.mark.parametrize("config, message", [
    ("\n\nmaxmemroy 1gb", "node.conf:3: unknown directive 'maxmemroy'; "
                          "the nearest known one is 'maxmemory'"),
    ("appendonly maybe", "node.conf:1: appendonly: argument must be 'yes' or 'no'"),
    ("hz 10 # often", "a comment needs a line of its own"),
    ("maxclients 0", "argument must be between 1 and"),
    ("maxmemory 99999999999gb", "argument must be a memory value"),
    ('requirepass "hunter2', "node.conf:1: unbalanced quotes"),
    ("requirepass=hunter2", "a space, not '=' or ':', goes after 'requirepass'"),
    ("requirepass hunter2 hunter2", "wrong number of arguments"),
    ("sentinels localhost", "expected host:port"),
    ("sentinel monitor mymaster 127.0.0.1 1 2", "is for redoubt-sentinel"),
    ("include node.conf", "does a file include itself?"),
    ("include absent.conf", "node.conf:1: cannot open absent.conf"),
    ("dir absent", 'node.conf:1: dir "absent": cannot enter the directory'),
    ("hz 10".encode("utf-16")[:-1], "save it as UTF-8"),
    ("hz 10".encode("utf-32"), "save it as UTF-8"),
    ("hz 10".encode("utf-16-be"), "save it as UTF-8"),
])
def test_a_bad_file_is_refused_with_place_and_cause(fleet, config, message):
    log = refusal(fleet, config=config)
    assert message in log
    assert "hunter2" not in log


def test_later_lines_includes_and_arguments_override_in_that_order(fleet):
    config = "bind 127.0.0.1\nhz 11\ntimeout 100\nsave 1 2\ninclude more/*.conf\nslave-priority 7\n"
    node = fleet.node("--timeout", 300, "--masterauth", "--odd", config=config, start=False)
    (node.directory / "more").mkdir()
    (node.directory / "more" / "a.conf").write_text("hz 12\nsave 3 4\nreplica-priority 6\n")
    node.start()
    names = ["hz", "timeout", "save", "replica-priority", "masterauth"]
    assert [setting(node, name) for name in names] == ["12", "300", "1 2 3 4", "7", "--odd"]


def test_passwords_in_arguments_work_and_leave_the_process_list(fleet):
    password = "--hunter2"
    node = fleet.node(requirepass=password)
    sentinel = fleet.sentinel("", "--sentinel", "monitor", "g", node.host, node.port, 1,
                              "--sentinel", "auth-pass", "g", password, "--requirepass", password,
                              "--sentinel", "sentinel-pass", password, password=password)
    wait_until(lambda: pairs(sentinel("SENTINEL", "MASTER", "g"))[b"runid"])
    for server in node, sentinel:
        arguments = Path(f"/proc/{server.pid}/cmdline").read_text()
        assert f"--port\0{server.port}" in arguments and "hunter2" not in arguments


def test_save_on_the_command_line_replaces_the_files(fleet):
    node = fleet.node("--save", "9 9", "--save", 8, 8, config="bind 127.0.0.1\nsave 1 2\n")
    assert setting(node, "save") == "9 9 8 8"


def test_a_directive_without_effect_is_accepted_with_a_warning(fleet):
    node = fleet.node(config="bind 127.0.0.1\nsyslog-enabled yes\nmaxclients 50\n")
    node.wait_for_log("node.conf:2: 'syslog-enabled' is accepted but has no effect")
    node("CONFIG", "SET", "dynamic-hz", "no", "maxclients", 60)
    node.wait_for_log("CONFIG SET: 'dynamic-hz' is accepted but has no effect")
    assert "'maxclients' is accepted" not in node.log()


def test_a_legacy_code_page_is_pointed_out(fleet):
    config = "bind 127.0.0.1\n# \xe9\nmasterauth caf\xe9\n".encode("cp1252") + "group \xe9".encode()
    node = fleet.node(config=config)
    assert node("CONFIG", "GET", "masterauth")[1] == b"caf\xe9"
    assert "node.conf:3: this line is not UTF-8" in node.log()
    assert node.log().count("not UTF-8") == 1


def test_the_control_port_follows_the_port(node):
    assert setting(node, "control-port") == str(node.port + 5000)


def test_directives_and_defaults_are_those_of_redis(fleet):
    ours = pairs(fleet.node(io_threads=None)("CONFIG", "GET", "*"))
    theirs = pairs(fleet.peer("redis7")("CONFIG", "GET", "*"))
    del theirs[b"aof-disable-auto-gc"]  # Hidden since 7.2.
    assert set(ours) == set(theirs) | SINCE_7_0 | VALKEYS | OURS
    assert {name for name in theirs if ours[name] != theirs[name]} == {b"port", b"dir"}


@pytest.mark.parametrize("flavor", ["redis7", "redis", "valkey"])
def test_a_file_with_all_of_a_peers_directives_loads(fleet, flavor):
    settings = pairs(fleet.peer(flavor)("CONFIG", "GET", "*"))
    del settings[b"dir"]
    config = b"".join(b'%b "%b"\n' % pair for pair in settings.items())
    assert fleet.node(config=config)("PING") == "PONG"


def test_bad_values_get_the_errors_of_redis(fleet):
    ours, theirs = fleet.node().connect(), fleet.peer("redis7").connect()
    free_text = ("tls-", "cluster-announce-h", "bind", "requirepass", "aof-disable")
    for name in pairs(theirs("CONFIG", "GET", "*")):
        if name.decode().startswith(free_text) or name == b"loglevel":
            continue
        command = ("CONFIG", "SET", name, "@ @ @")
        # A shutdown has two more options here, which come from Valkey 9.
        reply = repr(ours.reply(*command)).replace("force, safe, failover", "force")
        assert reply == repr(theirs.reply(*command)), name


def test_set_changes_all_or_nothing(fleet):
    node, other = fleet.node(), fleet.node()
    client = node.connect()
    assert "'maxclients'" in client.error("CONFIG", "SET", "hz", 20, "maxclients", "many")
    assert "'port'" in client.error("CONFIG", "SET", "hz", 20, "port", other.port)
    assert "duplicate parameter" in client.error("CONFIG", "SET", "hz", 20, "hz", 30)
    assert "protected config" in client.error("CONFIG", "SET", "dir", node.directory)
    assert client.error("CONFIG", "SET", "hz", 20, "timeout") == "ERR syntax error"
    assert (setting(node, "hz"), setting(node, "port")) == ("10", str(node.port))


def test_rewrite_keeps_the_file_and_survives_a_restart(fleet):
    config = "# Mine\r\nbind 127.0.0.1\r\nMaxMemory 1GB\r\nhz 11\r\nsave 1 2\r\nhz 12\r\n"
    node = fleet.node(config=config)
    node.config_path.chmod(0o600)
    client = node.connect()
    client("CONFIG", "SET", "hz", 13, "save", "", "requirepass", AWKWARD_PASSWORD,
           "masterauth", "x\nport 1")
    before = client("CONFIG", "GET", "*")
    client("CONFIG", "REWRITE")
    written = node.config_path.read_bytes()
    assert written.startswith(b'# Mine\r\nbind 127.0.0.1\r\nMaxMemory 1GB\r\nhz 13\r\nsave ""\r\n')
    assert stat.S_IMODE(node.config_path.stat().st_mode) == 0o600
    client("CONFIG", "REWRITE")
    assert node.config_path.read_bytes() == written

    node.password = AWKWARD_PASSWORD
    node.restart()
    assert node("CONFIG", "GET", "*") == before
    assert "#%d" not in node.log()


def test_rewrite_overrides_an_included_file_through_a_link(fleet):
    node = fleet.node(config="", start=False)
    (node.directory / "base.conf").write_text("hz 50\nsave 1 2\n")
    (node.directory / "real.conf").write_text("bind 127.0.0.1\nhz 40\ninclude base.conf\n")
    node.config_path.unlink()
    os.symlink("real.conf", node.config_path)
    node.start()
    node("CONFIG", "SET", "hz", 10, "save", "3 4")
    node("CONFIG", "REWRITE")
    node.restart()
    assert (setting(node, "hz"), setting(node, "save")) == ("10", "3 4")
    assert node.config_path.is_symlink()


def test_only_a_node_outside_a_group_may_change_its_port(fleet):
    member = fleet.node(sentinels=f"127.0.0.1:{fleet.free_port()}")
    port = fleet.free_port()
    assert "change the config and restart" in member.connect().error("CONFIG", "SET", "port", port)
    assert setting(member, "port") == str(member.port)
    loner = fleet.node()
    loner("CONFIG", "SET", "port", port)
    loner.port = port
    assert setting(loner, "control-port") == str(loner.control_port)
    assert "The control port stays where it is" in loner.log()
