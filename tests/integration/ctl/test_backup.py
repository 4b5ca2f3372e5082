"""`redoubtctl backup` gives a file that restores, or leaves the old one alone."""

import json
import os
import pty
import shutil
import socket
import subprocess
import threading

import pytest

from common.test_tls import Authority, secure_group
from harness import DEADLINE, redoubt_binary, wait_until
from harness.group import Group
from storage.files import redoubtctl
from storage.sample import contents, populate


def restore(fleet, path):
    node = fleet.node(start=False)
    shutil.copy(path, node.directory / "dump.rdb")
    return node.start()


def test_a_backup_from_a_replica_restores_with_passwords_and_tls(fleet, tmp_path):
    authority = Authority(tmp_path)
    group = secure_group(fleet, authority, sentinels=1, password="node", sentinel_password="door",
                         durability="sync")
    master, (_, spare) = group.master(), group.replicas()
    spare("CONFIG", "SET", "replica-priority", 0)
    populate(master)
    path = fleet.directory / "my backup.rdb"
    command = ("--tls", "--cacert", authority.ca, "--cert", authority.cert, "--key", authority.key,
               "backup", path)
    refused = group.ctl(*command)
    assert refused.returncode == 6 and "--node-password" in refused.stderr and not path.exists()

    def save():
        result = group.ctl(*command, "--node-password", "node", "--json")
        assert result.returncode == 0 and result.stderr == ""
        return json.loads(result.stdout)
    wait_until(lambda: save()["from"] == spare.address)
    restored = restore(fleet, path)
    assert contents(restored) == contents(master)
    assert save()["bytes"] == path.stat().st_size and path.stat().st_mode & 0o077 == 0


def test_keep_ages_the_earlier_files_and_drops_the_oldest(fleet, tmp_path):
    node = fleet.node()
    for round_ in range(4):
        node("SET", "round", round_)
        done = redoubtctl("backup", "--from", node.address, "--keep", 3, tmp_path / "b.rdb")
        assert done.returncode == 0
    assert {path.name: restore(fleet, path)("GET", "round") for path in tmp_path.iterdir()} == {
        "b.rdb": b"3", "b.rdb.1": b"2", "b.rdb.2": b"1"}


def test_a_backup_under_writes_is_of_one_moment(fleet):
    group = Group(fleet, nodes=2, sentinels=1, rdb_key_save_delay=500).start()
    master, (replica,) = group.master(), group.replicas()
    accounts = [f"account{i}" for i in range(200)]
    stop = threading.Event()

    def write():
        with master.connect() as client:
            while not stop.is_set():
                client.pipeline([("MULTI",), *(("INCR", each) for each in accounts), ("EXEC",)])
    writer = threading.Thread(target=write)
    writer.start()
    try:
        wait_until(lambda: replica("GET", accounts[0]))
        result = group.ctl("backup", fleet.directory / "b.rdb")
    finally:
        stop.set()
        writer.join()
    assert "Saved 200 keys" in result.stdout and replica.address in result.stdout
    assert len(set(restore(fleet, fleet.directory / "b.rdb")("MGET", *accounts))) == 1

    replica.kill()
    advice = f"--from {master.address}"
    wait_until(lambda: advice in group.ctl("backup", fleet.directory / "b.rdb").stderr)


@pytest.mark.parametrize("flavor, diskless", [("node", False), ("peer", True)])
def test_any_server_can_be_named_and_a_terminal_gets_a_bar(fleet, flavor, diskless):
    server = getattr(fleet, flavor)(repl_diskless_sync=diskless)
    server("DEBUG", "POPULATE", 5000)
    ours, theirs = pty.openpty()
    with open(ours, "rb", buffering=0) as screen, open(theirs, "wb") as terminal:
        subprocess.run([redoubt_binary("redoubtctl"), "backup", "--from", server.address, "b.rdb"],
                       cwd=fleet.directory, stderr=terminal, env={"TERM": "xterm"}, check=True)
        assert b"]   0%  0 keys" in screen.read(4096)
    assert restore(fleet, fleet.directory / "b.rdb")("DBSIZE") == 5000


@pytest.mark.parametrize("ending", ["node dies", "interrupted"])
def test_an_unfinished_backup_leaves_the_old_one(fleet, tmp_path, ending):
    node = fleet.node(rdb_key_save_delay=100_000_000)
    node("MSET", "a", 1, "b", 2)
    path = tmp_path / "b.rdb"
    path.write_text("yesterday's")
    backup = fleet.spawn("backup", [redoubt_binary("redoubtctl"), "backup", "--timeout", 600,
                                    "--from", node.address, path])
    node.wait_for_log("full sync of replica")
    node.kill() if ending == "node dies" else backup.send_signal(15)
    assert backup.wait() == (1 if ending == "node dies" else -15)
    assert os.listdir(tmp_path) == ["b.rdb"] and path.read_text() == "yesterday's"


def test_a_damaged_snapshot_is_not_kept(fleet, tmp_path):
    node = fleet.node()
    node("SET", "k", "precious")
    node("SAVE")
    damaged = (node.directory / "dump.rdb").read_bytes().replace(b"precious", b"specious")
    with socket.create_server(("127.0.0.1", fleet.free_port())) as listener:
        listener.settimeout(DEADLINE)
        backup = fleet.spawn("backup", [redoubt_binary("redoubtctl"), "backup", "--from",
                                        "%s:%d" % listener.getsockname(), tmp_path / "b.rdb"])
        with listener.accept()[0] as connection:
            connection.sendall(b"$0\r\n\r\n+OK\r\n\n+FULLRESYNC x 0\r\n$%d\r\n%b"
                               % (len(damaged), damaged))
            assert backup.wait() == 1
    assert "checksum" in backup.log() and os.listdir(tmp_path) == []
    for bad, cause in ((tmp_path, "not a regular file"), (tmp_path / "no" / "b", "No such file")):
        assert cause in redoubtctl("backup", "--from", node.address, bad).stderr
