"""Moving data directories between servers, and watching what a server does with its own."""

import shutil
import subprocess

from harness import Process, redoubt_binary, wait_until

# What a node keeps beside its data.
IDENTITY = shutil.ignore_patterns("*.state", "*.state.*")


def start(fleet, flavor, **directives):
    """`flavor` is "redoubt" or a peer's."""
    return fleet.node(**directives) if flavor == "redoubt" else fleet.peer(flavor, **directives)


def on_copy(fleet, flavor, directory, **directives):
    """A server that has not started yet."""
    server = start(fleet, flavor, start=False, **directives)
    shutil.copytree(directory, server.directory, dirs_exist_ok=True, ignore=IDENTITY)
    return server


def start_on_copy(*args, **directives):
    return on_copy(*args, **directives).start()


def data_files(server):
    return {path: path.read_bytes() for path in server.directory.rglob("*")
            if path.is_file() and path.suffix != ".intact"
            and not IDENTITY(path.parent, [path.name])}


def restart_with(server, *options):
    """Later options win over those that it had."""
    if server.running():
        assert server.stop() == 0
    server.argv += options
    return server.start()


def refusal_to_start(node):
    """The log of a start that must fail, and must leave the files as they were."""
    before, logged = data_files(node), len(node.log())
    assert Process.start(node).wait() == 1, "it should have refused to start"
    assert data_files(node) == before, "it changed its files"
    return node.log()[logged:]


def await_children(server):
    busy = "rdb_bgsave_in_progress", "aof_rewrite_in_progress", "aof_rewrite_scheduled"
    wait_until(lambda: not any(map(server.info("persistence").get, busy)), f"{server} to save")


def last_increment(server):
    directory = server.directory / "appendonlydir"
    manifest = (directory / "appendonly.aof.manifest").read_text()
    return directory / [line.split()[1] for line in manifest.splitlines() if "type i" in line][-1]


def redoubtctl(*args):
    return subprocess.run([redoubt_binary("redoubtctl"), *map(str, args)], capture_output=True,
                          text=True)
