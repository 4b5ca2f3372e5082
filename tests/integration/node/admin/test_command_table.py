"""COMMAND, against the tables of Redis 7.0, Redis 8.0 and Valkey 8.1 and 9.1."""

import re
import subprocess

import pytest

from differential.comparison import FLAVORS
from differential.families import FAMILIES
from differential.generator import make_round
from harness import Fleet, peer_binary
from harness.binaries import ROOT

ADDED_IN_7_2 = {"waitaof", "client|no-touch", "client|setinfo", "cluster|myshardid"}
BETWEEN_NODES = {"cluster|generation", "cluster|import", "cluster|relay"}
IN_NO_PEER = {"delex", "digest", "xackdel", "xdelex"}
PARTS = ("arity", "flags", "first key", "last key", "key step", "categories", "tips", "key specs")


def table_of(server):
    """The parts of each command and subcommand, by full name."""
    commands = server.connect(3)("COMMAND")
    table = {}
    for name, *parts, subcommands in commands:
        commands += subcommands
        table[name.decode()] = dict(zip(PARTS, parts))
        for key_spec in table[name.decode()]["key specs"]:
            key_spec.pop(b"notes", None)
    return table


@pytest.fixture(scope="module")
def peers():
    with Fleet() as fleet:
        yield [fleet.peer(flavor) for flavor in FLAVORS]


def is_the_usual_answer(ours, theirs):
    return theirs.count(ours) == max(theirs.count(each) for each in theirs)


def test_each_command_is_described_as_in_redis(fleet, node, peers):
    tables = [table_of(peer) for peer in peers]
    newest = table_of(fleet.peer("valkey9"))
    wrong = []
    for name, parts in table_of(node).items():
        if name in BETWEEN_NODES | IN_NO_PEER or name.split("|")[0] == "session":
            continue
        for part, ours in parts.items():
            theirs = [table[name][part] for table in tables if name in table]
            if not any(name in table for table in tables[:2]):
                theirs = [newest[name][part]]
            # Where 7.0 stands alone, 7.2 may be on either side.
            if not (ours == theirs[0] or is_the_usual_answer(ours, theirs)):
                wrong.append(f"{name} {part}: {ours}, not {theirs[:2]}")
    assert not wrong, "\n".join(wrong)


def test_the_manual_lists_exactly_the_commands_that_are_missing(node, peers):
    ours = table_of(node)
    missing = {name for name in {*table_of(peers[0]), *ADDED_IN_7_2} if name not in ours}
    missing = {name for name in missing if name.split("|")[0] in {name, *ours}}
    manual = (ROOT / "docs" / "compatibility.md").read_text()
    section = manual.split("## Missing commands")[1].split("\n## ")[0]
    first_cells = " ".join(re.findall(r"^\|([^|]*)", section, re.MULTILINE))
    listed = {name.lower().replace(" ", "|") for name in re.findall("`(.*?)`", first_cells)}
    assert listed == missing


def test_getkeys_finds_what_redis_finds(client, peers):
    requests = [each.words for family in FAMILIES for each in make_round(family, "keys", 0)]
    requests += [line.split() for line in (
        "nosuch a", "object foo a", "spublish a b", "sort a store b get store", "zunion 5 a",
        "georadius a 1 1 1 m store b storedist c")]
    commands = [("COMMAND", "GETKEYSANDFLAGS", *words) for words in requests]
    answers = zip(*(peer.connect().pipeline(commands) for peer in peers))
    wrong = [f"{words[:12]}: {ours}, not {theirs}"
             for words, ours, theirs in zip(requests, client.pipeline(commands), answers)
             if ours not in theirs]
    assert not wrong, "\n".join(wrong)


@pytest.mark.parametrize("command", ["getex", "zadd", "sort", "xread", "client tracking", "mset"])
def test_redis_cli_shows_the_same_syntax_as_for_redis(node, peers, command):
    def syntax(server):
        shown = subprocess.run([peer_binary("redis-cli"), "-p", str(server.port), "help",
                                *command.split()], capture_output=True, check=True).stdout
        return shown.split(b"summary")[0]

    assert b"[" in syntax(node) and syntax(node) == syntax(peers[1])
