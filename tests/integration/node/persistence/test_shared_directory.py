"""Two nodes with one `dir`."""

import pytest

from harness import Process
from storage.files import data_files

SAVES = {"save": (3600, 1)}
DEFAULT_SAVES = {"save": None}
APPENDS = {"appendonly": True}


def refusal(node, beside):
    before = data_files(beside), set(beside.directory.iterdir())
    assert Process.start(node).wait(10) == 1
    assert (data_files(beside), set(beside.directory.iterdir())) == before
    return node.log()


@pytest.mark.parametrize("first, second, name", [
    (APPENDS, APPENDS, "appendonlydir/appendonly.aof"), (SAVES, SAVES, "dump.rdb"),
    (SAVES, DEFAULT_SAVES, "dump.rdb"), (DEFAULT_SAVES, SAVES, "dump.rdb")])
def test_a_second_writer_of_a_data_file_is_refused_until_the_first_ends(fleet, first, second, name):
    owner = fleet.node(**first)
    intruder = fleet.node(dir=owner.directory, start=False, **second)
    assert f"another process is using {owner.directory}/{name}" in refusal(intruder, owner)
    owner.kill()
    assert intruder.start()("PING") == "PONG"


def test_a_second_process_with_the_same_state_file_is_refused(fleet):
    owner = fleet.node()
    twin = fleet.node(dir=owner.directory, port=owner.port, bind="127.0.0.2", start=False)
    state = owner.directory / f"redoubt-node-{owner.port}.state"
    before = state.read_bytes()
    assert f"another process is using {state}" in refusal(twin, owner)
    assert state.read_bytes() == before


@pytest.mark.parametrize("first, second", [
    ({}, {}), (DEFAULT_SAVES, DEFAULT_SAVES), (SAVES, {}),
    ({**SAVES, **APPENDS}, {**SAVES, **APPENDS, "dbfilename": "b.rdb", "appendfilename": "b.aof"})])
def test_nodes_that_do_each_other_no_harm_share_a_directory(fleet, first, second):
    master = fleet.node(**first)
    master("SET", "k", "v")
    assert fleet.replica_of(master, dir=master.directory, **second)("GET", "k") == b"v"


def test_a_running_node_cannot_be_made_to_write_its_neighbours_files(fleet):
    owner = fleet.node(**SAVES, **APPENDS)
    owner("SET", "k", "v")
    owner("BGREWRITEAOF")
    owner.wait_for_log("rewrite finished")
    client = fleet.node(dir=owner.directory).connect()
    assert client("DBSIZE") == 0
    before = set(owner.directory.rglob("*.rdb"))
    for setting in (("appendonly", "yes"), ("save", "1 1")):
        assert "another process is using" in client.error("CONFIG", "SET", *setting)
    for command in ("SAVE", "BGSAVE", "BGREWRITEAOF"):
        client.error(command)
    assert set(owner.directory.rglob("*.rdb")) <= before
