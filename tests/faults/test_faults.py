"""Short storms, and proof that their check can fail."""

import re
import subprocess
import sys

import pytest

import history
import storm
from faults import FAULTS


def run_storm(*args):
    result = subprocess.run([sys.executable, storm.__file__, *map(str, args)], text=True,
                            stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    if result.returncode == storm.SKIPPED:
        pytest.skip(result.stdout.strip().removeprefix("skipped: "))
    return result


@pytest.mark.parametrize("deployment, seed, persistence", [
    ("group", 1, "rdb"), ("group", 5, "always"), ("cluster", 1, "everysec")])
def test_sync_is_linearizable_under_every_fault(deployment, seed, persistence):
    result = run_storm(deployment, "--seeds", seed, "--persistence", persistence,
                       "--count", len(FAULTS))
    assert result.returncode == 0 and re.search(r" [1-9]\d* failovers", result.stdout), \
        result.stdout


def test_an_async_group_that_loses_writes_is_caught(tmp_path):
    # The master answers for a whole lease after it is cut off.
    result = run_storm("--durability", "async", "--faults", "depose", "--count", 1,
                       "--down-after", 3000, "--keep", tmp_path)
    assert result.returncode == 1 and "not linearizable at key" in result.stdout, result.stdout
    kept = {path.name for path in tmp_path.glob("*/*")}
    assert {"history.jsonl", "history.jsonl.html", "faults.log", "node-4.log"} <= kept


def calls(text):
    """Each is "BEGAN ENDED KIND TOKEN OUTCOME SAW...", where "-" is no token."""
    for client, call in enumerate(text.split(";")):
        began, ended, kind, token, outcome, *saw = call.split()
        yield history.Call(client, "node", "key", kind, token.strip("-"), int(began), int(ended),
                           outcome, " ".join(saw))


# A history that is linearizable, and the change that makes it not.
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
}


@pytest.mark.parametrize("name", DOCTORED)
def test_the_checker_rejects_a_doctored_history(name, tmp_path):
    honest, before, after = DOCTORED[name]
    assert history.check(calls(honest), tmp_path).linearizable
    assert not history.check(calls(honest.replace(before, after)), tmp_path).linearizable
