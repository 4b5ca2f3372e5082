"""What the clients asked and were told, and the verdict on it. checker/model.go has the meaning."""

import atexit
import functools
import json
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from harness.binaries import go_binary

_CHECKER = Path(__file__).with_name("checker")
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


class Verdict(NamedTuple):
    linearizable: bool
    text: str


def fetch_modules():
    """For the checker. A private network cannot reach them, so this comes before entering one."""
    subprocess.run(["go", "mod", "download"], cwd=_CHECKER, check=True)


@functools.cache
def _checker():
    scratch = tempfile.mkdtemp(prefix="redoubt-checker-")
    atexit.register(shutil.rmtree, scratch)
    return go_binary(_CHECKER, Path(scratch))


def check(calls, directory):
    """Leaves history.jsonl in `directory`, and a drawing beside it if it is not linearizable."""
    path = directory / "history.jsonl"
    with open(path, "w") as file:
        file.writelines(json.dumps(call._asdict()) + "\n" for call in calls)
    result = subprocess.run([_checker(), path], capture_output=True, text=True)
    assert result.returncode in (0, 1), result.stderr
    return Verdict(result.returncode == 0, result.stdout.strip())
