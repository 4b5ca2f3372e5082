"""The HAProxy config of docs/proxy.md follows the master."""

import re
import shutil

from harness import Connection, wait_until
from harness.binaries import ROOT
from harness.group import Group

CONFIG = re.search(r"```haproxy\n(.*?)```", (ROOT / "docs" / "proxy.md").read_text(), re.DOTALL)[1]


def test_it_leads_to_the_master_through_a_switchover_and_a_freeze(fleet):
    group = Group(fleet, durability="sync", down_after=1500)
    port = fleet.free_port()
    config = CONFIG.replace("127.0.0.1:7000", f"127.0.0.1:{port}")
    for number, node in enumerate(group.nodes, 1):
        metrics_port = fleet.free_port()
        node.argv += ["--metrics-port", str(metrics_port)]
        config = config.replace(f"10.0.0.{number}:6379 port 9121",
                                f"{node.address} port {metrics_port}")
    assert set(re.findall(r"\d+\.\d+\.\d+\.\d+", config)) == {"127.0.0.1"}
    (fleet.directory / "haproxy.cfg").write_text(config)
    group.start()
    fleet.spawn("haproxy", [shutil.which("haproxy") or "/usr/sbin/haproxy", "-db", "-f",
                            fleet.directory / "haproxy.cfg"])

    def reached():
        with Connection(port, timeout=1) as client:
            client("INCR", "n")
            return client.info("server")["tcp_port"]

    def await_only(node):
        wait_until(lambda: {reached() for _ in range(6)} == {node.port}, f"only {node}")
    await_only(group.master())
    old = group.switch_over()
    await_only(old)
    with Connection(port) as client:
        client("PING")
        old.pause()
        assert client.read_until_closed() == b""
    await_only(group.master(other_than=old))
