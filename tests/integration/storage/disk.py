"""A server's directory on a disk that can be slow, fill up, fail, and lose what was not synced."""

import shutil
from pathlib import Path

from harness import redoubt_binary, wait_until


class UnreliableDisk:
    """Drives tests/disk/unreliable_disk.cc. `node` has not started yet.

    For `cut_power` it keeps every file that was ever synced, which a long run has no room for.
    """

    def __init__(self, node, can_cut_power=True):
        self._node = node
        self._folder = node.directory.with_name(f"{node.name}.disk")
        node.env = {**node.env, "UNRELIABLE_DISK": str(self._folder),
                    "LD_PRELOAD": str(redoubt_binary("unreliable-disk.so")),
                    "ASAN_OPTIONS": "verify_asan_link_order=0"}
        self._folder.mkdir(exist_ok=True)
        if can_cut_power:
            self._take_as_synced()

    def begin(self, fault, milliseconds=""):
        """`fault` is "low", "full" or "fsync-fails"; or "slow" or "slow-fork", with a time."""
        (self._folder / fault).write_text(str(milliseconds))

    def end(self, fault):
        (self._folder / fault).unlink()

    def cut_power(self, random=None):
        """Kills the node. With `random`, some of what was not synced survives all the same."""
        group = self._node.pid
        self._node.kill()
        wait_until(lambda: not _is_running(group), "the node's child to die")
        survivors = dict(self._survivors(self._node.directory, *self._read_ledger(), random))
        shutil.rmtree(self._node.directory)
        self._node.directory.mkdir()
        for path, content in survivors.items():
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(content)
        self._take_as_synced()

    def _read_ledger(self):
        sizes, listings = {}, {}
        for line in (self._folder / "ledger").read_text().split("\n")[:-1]:
            kind, inode, *rest = line.split()
            if kind == "file":
                sizes[inode] = int(rest[0])
            else:
                listings[inode] = dict(zip(rest[::2], rest[1::2]))
        return sizes, listings

    def _survivors(self, directory, sizes, listings, random):
        names = listings.get(_inode(directory), {})
        if random and random.random() < 0.5:
            names = {path.name: _inode(path) for path in directory.iterdir()}
        for name, inode in sorted(names.items()):
            path, pinned = directory / name, self._folder / inode
            if path.is_dir():
                yield from self._survivors(path, sizes, listings, random)
                continue
            content = (pinned if pinned.exists() else path).read_bytes()
            kept, zeros = min(sizes.get(inode, 0), len(content)), 0
            if random:
                kept = random.choice([kept, random.randint(kept, len(content))])
                zeros = random.choice([0, len(content) - kept])
            yield path, content[:kept] + bytes(zeros)

    def _take_as_synced(self):
        shutil.rmtree(self._folder, ignore_errors=True)
        self._folder.mkdir()
        lines = []
        for path in [self._node.directory, *self._node.directory.rglob("*")]:
            if path.is_dir():
                entries = " ".join(f"{entry.name} {_inode(entry)}" for entry in path.iterdir())
                lines.append(f"dir {_inode(path)} {entries}\n")
            else:
                (self._folder / _inode(path)).hardlink_to(path)
                lines.append(f"file {_inode(path)} {path.stat().st_size}\n")
        (self._folder / "ledger").write_text("".join(lines))


def _inode(path):
    return str(path.stat().st_ino)


def _is_running(group):
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            state, _, process_group = stat.read_text().rpartition(")")[2].split()[:3]
        except (OSError, ValueError):
            continue
        if int(process_group) == group and state != "Z":
            return True
    return False
