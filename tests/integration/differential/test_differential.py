"""Set DIFFERENTIAL_SEED and DIFFERENTIAL_ROUNDS for another or a longer run."""

import os

import pytest

from harness import Fleet, wait_until
from harness.group import Group

from .comparison import Comparison, encoding_options, start_peers
from .families import FAMILIES
from .generator import make_round
from .session import EPILOGUE, Session

SEED = int(os.environ.get("DIFFERENTIAL_SEED", 1))
ROUNDS = int(os.environ.get("DIFFERENTIAL_ROUNDS", 8))


@pytest.fixture(scope="module", params=[False, True], ids=["default", "small"])
def small(request):
    return request.param


@pytest.fixture(scope="module")
def shared_peers(small):
    with Fleet() as fleet:
        yield start_peers(fleet, small)


@pytest.fixture
def peers(shared_peers):
    """Without the users that a comparison with another server has left on them."""
    for peer in shared_peers.values():
        for user in set(peer("ACL", "USERS")) - {b"default"}:
            peer("ACL", "DELUSER", user)
    return shared_peers


def rounds(family, *setting):
    return (make_round(family, (SEED, *setting), number) for number in range(ROUNDS))


@pytest.mark.parametrize("family", FAMILIES)
def test_replies_and_data_are_those_of_redis(fleet, peers, small, family):
    node = fleet.node(**encoding_options(small))
    for protocol in (2, 3):
        comparison = Comparison(node, peers, protocol)
        for steps in rounds(family, small, protocol):
            mismatch = comparison.first_mismatch(steps)
            if mismatch:
                pytest.fail(f"in RESP{protocol}:\n{comparison.shrink(mismatch)}", pytrace=False)


@pytest.fixture(scope="module")
def proxied(small):
    with Fleet() as fleet:
        group = Group(fleet, nodes=2, sentinels=1, durability="sync", down_after=10000,
                      **encoding_options(small))
        yield group.start().add_proxy(), fleet


@pytest.mark.parametrize("family", FAMILIES)
def test_replies_through_a_proxy_are_those_of_redis(proxied, watch, peers, small, family):
    proxy, fleet = proxied
    watch(fleet)
    for protocol, inline in (2, False), (3, False), (2, True):
        comparison = Comparison(proxy, peers, protocol, inline=inline)
        for number in range(max(ROUNDS // 4, 1)):
            steps = make_round(family, (SEED, small, protocol, inline), number)
            if mismatch := comparison.first_mismatch(steps):
                pytest.fail(f"in RESP{protocol}, {inline=}:\n{comparison.shrink(mismatch)}",
                            pytrace=False)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_replica_and_a_reloaded_snapshot_have_the_masters_data(fleet, small, family):
    master = fleet.node(**encoding_options(small))
    replica = fleet.replica_of(master, **encoding_options(small))
    writer, reader = Session(master, 2), Session(replica, 2)
    for number, steps in enumerate(rounds(family, small, 2)):
        writer.reset()
        writer.run([*steps, *EPILOGUE])
        inspection = writer.inspection(with_internals=False)
        expected = writer.read(inspection), master("DEBUG", "DIGEST")

        offset = master.info("replication")["master_repl_offset"]
        wait_until(lambda: replica.info("replication")["slave_repl_offset"] >= offset)
        assert (reader.read(inspection), replica("DEBUG", "DIGEST")) == expected, f"round {number}"

        master("DEBUG", "RELOAD")
        assert (writer.read(inspection), master("DEBUG", "DIGEST")) == expected, f"round {number}"


def test_the_comparison_notices_a_server_that_differs(fleet, peers, small):
    comparison = Comparison(fleet.node(**encoding_options(not small)), peers, 2)
    found = (comparison.first_mismatch(steps) for steps in rounds("hash"))
    assert any(mismatch and mismatch.step.has("ENCODING") for mismatch in found)
