"""What the clients asked and were told, and the verdict on it.

checker/model.go and invariants.py have the meaning of each kind of call.
"""

import atexit
import functools
import itertools
import json
import shutil
import subprocess
import tempfile
import time
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import invariants
from harness.binaries import go_binary

_CHECKER = Path(__file__).with_name("checker")
_VIOLATIONS_SHOWN = 5
_BOOT = time.time_ns() - time.monotonic_ns()


def now():
    """Nanoseconds on a clock that never steps, yet reads like the servers' logs."""
    return _BOOT + time.monotonic_ns()


class Call(NamedTuple):
    client: int
    node: str
    key: str
    kind: str
    token: str
    began: int
    ended: int
    outcome: str
    saw: str

    def __str__(self):
        when = datetime.fromtimestamp(self.began / 1e9).time().isoformat("milliseconds")
        request = " ".join(filter(None, (self.kind, self.key, self.token)))
        return (f"({when} +{(self.ended - self.began) // 1_000_000} ms, {request} on {self.node}: "
                f"{self.outcome} [{self.saw}])")


class Verdict(NamedTuple):
    sound: bool
    text: str


def fetch_modules():
    """For the checker. A private network cannot reach them, so this comes before entering one."""
    subprocess.run(["go", "mod", "download"], cwd=_CHECKER, check=True)


@functools.cache
def _checker():
    scratch = tempfile.mkdtemp(prefix="redoubt-checker-")
    atexit.register(shutil.rmtree, scratch)
    return go_binary(_CHECKER, Path(scratch))


def _write(calls, path):
    with open(path, "w") as file:
        file.writelines(json.dumps(call._asdict()) + "\n" for call in calls)
    return path


def _check_linearizability(calls, directory):
    path = _write(calls, directory / "history.jsonl")
    result = subprocess.run([_checker(), path], capture_output=True, text=True)
    assert result.returncode in (0, 1), result.stderr
    return Verdict(result.returncode == 0, result.stdout.strip())


def check(calls, directory):
    """Leaves the calls in `directory`, with a drawing if they are not linearizable."""
    calls = list(calls)
    _write((call for call in calls if call.kind in invariants.KINDS), directory / "others.jsonl")
    verdict = _check_linearizability((call for call in calls if call.kind not in invariants.KINDS),
                                     directory)
    broken = list(itertools.islice(invariants.violations(calls), _VIOLATIONS_SHOWN))
    return Verdict(verdict.sound and not broken,
                   "\n".join([verdict.text, *(f"  but {text}" for text in broken)]))
