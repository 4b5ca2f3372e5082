"""`availability-zone`, where it is shown and where it is checked."""

from ctl.test_doctor import await_finding, findings
from harness import pairs, wait_until
from harness.group import Group
from storage.files import redoubtctl


def test_zones_are_shown_and_a_crowded_one_is_found(fleet):
    group = Group(fleet)
    for servers, zones in (group.nodes, "aab"), (group.sentinels, "ccd"):
        for server, zone in zip(servers, zones):
            server.argv += ["--availability-zone", f"zone-{zone}"]
    group.start()
    far, sentinel = group.nodes[2], group.sentinels[0]
    assert pairs(far("HELLO"))[b"availability_zone"] == b"zone-b"
    assert far.info()["availability_zone"] == "zone-b"
    assert sentinel.info()["availability_zone"] == "zone-c"
    lines = redoubtctl("--sentinel", sentinel.address, "status").stdout.splitlines()
    for server, zone in (far, "zone-b"), (sentinel, "zone-c"), (group.sentinels[2], "zone-d"):
        assert any(server.address in line and zone in line for line in lines)

    (crowded,) = findings(group, "--ignore", "backlog")["zones"]
    assert "zone-c holds 2 of the 3 voters" in crowded["text"]
    group.sentinels[1].argv[-1] = "zone-e"
    group.sentinels[1].restart()
    wait_until(lambda: "zones" not in findings(group, "--ignore", "backlog"))
    far.kill()
    await_finding(group, "zones", "zone-a holds the whole in-sync set")
