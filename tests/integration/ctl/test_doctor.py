"""`redoubtctl doctor` finds each fault before it matters, and its remedy ends the finding."""

import json
import threading

from harness import wait_until
from harness.group import Group


def findings(group, *options, **where):
    """By check. All of a test's processes share a host, and are under /tmp."""
    result = group.ctl("doctor", "--json", *options, **where)
    found = {}
    for finding in json.loads(result.stdout)["findings"]:
        assert finding["remedy"]
        found.setdefault(finding["check"], []).append(finding)
    assert (result.returncode != 0) == bool(found)
    return found


def await_finding(group, check, text, *options, **where):
    def look():
        found = findings(group, "--ignore", "backlog", *options, **where).get(check, [])
        return next((finding for finding in found if text in finding["text"]), None)
    return wait_until(look, f"doctor to find {text!r}", interval=0.1)


def change(group, *settings):
    wait_until(lambda: group.ctl("set", group.name, *settings).returncode == 0)


def await_clean_bill(group, *options):
    wait_until(lambda: not findings(group, "--ignore", "hosts", "directories", "backlog", *options),
               "doctor to find nothing", interval=0.1)


def test_a_sound_group_has_only_its_host_against_it(group):
    await_clean_bill(group)
    voters, nodes = findings(group)["hosts"]
    assert all(sentinel.address in voters["text"] for sentinel in group.sentinels)
    assert nodes["groups"] == ["mymaster"]
    wait_until(lambda: "Nothing was found"
               in group.ctl("doctor", "--ignore", "hosts", "directories").stdout)
    assert "\x1b" not in group.ctl("doctor", "mymaster", "--ignore", "backlog").stdout
    assert "did you mean 'hosts'" in group.ctl("doctor", "--ignore", "host").stderr
    assert "only: mymaster" in group.ctl("doctor", "other").stderr


def test_quorum_and_replicas(fleet):
    group = Group(fleet, nodes=2, quorum=3).start()
    assert "quorum 2" in await_finding(group, "quorum", "no quorum to spare")["remedy"]
    change(group, "quorum", 2)
    await_clean_bill(group)

    replica, = group.replicas()
    replica("CONFIG", "SET", "replica-priority", 0)
    finding = await_finding(group, "replicas", "no replica is eligible")
    assert finding["severity"] == "critical" and "replica-priority" in finding["remedy"]

    group.sentinels[2].kill()
    await_finding(group, "sentinels", f"{group.sentinels[2].address} is down")
    assert await_finding(group, "quorum", "no quorum to spare")["severity"] == "warning"
    group.sentinels[1].kill()
    assert await_finding(group, "quorum", "no quorum:")["severity"] == "critical"
    group.nodes[0].kill()
    wait_until(lambda: group.ctl("doctor").returncode == 4)


def test_what_only_a_failover_would_reveal(fleet):
    group = Group(fleet, password="secret", sentinel_password="door").start()
    login = ("--node-password", "secret")
    await_finding(group, "reach", "WRONGPASS")
    assert "unsure    credentials" in group.ctl("doctor", "--ignore", "backlog").stdout
    master, (first, second) = group.master(), group.replicas()
    master("CONFIG", "SET", "masterauth", "")  # It falls back on its requirepass.
    await_clean_bill(group, *login)

    # Only the master knows the user as whom the first replica logs in.
    rules = ("ACL", "SETUSER", "copier", "on", ">copy", "+psync")
    master(*rules, "+replconf")
    first("CONFIG", "SET", "masteruser", "copier", "masterauth", "copy")
    gap = f"{first.address} could not replicate from {second.address}"
    await_finding(group, "credentials", gap + ": WRONGPASS", *login)
    await_finding(group, "users", "missing or differ: copier", *login)
    second(*rules)
    await_finding(group, "credentials", gap + ": the user copier lacks +replconf", *login)
    for node in (first, second):
        node(*rules, "+replconf")
    await_clean_bill(group, *login)

    second("CONFIG", "SET", "maxmemory", "1gb", "min-replicas-to-write", 2)
    await_finding(group, "likeness", f"{second.address} has maxmemory '{1 << 30}'", *login)
    await_finding(group, "likeness", f"{second.address} would refuse writes", *login)
    change(group, "down-after-milliseconds", 30000, "unclean-failover", "yes")
    await_finding(group, "settings", "outage of 30 s", *login)
    await_finding(group, "settings", "may be promoted", *login)
    (first.directory / "dump.rdb").unlink(missing_ok=True)
    (first.directory / "dump.rdb").mkdir()
    first("BGSAVE")
    await_finding(group, "disks", first.address, *login)
    assert "secret" not in group.ctl("doctor", "--ignore", "backlog", *login).stdout


def test_a_sentinel_with_the_wrong_password_for_the_nodes(fleet):
    group = Group(fleet, nodes=2, password="secret", sentinel_password="secret").start()
    await_clean_bill(group)
    misled = group.sentinels[2]
    misled.kill()
    misled.config_path.write_text(group.sentinel_config + "sentinel auth-pass mymaster wrong\n")
    misled.start()
    for asked in (group.sentinels[0], misled):
        finding = await_finding(group, "credentials", misled.address, sentinel=asked)
        assert "auth-pass" in finding["text"]
    await_finding(group, "quorum", "no quorum to spare")


def test_a_backlog_too_small_for_the_writes(fleet):
    group = Group(fleet, nodes=2, sentinels=1, repl_backlog_size="16kb").start()
    stop = threading.Event()

    def write():
        with group.master().connect() as client:
            while not stop.wait(0.01):
                client("SET", "k", "x" * 10000)
    assert "backlog" not in findings(group)
    writer = threading.Thread(target=write)
    writer.start()
    try:
        finding, = wait_until(lambda: findings(group).get("backlog"))
        assert "(16.0 KB)" in finding["text"] and "repl-backlog-size" in finding["remedy"]
        for node in group.nodes:
            node("CONFIG", "SET", "repl-backlog-size", "64mb")
        assert "backlog" not in findings(group)
    finally:
        stop.set()
        writer.join()
