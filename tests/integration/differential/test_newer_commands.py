"""The commands from after Redis 7.2, against Redis 8.0 and Valkey 9.1."""

import pytest

from harness import Fleet
from replication_support import wait_for_catch_up

from .comparison import Comparison, encoding_options, start_peers
from .generator import step
from .known_differences import NEWER_DIFFERENCES
from .newer_families import NEWER_FAMILIES, NEWER_FLAVORS
from .session import EPILOGUE, Session
from .test_differential import rounds

PAIRS = [(name, flavor) for name, newer in NEWER_FAMILIES.items() for flavor in newer.peers]


@pytest.fixture(scope="module", params=[False, True], ids=["default", "small"])
def small(request):
    return request.param


@pytest.fixture(scope="module")
def peers(small):
    with Fleet() as fleet:
        yield start_peers(fleet, small, NEWER_FLAVORS)


@pytest.mark.parametrize("family, flavor", PAIRS)
def test_replies_and_data_are_those_of_the_peer(fleet, peers, small, family, flavor):
    node = fleet.node(**encoding_options(small))
    for protocol in (2, 3):
        comparison = Comparison(node, {flavor: peers[flavor]}, protocol,
                                differences=NEWER_DIFFERENCES[flavor])
        for steps in rounds(family, small, protocol):
            mismatch = comparison.first_mismatch(steps)
            if mismatch:
                pytest.fail(f"in RESP{protocol}:\n{comparison.shrink(mismatch)}", pytrace=False)


@pytest.mark.parametrize("family", NEWER_FAMILIES)
def test_a_replica_that_lacks_the_commands_has_the_masters_data(fleet, family):
    """Redis 8.0 has none of the new writes, other than those for hashes."""
    master = fleet.node(**encoding_options(True))
    replica = fleet.peer("redis", replicaof=(master.host, master.port))
    wait_for_catch_up(master, replica)
    writer, reader = Session(master, 2), Session(replica, 2)
    groups = [step("XPENDING", f"stream:{key}", group, "-", "+", 1000)
              for key in "123" for group in ("g1", "g2")]
    for number, steps in enumerate(rounds(family, "replica")):
        writer.reset()
        writer.run([*steps, *EPILOGUE])
        inspection = [step("SELECT", 0), *groups, *writer.inspection(with_internals=False)]
        expected = writer.read(inspection)
        wait_for_catch_up(master, replica)
        assert reader.read(inspection) == expected, f"round {number}"
    assert replica.info("stats")["unexpected_error_replies"] == 0
