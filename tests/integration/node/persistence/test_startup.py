"""Which files a node loads: no settings may put nothing in the place of data."""

import shutil

import pytest

from harness.binaries import ROOT
from storage.files import (await_children, last_increment, refusal_to_start, restart_with, start,
                           start_on_copy)
from storage.sample import contents, populate

ON, OFF = ("--appendonly", "yes"), ("--appendonly", "no")
FIXTURES = ROOT / "tests" / "fixtures"
# Each holds storage.sample's data as that version wrote it. They are never changed.
RELEASED = ["0.1.0/rdb", "0.1.0/aof", "0.1.0/aof-of-commands"]


@pytest.mark.parametrize("name", RELEASED)
def test_the_files_of_every_released_version_still_load(fleet, name):
    node = start_on_copy(fleet, "redoubt", FIXTURES / name, appendonly="aof" in name)
    assert contents(node) == contents(populate(fleet.node()))


def test_switching_the_aof_on_in_the_config_starts_it_from_the_rdb_file(fleet):
    node = fleet.node(save="3600 1")
    node("SET", "k", "v")
    restart_with(node, *ON).kill()
    (node.directory / "dump.rdb").unlink()
    assert node.start()("GET", "k") == b"v"


@pytest.mark.parametrize("flavor", ["redoubt", "redis"])
def test_an_aof_that_never_held_data_does_not_hide_the_rdb_file(fleet, flavor):
    saver = fleet.node()
    saver.connect().pipeline([("SET", "k", "v"), ("SAVE",)])
    empty = start(fleet, flavor, appendonly=True)
    empty.stop()
    shutil.copy(saver.directory / "dump.rdb", empty.directory)
    assert start_on_copy(fleet, "redoubt", empty.directory, appendonly=True)("GET", "k") == b"v"


@pytest.mark.parametrize("rewritten", [False, True])
def test_an_aof_that_was_emptied_does_hide_it(fleet, rewritten):
    node = fleet.node(appendonly=True)
    node.connect().pipeline([("SET", "k", "v"), ("SAVE",), ("FLUSHALL",)])
    if rewritten:
        node("BGREWRITEAOF")
        await_children(node)
    assert node.restart()("DBSIZE") == 0


def test_switching_the_aof_off_in_the_config_still_loads_it_if_it_is_all_there_is(fleet):
    node = fleet.node(appendonly=True)
    node("SET", "k", "v")
    assert restart_with(node, *OFF, "--save", "3600 1")("GET", "k") == b"v"
    assert node.restart()("GET", "k") == b"v"


@pytest.mark.parametrize("at_run_time", [False, True])
def test_an_aof_left_behind_does_not_hide_later_writes_and_is_kept(fleet, at_run_time):
    node = fleet.node(appendonly=True, save="3600 1")
    node("SET", "k", "early")
    left_behind = last_increment(node)
    node("CONFIG", "SET", "appendonly", "no") if at_run_time else restart_with(node, *OFF)
    node("SET", "k", "late")
    assert restart_with(node, *ON)("GET", "k") == b"late"
    assert node.restart()("GET", "k") == b"late"
    assert b"early" in left_behind.read_bytes()


def test_a_start_with_the_aof_off_by_mistake_costs_nothing(fleet):
    node = fleet.node(appendonly=True)
    node.connect().pipeline([("SET", "k", "early"), ("SAVE",), ("SET", "k", "late")])
    assert restart_with(node, *OFF, "--save", "3600 1")("GET", "k") == b"early"
    assert "may be newer" in node.log()
    assert restart_with(node, *ON)("GET", "k") == b"late"


@pytest.mark.parametrize("pattern, content, cause", [
    ("*.manifest", None, "manifest is missing"),
    ("*.manifest", "", "names no files"),
    ("*.manifest", "file ../dump.rdb seq 1 type b\n", "line 1"),
    ("*.base.rdb", None, "base.rdb: No such file"),
    ("*.incr.aof", None, "incr.aof: No such file"),
])
def test_an_incomplete_aof_is_refused(fleet, pattern, content, cause):
    node = fleet.node(appendonly=True)
    node("SET", "k", "v")
    node.stop()
    [path] = (node.directory / "appendonlydir").glob(pattern)
    path.unlink() if content is None else path.write_text(content)
    assert cause in refusal_to_start(node)
