"""`redoubt.intact` vouches only for the files, and the run, that it was written for."""

import shutil

import pytest

from harness import wait_until
from harness.binaries import ROOT
from harness.group import Group
from storage.files import await_children, last_increment

FIXTURES = ROOT / "tests" / "fixtures"
REJECTED = "redoubt.intact is not of the data"


def durable_group(fleet):
    group = Group(fleet, nodes=2, sentinels=1, durability="sync", down_after=1000,
                  appendonly=True, appendfsync="always").start()
    for node in group.nodes:
        await_children(node)
        wait_until((node.directory / "redoubt.intact").exists)
    return group


def kill_all(group):
    for server in group.sentinels + group.nodes:
        server.kill()


def leads_alone(group, node):
    """Starts it without the other node, and tells whether the sentinels trust its disk."""
    other = next(each for each in group.nodes if each is not node)
    node.start()
    group.sentinels[0].start()
    wait_until(lambda: other.address in group.status()["waiting_for"]
               or node.info("replication")["role"] == "master")
    return node.info("replication")["role"] == "master"


def put_back(node, image, *names):
    for name in names:
        if (image / name).is_dir():
            shutil.rmtree(node.directory / name)
            shutil.copytree(image / name, node.directory / name)
        else:
            shutil.copy(image / name, node.directory)


@pytest.mark.parametrize("which", [0, 1], ids=["master", "replica"])
def test_a_node_that_syncs_every_write_is_trusted_after_a_crash(fleet, which):
    group = durable_group(fleet)
    group.switch_over()("SET", "k", "acknowledged")
    node = [group.master(), *group.replicas()][which]
    kill_all(group)
    assert leads_alone(group, node)
    assert wait_until(lambda: node("GET", "k")) == b"acknowledged"


@pytest.mark.parametrize("harm", ["an older AOF", "an AOF cut between two writes"])
def test_the_mark_does_not_vouch_for_files_that_lack_writes(fleet, harm):
    group = durable_group(fleet)
    node, other = group.master(), group.replicas()[0]
    node("SET", "k", "old")
    image = shutil.copytree(node.directory, fleet.directory / "image")
    size = last_increment(node).stat().st_size
    node("SET", "k", "acknowledged")
    kill_all(group)
    if harm == "an older AOF":
        put_back(node, image, "appendonlydir")
    else:
        with last_increment(node).open("r+b") as file:
            file.truncate(size)
    assert not leads_alone(group, node)
    assert REJECTED in node.log()
    other.start()
    assert group.wait_healthy().master()("GET", "k") == b"acknowledged"


def test_data_and_mark_of_an_earlier_run_do_not_vouch_for_a_later_one(fleet):
    group = durable_group(fleet)
    node, other = group.replicas()[0], group.master()
    node.stop()
    image = shutil.copytree(node.directory, fleet.directory / "image")
    node.start()
    group.wait_healthy().master()("SET", "k", "acknowledged")
    kill_all(group)
    put_back(node, image, "appendonlydir", "redoubt.intact")
    assert not leads_alone(group, node)
    other.start()
    assert group.wait_healthy().master()("GET", "k") == b"acknowledged"


@pytest.mark.parametrize("mark", sorted(FIXTURES.glob("*/aof*/redoubt.intact"))
                         + sorted(FIXTURES.glob("*/marks/*/redoubt.intact")),
                         ids=lambda path: str(path.parent.relative_to(FIXTURES)))
@pytest.mark.parametrize("altered", [False, True])
def test_the_marks_of_every_version_vouch_for_their_files(fleet, mark, altered):
    node = fleet.node(appendonly=True, start=False)
    shutil.copytree(mark.parent, node.directory, dirs_exist_ok=True)
    if altered:
        words = mark.read_text().split(" ")
        words[3] = "0" * 40
        (node.directory / mark.name).write_text(" ".join(words))
    assert node.start()("DBSIZE") > 0
    assert (REJECTED in node.log()) == altered
