"""Follows docs/migration.md, with its own commands and config lines, under a writing client."""

import os
import re
import subprocess

import pytest

from harness import DEADLINE, peer_binary, redoubt_binary, wait_until
from harness.binaries import ROOT
from harness.group import Group, record
from harness.writer import KEY, Writer
from replication_support import link_is_up, wait_for_catch_up
from storage.sample import add_deadlines, deadlines

GUIDE = (ROOT / "docs" / "migration.md").read_text()
OPENING, *NUMBERED = GUIDE.split("\n### ")
STEPS = {0: OPENING, **{int(text[0]): text for text in NUMBERED}}
PASSWORD = "secret"
REDIS_CONF = (f"bind 127.0.0.1\nsave ''\nrequirepass {PASSWORD}\nmasterauth {PASSWORD}\n"
              "repl-diskless-sync-delay 0\n")


def blocks(step, language):
    return re.findall(rf"```{language}\n(.*?)```", STEPS[step], re.DOTALL)


class Operator:
    def __init__(self, fleet, flavor):
        self.fleet, self.flavor = fleet, flavor
        self.group = Group(fleet, nodes=2, flavor=flavor, password=PASSWORD,
                           sentinel_password=PASSWORD)
        master, replica = (node.start() for node in self.group.nodes)
        wait_until(lambda: link_is_up(replica))
        for sentinel in self.group.sentinels:
            sentinel.start()
        self.master = master

    def lines(self, step):
        text, = blocks(step, "conf")
        sentinels = " ".join(each.address for each in self.group.sentinels)
        return (text.replace("MASTER-HOST MASTER-PORT", f"{self.master.host} {self.master.port}")
                .replace("SENTINEL-ADDRESSES", sentinels))

    def run(self, step, block=0, target=None, **servers):
        servers = {"MASTER": self.master, "SENTINEL": self.group.sentinels[-1], **servers}
        names = {name: f"-h {each.host} -p {each.port}" for name, each in servers.items()}
        if target:
            names.update(HOST=target.host, PORT=str(target.port))
        tools = (peer_binary("redis-cli"), redoubt_binary("redoubtctl"))
        path = ":".join([*(str(tool.parent) for tool in tools), os.environ["PATH"]])
        done = subprocess.run(["sh", "-e", "-c", blocks(step, "sh")[block]], timeout=DEADLINE,
                              env={**names, "PATH": path, "REDISCLI_AUTH": PASSWORD},
                              capture_output=True, text=True)
        assert done.returncode == 0, done

    def add_replicas(self, step, binary):
        added = [self.fleet.server("server", binary, config=REDIS_CONF + self.lines(step),
                                   password=PASSWORD) for _ in range(2)]
        self.group.nodes += added
        for node in added:
            self.run(step, NODE=node)
        return added

    def replace_sentinel(self, index, binary, config):
        """`config` makes the new file from the one that was left behind."""
        old = self.group.sentinels[index]
        old.stop()
        self.group.sentinels[index] = self.fleet.server(
            "sentinel", binary, config=config(old.config_path.read_text()), port=old.port,
            bind=old.host, password=PASSWORD)

    def move_to_redoubt(self, writer):
        stock = list(self.group.nodes)
        self.run(0, target=self.master)
        ours = self.add_replicas(1, redoubt_binary("redoubt-node"))
        for index in range(3):
            self.replace_sentinel(index, redoubt_binary("redoubt-sentinel"),
                                  lambda text: text + self.lines(2))
            writer.wait_for_writes(on=self.master)
        self.run(2)
        for node in ours:
            self.run(3, NODE=node)
        self.run(3, block=1)
        self.master = self.group.master(other_than=self.master)
        assert self.master in ours
        if self.flavor != "redis7":
            # The old servers are still in the group, and must not keep clients from this.
            self.master("HSETEX", "timed:small", "EX", 1000, "FIELDS", 1, "new", 1)
        writer.wait_for_writes(on=self.master)
        last = writer.acknowledged[-1][0]
        wait_until(lambda: all(node("SISMEMBER", KEY, last) for node in stock))

        for node in stock:
            node.stop()
        for sentinel in self.group.sentinels:
            wait_until(lambda: str(sentinel("SENTINEL", "REPLICAS", "mymaster")).count("s_down")
                       == len(stock), interval=0.1)
        self.run(4)
        for node in ours:
            node.config_path.write_text(
                node.config_path.read_text().replace("replica-priority 0", "") + self.lines(4))
        next(node for node in ours if node is not self.master).restart()
        wait_until(lambda: self.group.ctl("status").returncode == 0, interval=0.1)

    def move_back(self, writer):
        ours = [node for node in self.group.nodes if node.running()]
        new, other = self.add_replicas(5, peer_binary(f"{self.flavor}-server"))
        binary, guarded = peer_binary(f"{self.flavor}-sentinel"), f"requirepass {PASSWORD}\n"
        self.replace_sentinel(0, binary, lambda _: guarded)
        writer.wait_for_writes(on=self.master)
        self.run(7, target=new, REDIS_SENTINEL=self.group.sentinels[0])
        writer.wait_for_writes(on=new)
        self.run(8, target=new, NODE=other)
        for index in (1, 2):
            self.replace_sentinel(index, binary, lambda _: (
                f"{guarded}sentinel monitor mymaster {new.host} {new.port} 2\n"
                f"sentinel auth-pass mymaster {PASSWORD}\n"))
        for node in ours:
            node.stop()
        writer.wait_for_writes(on=new)
        return new, other


@pytest.mark.parametrize("flavor, returns", [("redis7", False), ("redis", True), ("valkey9", True)])
def test_a_live_deployment_moves_without_losing_a_write(fleet, flavor, returns):
    operator = Operator(fleet, flavor)
    if returns:
        before = deadlines(add_deadlines(operator.master))
    with Writer(operator.group) as writer:
        operator.move_to_redoubt(writer)
        if returns:
            moved = deadlines(operator.master)
            new, other = operator.move_back(writer)
    assert writer.lost() == []
    if returns:
        wait_for_catch_up(new, other)
        assert before.items() < moved.items() and deadlines(new) == deadlines(other) == moved
        assert record(operator.group.sentinels[1]("SENTINEL", "MASTER", "mymaster"))[
            "port"] == str(new.port)
