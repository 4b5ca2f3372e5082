"""What nodes and sentinels of each release stored still opens.

`python3 -m sentinel.test_stored_state ../fixtures/VERSION/cluster`, run in tests/integration,
stores a new release's files.
"""

import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from harness import Fleet
from harness.binaries import ROOT
from harness.cluster import Cluster
from harness.group import record

FIXTURES = ROOT / "tests" / "fixtures"
# Stored addresses get dialled, so they are ones at which no test listens.
VACANT = [SimpleNamespace(ip="127.0.0.250", prefix=())] * 2
KEY, ITS_SLOT = "foo", 12182


def two_shards(fleet, **options):
    return Cluster(fleet, shards=2, sentinels=1, save="3600 1", **options)


def servers_by_name(cluster):
    nodes = {f"{group.name}-{number}": node
             for group in cluster.groups for number, node in enumerate(group.nodes, 1)}
    return {**nodes, "sentinel": cluster.sentinels[0]}


def store(directory):
    """A cluster whose map, epochs and settings are not what its configs would give."""
    with Fleet() as fleet:
        cluster = two_shards(fleet, hosts=VACANT).start()
        cluster.run("move", ITS_SLOT, "--to", "shard1")
        first = cluster.wait_settled().groups[0]
        first.switch_over()("SET", KEY, "kept")
        first.sentinels[0]("SENTINEL", "SET", "shard1", "down-after-milliseconds", 1234)
        for server in cluster.sentinels + cluster.nodes:
            server.stop()
        for name, server in servers_by_name(cluster).items():
            shutil.copytree(server.directory, directory / name,
                            ignore=shutil.ignore_patterns("*.conf"))


@pytest.mark.parametrize("stored", sorted(FIXTURES.glob("*/cluster")),
                         ids=lambda path: path.parent.name)
def test_a_stored_cluster_comes_back_with_its_map_settings_and_data(fleet, stored):
    cluster = two_shards(fleet)
    for name, server in servers_by_name(cluster).items():
        shutil.copytree(stored / name, server.directory, dirs_exist_ok=True)
    sentinel = cluster.sentinels[0]
    next(sentinel.directory.glob("*.state")).rename(
        sentinel.directory / f"sentinel-{sentinel.port}.state")
    first = cluster.start(create=False).wait_settled().groups[0]
    assert cluster.owner(ITS_SLOT) is first
    assert first.master()("GET", KEY) == b"kept"
    assert record(sentinel("SENTINEL", "MASTER", "shard1"))["down-after-milliseconds"] == "1234"


if __name__ == "__main__":
    store(Path(sys.argv[1]))
