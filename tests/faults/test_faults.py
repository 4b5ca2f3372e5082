"""Short storms, and proof that their check can fail."""

import re
import subprocess
import sys

import pytest

import counters
import history
import storm


def run_storm(*args, script=storm):
    result = subprocess.run([sys.executable, script.__file__, *map(str, args)], text=True,
                            stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    if result.returncode == storm.SKIPPED:
        pytest.skip(result.stdout.strip().removeprefix("skipped: "))
    return result


@pytest.mark.parametrize("deployment, seed, persistence, kinds", [
    ("group", 1, "rdb", "faults"), ("group", 5, "always", "faults"),
    ("group", 1, "always", "ordeals"), ("cluster", 1, "everysec", "faults")])
def test_sync_keeps_its_promises_under_every_fault(deployment, seed, persistence, kinds):
    names = {"faults": storm.FAULTS, "ordeals": storm.ORDEALS}[kinds]
    result = run_storm(deployment, "--seeds", seed, "--persistence", persistence,
                       "--count", len(names), "--faults", *names)
    assert result.returncode == 0, result.stdout
    for counted in ("failovers", "swap", "cached", "pop", "lock", "glance"):
        assert re.search(rf" [1-9]\d* {counted}\b", result.stdout), result.stdout


def test_clients_of_a_proxy_notice_no_fault():
    result = run_storm("proxied", "--count", len(storm.FAULTS), "--faults", *storm.FAULTS)
    assert result.returncode == 0, result.stdout
    for counted in ("failovers", "swap", "cached", "pop", "lock"):
        assert re.search(rf" [1-9]\d* {counted}\b", result.stdout), result.stdout


def test_counters_go_on_through_a_proxy_without_a_gap():
    result = run_storm("--count", 2 * len(counters.FAULTS), script=counters)
    assert result.returncode == 0 and "no gap" in result.stdout, result.stdout


def test_an_async_group_that_loses_writes_is_caught(tmp_path):
    # The master answers for a whole lease after it is cut off.
    result = run_storm("--durability", "async", "--faults", "depose", "--count", 1,
                       "--down-after", 3000, "--keep", tmp_path)
    assert result.returncode == 1 and "not linearizable at key" in result.stdout, result.stdout
    kept = {path.name for path in tmp_path.glob("*/*")}
    assert {"history.jsonl", "history.jsonl.html", "faults.log", "node-4.log"} <= kept


def calls(text):
    """Each is "BEGAN ENDED KIND TOKEN OUTCOME SAW...", in milliseconds, where "-" is no token."""
    yield history.Call(0, "node", "other", "read", "", 0, 0, "ok", "")
    for client, call in enumerate(text.split(";")):
        began, ended, kind, token, outcome, *saw = call.split()
        yield history.Call(client, "node", "lock1000", kind, token.strip("-"), int(began) * 10**6,
                           int(ended) * 10**6, outcome, " ".join(saw))


# A history that keeps the promises, and the change that makes it not.
DOCTORED = {
    "a lost write": ("1 2 append a ok; 3 4 append b ok; 5 6 read - ok a b", "ok a b", "ok a"),
    "a write applied twice": ("1 2 append a unknown; 3 4 read - ok a", "ok a", "ok a a"),
    "a stale read": ("1 4 replace a ok; 3 6 read - ok", "3 6", "5 6"),
    "writes out of order": ("1 3 append a ok; 2 4 append b ok; 5 6 read - ok b a", "1 3", "1 1"),
    "a refused write that shows": ("1 2 append a unknown; 3 4 read - ok a", "unknown", "refused"),
    "a write seen, then undone": ("1 2 append a unknown; 3 4 read - ok; 5 6 read - ok a",
                                  "3 4", "7 8"),
    "a deletion undone": ("1 2 append a ok; 3 4 take - unknown; 5 6 read - ok a",
                          "unknown", "ok a"),
    "a deletion out of nowhere": ("1 2 append a ok; 3 4 take - unknown; 5 6 read - ok",
                                  "unknown", "refused"),
    "a change that WATCH missed": ("1 2 watch - ok; 3 4 append a ok; 5 6 swap b refused",
                                   "refused", "ok"),
    "a cache that was not invalidated": ("1 2 read - ok; 3 6 append a ok; 5 8 cached - ok",
                                         "5 8", "7 8"),
    "a job popped twice": ("1 2 push a ok; 3 4 pop - ok a; 5 6 pop - ok",
                           "6 pop - ok", "6 pop - ok a"),
    "a job popped before its push": ("3 4 push a ok; 1 5 pop - ok a", "1 5", "1 2"),
    "a lost job": ("1 2 push a unknown; 3 4 list - ok |", "unknown", "ok"),
    "a job pushed twice": ("1 2 push a unknown; 3 4 list - ok | a", "| a", "| a a"),
    "a refused job that shows": ("1 2 push a unknown; 3 4 list - ok | a", "unknown", "refused"),
    "a pop undone": ("1 2 push a ok; 3 4 pop - ok a; 5 6 list - ok a |", "a |", "| a"),
    "a job popped for nobody": ("1 2 push a ok; 3 4 pop - unknown; 5 6 list - ok a |",
                                "unknown", "ok"),
    "jobs out of order": ("1 4 push a ok; 3 4 push b ok; 5 6 list - ok | b a", "1 4", "1 2"),
    "pops out of order": ("1 2 push a ok; 3 4 push b ok; 5 8 pop - ok b; 7 8 pop - ok a; "
                          "9 10 list - ok a b |", "5 8", "5 6"),
    "a lock with two holders": ("1 5 lock a ok; 2 6 lock b ok a", "b ok a", "b ok"),
    "a lock that expires early": ("1 2 lock a ok; 1100 1101 peek - ok", "1100 1101", "900 901"),
    "a lock that does not expire": ("1 2 lock a ok; 900 1200 peek - ok a", "900", "1100"),
    "an expired lock that returns": ("1 500 lock a ok; 1100 1101 peek - ok; 1050 1300 peek - ok a",
                                     "1050", "1200"),
    "a refused lock that is held": ("1 2 lock a unknown; 3 4 peek - ok a", "unknown", "refused"),
    "a sentinel that points at an empty node": ("1 2 append a ok; 3 4 glance - refused",
                                                "refused", "ok"),
}


@pytest.mark.parametrize("name", DOCTORED)
def test_the_checker_rejects_a_doctored_history(name, tmp_path):
    honest, before, after = DOCTORED[name]
    assert history.check(calls(honest), tmp_path).sound
    assert not history.check(calls(honest.replace(before, after)), tmp_path).sound
