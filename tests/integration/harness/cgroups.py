"""A memory limit for one server, as a container has."""

import os
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from .waiting import wait_until


def _own_folder():
    """Below this process's own cgroup, so that the limits on the tests still hold."""
    paths = dict(line.split(":", 2)[1:]
                 for line in Path("/proc/self/cgroup").read_text().splitlines())
    if "memory" in paths:
        return "/sys/fs/cgroup/memory" + paths["memory"]
    return "/sys/fs/cgroup" + paths.get("", "/")


class MemoryCgroup:
    def __init__(self, folder):
        self.folder = folder
        self._limit = next(folder.glob("memory.limit_in_bytes"), folder / "memory.max")
        # For a server's argv.
        self.prefix = ["sh", "-c", 'echo $$ > "$0" && exec "$@"', str(folder / "cgroup.procs")]

    def usable(self):
        return self._limit.exists()

    def limit_to(self, size):
        """Rounds down to whole megabytes, and returns that."""
        size = int(size) >> 20 << 20
        self._limit.write_text(str(size))
        for name, value in ("memory.swappiness", "0"), ("memory.swap.max", "0"):
            if (self.folder / name).exists():
                (self.folder / name).write_text(value)
        return size

    def pids(self):
        return [int(pid) for pid in (self.folder / "cgroup.procs").read_text().split()]


@contextmanager
def memory_cgroup(fleet):
    """Skips the test where none can be made. At the end it kills the fleet's servers in it."""
    try:
        folder = Path(tempfile.mkdtemp(prefix="redoubt-", dir=_own_folder()))
    except OSError as error:
        pytest.skip(f"this user may not make a cgroup: {error}")
    cgroup = MemoryCgroup(folder)
    try:
        if not cgroup.usable():
            pytest.skip("the memory controller is not delegated to this process's cgroup")
        yield cgroup
    finally:
        for process in fleet.processes:
            if cgroup.prefix[-1] in process.argv:
                process.kill()
        wait_until(lambda: not cgroup.pids(), "the cgroup to be empty")
        os.rmdir(folder)
