"""sentinel.conf, the state file, credentials and scripts."""

import hashlib
import subprocess

import pytest

from harness import peer_binary, redoubt_binary, wait_until
from harness.group import Events, Group, record

MONITOR = "sentinel monitor mymaster 127.0.0.1 {port} 1\n"


@pytest.fixture
def monitor(fleet):
    """The line for a group whose master is not running."""
    return MONITOR.format(port=fleet.free_port())


def master_record(sentinel):
    return record(sentinel("SENTINEL", "MASTER", "mymaster"))


def refusal(sentinel):
    """What a sentinel that cannot start says."""
    sentinel.start(wait=False)
    assert sentinel.wait() == 1
    return sentinel.log()


@pytest.mark.parametrize("line, complaint", [
    ("sentinel down-after-miliseconds mymaster 5",
     "did you mean 'sentinel down-after-milliseconds'"),
    ("requirpass hunter2", "did you mean 'requirepass'"),
    ("sentinel auth-pass hunter2 mymaster", "no 'sentinel monitor' line names that group"),
    ("sentinel auth-pass hunter2", "expected 'sentinel auth-pass GROUP VALUE'"),
    ("user bob on hunter2", "rule 2: Syntax error"),
    ("sentinel durability mymaster maybe", "'async' or 'sync'"),
    ("sentinel monitor other 127.0.0.1 70000 2", "not a port"),
    ("sentinel monitor other 127.0.0.1 7000 0", "the quorum"),
    ("sentinel monitor mymaster 127.0.0.1 7000 2", "monitored twice"),
    ("sentinel peers nowhere", "HOST:PORT"),
    ("sentinel notification-script mymaster missing.sh", "cannot run missing.sh"),
    ("tls-replicaton yes", "did you mean 'tls-replication'"),
])
def test_bad_line_is_named_with_its_cause(fleet, monitor, line, complaint):
    said = refusal(fleet.sentinel(f"{monitor}# A comment.\n{line}\n", start=False))
    assert "sentinel.conf:3: " in said and complaint in said
    assert "hunter2" not in said


def test_config_from_another_editor_means_the_same(fleet, monitor):
    text = "\ufeffSENTINEL\tDurability mymaster SYNC\r\n" + monitor.replace("\n", "\r\n")
    sentinel = fleet.sentinel(text + "RequirePass 'a \"#%b'", password='a "#%b')
    assert master_record(sentinel)["durability"] == "sync"
    assert sentinel.connect(password=None).error("PING").startswith("NOAUTH")


def test_config_rewritten_by_redis_sentinel_is_taken_and_left_alone(fleet):
    master = fleet.peer("redis7", requirepass="node-secret")
    replica = fleet.peer("redis7", replicaof=(master.host, master.port), masterauth="node-secret")
    wait_until(lambda: master.info("replication")["connected_slaves"] == 1)
    text = MONITOR.format(port=master.port) + (
        'sentinel auth-pass mymaster "node-secret"\nsentinel parallel-syncs mymaster 3\n'
        "requirepass door\nsentinel deny-scripts-reconfig yes\nacllog-max-len 128\n")
    theirs = fleet.server("theirs", peer_binary("redis7-sentinel"), config=text, password="door",
                          bind="127.0.0.1")
    wait_until(lambda: "known-replica" in theirs.config_path.read_text())
    theirs.stop()
    rewritten = theirs.config_path.read_bytes()

    ours = fleet.sentinel(rewritten, password="door")
    wait_until(lambda: master_record(ours)["runid"] == master.info("server")["run_id"])
    wait_until(lambda: ours("SENTINEL", "REPLICAS", "mymaster"))
    assert record(ours("SENTINEL", "REPLICAS", "mymaster")[0])["port"] == str(replica.port)
    assert master_record(ours)["parallel-syncs"] == "3"
    assert ours.stop() == 0
    assert ours.config_path.read_bytes() == rewritten
    assert "'sentinel myid' is not needed" in ours.log() and "node-secret" not in ours.log()


def test_state_outlives_a_kill_and_is_private(fleet, monitor):
    sentinel = fleet.sentinel(monitor)
    wait_until(lambda: sentinel("SENTINEL", "SET", "mymaster", "down-after-milliseconds", 1234,
                                "auth-pass", b"not utf-8 \xff"))
    name = sentinel("SENTINEL", "MYID")
    sentinel.kill()
    sentinel.start()
    assert sentinel("SENTINEL", "MYID") == name
    assert master_record(sentinel)["down-after-milliseconds"] == "1234"
    assert (sentinel.directory / f"sentinel-{sentinel.port}.state").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("spoil, complaint", [
    (lambda data: data.replace(b"mymaster", b"mymistar"), "is damaged"),
    (lambda data: b"", "is damaged"),
    (lambda data: data.replace(b"State 1 ", b"State 9 "), "from a newer Redoubt"),
])
def test_bad_state_file_is_refused_and_kept(fleet, monitor, spoil, complaint):
    sentinel = fleet.sentinel(monitor)
    state = sentinel.directory / f"sentinel-{sentinel.port}.state"
    wait_until(lambda: sentinel("SENTINEL", "SET", "mymaster", "quorum", 1))
    sentinel.stop()
    spoiled = spoil(state.read_bytes())
    state.write_bytes(spoiled)
    assert complaint in refusal(sentinel)
    assert state.read_bytes() == spoiled


def test_sentinels_may_share_a_directory_but_not_a_state_file(fleet, monitor):
    first = fleet.sentinel(monitor)
    second = fleet.sentinel(monitor, dir=first.directory)
    assert first("SENTINEL", "MYID") != second("SENTINEL", "MYID")
    twin = fleet.sentinel(monitor, dir=first.directory, port=first.port, bind="127.0.0.2",
                          start=False)
    assert "another sentinel" in refusal(twin)


def test_taken_port_is_named(fleet, monitor):
    first = fleet.sentinel(monitor)
    said = refusal(fleet.sentinel(monitor, port=first.port, start=False))
    assert f"127.0.0.1:{first.control_port}: Address already in use" in said


def test_users_get_only_their_commands_on_both_ports(fleet, monitor):
    digest = hashlib.sha256(b"root").hexdigest()
    sentinel = fleet.sentinel(
        f"{monitor}user default on #{digest} ~* &* +@all\n"
        "user app on >look -@all +ping +sentinel|masters\n", password="root")
    app = sentinel.connect(password=None)
    assert app.error("AUTH", "app", "root").startswith("WRONGPASS")
    app("AUTH", "app", "look")
    assert len(app("SENTINEL", "MASTERS")) == 1
    assert app.error("SENTINEL", "REMOVE", "mymaster").startswith("NOPERM")

    def ctl(*args):
        return subprocess.run([redoubt_binary("redoubtctl"), "-s", sentinel.address, *args],
                              capture_output=True, text=True)
    assert ctl("status").returncode == ctl("status", "-a", "look").returncode == 6
    assert "mymaster" in ctl("--user", "app", "-a", "look", "status").stdout
    denied = ctl("--user", "app", "-a", "look", "set", "mymaster", "quorum", "2")
    assert denied.returncode == 6 and "may not run 'sentinel|set'" in denied.stderr


def test_wrong_credentials_are_reported_before_any_outage(fleet):
    group = Group(fleet, sentinels=2, quorum=2, password="right").start()
    wrong = group.add_sentinel(group.sentinel_config + "sentinel auth-pass mymaster wrong\n")
    wrong.wait_for_log("credentials")
    wait_until(lambda: "credentials" in group.ctl("status", sentinel=group.sentinels[0]).stdout)
    assert group.ctl("status", sentinel=group.sentinels[0]).returncode == 3
    assert "credentials" in str(wrong.connect().reply("SENTINEL", "CKQUORUM", "mymaster"))


def test_guarded_sentinel_does_not_take_a_node_at_its_word(fleet):
    group = Group(fleet, nodes=1, sentinels=1, sentinel_password="door").start()
    sentinel, = group.sentinels
    replica = group.add_node()
    replica.wait_for_log("'sentinel known-replica'")
    assert sentinel("SENTINEL", "REPLICAS", "mymaster") == []
    with sentinel.config_path.open("a") as config:
        config.write(f"sentinel known-replica mymaster {replica.host} {replica.port}\n")
    sentinel.restart()
    group.wait_healthy()


@pytest.mark.parametrize("announce, shown", [("yes", b"localhost"), ("no", b"127.0.0.1")])
def test_host_names_reach_clients_only_if_announced(fleet, announce, shown):
    master = fleet.peer("redis7")
    sentinel = fleet.sentinel(f"sentinel monitor localhost localhost {master.port} 1\n"
                              "sentinel resolve-hostnames yes\n"
                              f"sentinel announce-hostnames {announce}\n")
    wait_until(lambda: record(sentinel("SENTINEL", "MASTER", "localhost"))["runid"])
    wait_until(lambda: sentinel("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "localhost")[0] == shown)
    events = Events(sentinel)
    master.kill()
    assert events.wait_for("+sdown") == f"master localhost {shown.decode()} {master.port}"


def test_scripts_get_their_arguments_without_a_shell(fleet):
    script, calls = fleet.directory / "a script", fleet.directory / "calls"
    script.write_text(f"#!/bin/sh\nIFS='|'\nprintf '%s\\n' \"$*\" >> {calls}\n")
    script.chmod(0o755)
    name = "$(echo);`x`"
    group = Group(fleet, nodes=2, sentinels=1, name=name, lines=(
        f'sentinel notification-script {{name}} "{script}"\n'
        f'sentinel client-reconfig-script {{name}} "{script}"\n')).start()
    old, new = group.nodes
    sentinel, = group.sentinels
    sentinel("SENTINEL", "FAILOVER", name)
    expected = {f"{name}|leader|start|127.0.0.1|{old.port}|127.0.0.1|{new.port}",
                f"+switch-master|{name} 127.0.0.1 {old.port} 127.0.0.1 {new.port}"}
    wait_until(lambda: expected <= set(calls.read_text().splitlines()))
    assert "config file" in sentinel.connect().error(
        "SENTINEL", "SET", name, "notification-script", "/bin/true")


def test_script_that_fails_waits_for_another_try(fleet, monitor):
    sentinel = fleet.sentinel(monitor + "sentinel notification-script mymaster /bin/false\n")
    sentinel.wait_for_log("ended with status 1, and will run again")
    job = sentinel.connect(protocol=3)("SENTINEL", "PENDING-SCRIPTS")[0]
    assert job[b"argv"][0] == b"/bin/false"
    assert (job[b"flags"], job[b"retry-num"]) == (b"scheduled", b"1")
