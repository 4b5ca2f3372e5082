"""docs/directives.md must name every directive, and agree with the programs about each."""

import re

from harness import pairs
from harness.binaries import ROOT
from harness.group import record

PAGE = (ROOT / "docs" / "directives.md").read_text()
NODE, SENTINEL, PROXY, TLS = re.split(r"(?m)^## .*", PAGE)[1:]
NODE, NODE_WITHOUT_EFFECT = NODE.split("### Without effect")
SENTINEL, SENTINEL_WITHOUT_EFFECT = SENTINEL.split("### Without effect")


def rows(text):
    """(the cell of names, the default if it is a literal one)"""
    for names, default in re.findall(r"(?m)^\| (`.*?) \| (.*?) ?\|", text):
        literal = re.fullmatch(r"`([^`]*)`", default)
        yield names, literal[1] if literal and literal[1] != "port" else None


def names_in(text):
    return set(re.findall(r"`([a-z][a-z0-9_ -]+)`", text))


def described(text):
    return {name for names, _ in rows(text) for name in names_in(names)}


def table(path, name):
    """The source text of an array."""
    return re.search(rf"{name}\[\] = \{{(.*?)\}};\n", (ROOT / path).read_text(), re.DOTALL)[1]


def shared_directives():
    """Those of the sentinel and the proxy alike."""
    return re.findall(r'\{"(.*?)"', table("common/server/server_options.cc", "kServerDirectives"))


def test_it_has_the_nodes_directives_and_no_others(node):
    source = "node/engine/config/directive_table"
    known = {"include", *re.findall(r'[({]"(.*?)"', table(source + ".h", "kDirectives")),
             *re.findall(r'"(.*?)"', table(source + ".cc", "kLaterNames"))}
    assert {name.decode() for name in pairs(node("CONFIG", "GET", "*"))} <= known
    assert described(NODE + TLS) | names_in(NODE_WITHOUT_EFFECT) == known


def test_it_has_the_sentinels_directives_and_no_others():
    options = "sentinel/server/config/options.cc"
    names = table("proto/model/parsing.cc", "kSettingNames")
    settings = set(re.findall(r'"(.*?)"', names)) - {"quorum"}
    assert described(SENTINEL) == {"include", "user", *shared_directives(),
                                   *(f"sentinel {name}" for name in settings),
                                   *re.findall(r'\{"(.*?)"', table(options, "kDirectives"))}
    assert described(TLS) == set(
        re.findall(r'\{"(.*?)"', table("common/tls/options.cc", "kTlsDirectives")))
    assert names_in(SENTINEL_WITHOUT_EFFECT) >= set(
        re.findall(r'"(sentinel .*?)"', table(options, "kUnneeded")))


def test_it_has_the_proxys_directives_and_no_others():
    own = re.findall(r'\{"(.*?)"', table("sentinel/proxy/options.cc", "kDirectives"))
    assert described(PROXY) == {"include", *shared_directives(), *own}


def test_a_node_with_the_stated_defaults_is_like_one_without_a_config(fleet):
    lines = [f"{name} {default}\n" for names, default in rows(NODE + TLS) if default
             for name in names_in(names)]
    assert len(lines) > 100
    bare, stated = (fleet.node(config=text, start=False, bind="127.0.0.1").start()
                    for text in ("", "".join(lines)))
    one, other = (pairs(node("CONFIG", "GET", "*")) for node in (bare, stated))
    assert {name for name in one if one[name] != other[name]} == {b"port", b"control-port", b"dir"}
    assert "has no effect" not in stated.log()


def test_a_groups_defaults_are_as_stated(fleet):
    sentinel = fleet.sentinel(f"sentinel monitor g 127.0.0.1 {fleet.free_port()} 1\n")
    actual = record(sentinel("SENTINEL", "MASTER", "g"))
    stated = {names.strip("`").split()[1]: default for names, default in rows(SENTINEL) if default}
    assert len(stated) > 5 and stated.items() <= actual.items()


def test_it_marks_what_cannot_change_and_what_has_no_effect(fleet):
    node = fleet.node(enable_protected_configs="yes")
    client = node.connect()
    settings = {name.decode(): value for name, value in pairs(client("CONFIG", "GET", "*")).items()}
    fixed = set()
    for name, value in settings.items():
        if "immutable" in str(client.reply("CONFIG", "SET", name, value)):
            fixed.add(name)
    main_names = described(re.sub(r" \(`.*?`\)", "", NODE + TLS))
    assert set(re.findall(r"`(\S+)` †", NODE)) & set(settings) == fixed & main_names

    warned = set(re.findall(r"'(\S+)' is accepted but has no effect", node.log()))
    listed = names_in(re.sub(r" \(`.*?`\)", "", NODE_WITHOUT_EFFECT))
    only_in_a_cluster = {name for name in main_names if name.startswith("cluster-")}
    assert warned - only_in_a_cluster == listed & set(settings) - fixed
