"""The processes of one test or benchmark, with their ports and directories."""

import os
import shutil
import tempfile
from pathlib import Path

from .binaries import peer_binary, redoubt_binary
from .ports import free_port, release_port
from .process import Process, Server
from .waiting import wait_until

# What a test server has unless it is given a config file. None takes one away.
DEFAULT_DIRECTIVES = {"bind": "127.0.0.1", "save": "", "enable_debug_command": "yes",
                      "repl_diskless_sync_delay": 0}


def _options(directives):
    """hash_max_listpack_value=8 becomes --hash-max-listpack-value 8; a tuple is several words."""
    options = []
    for name, value in directives.items():
        if isinstance(value, bool):
            value = "yes" if value else "no"
        if value is not None:
            words = value if isinstance(value, (list, tuple)) else [value]
            options += ["--" + name.replace("_", "-"), *words]
    return options


class Fleet:
    """A context manager: on leaving, it ends its processes and removes their files."""

    def __init__(self):
        self.directory = Path(tempfile.mkdtemp(prefix="redoubt-"))
        self.processes = []
        self._ports = []

    def free_port(self):
        self._ports.append(free_port())
        return self._ports[-1]

    def node(self, *args, **options):
        """Starts a redoubt-node; see `server` for the options."""
        if threads := os.environ.get("REDOUBT_IO_THREADS"):
            options.setdefault("io_threads", threads)
        return self.server("node", redoubt_binary("redoubt-node"), *args, **options)

    def peer(self, flavor="redis", *args, **options):
        """Starts Redis 8 ("redis"), Redis 7.0 ("redis7") or Valkey ("valkey")."""
        return self.server(flavor, peer_binary(f"{flavor}-server"), *args, **options)

    def sentinel(self, config, *args, **options):
        """Starts a redoubt-sentinel with `config` as the text of its file."""
        binary = redoubt_binary("redoubt-sentinel")
        options.setdefault("bind", "127.0.0.1")
        return self.server("sentinel", binary, *args, config=config, **options)

    def replica_of(self, master, *args, **options):
        """Starts a redoubt-node, and waits until it has synchronized."""
        replica = self.node(*args, replicaof=(master.host, master.port), **options)
        wait_until(lambda: replica.info("replication")["master_link_status"] == "up",
                   f"{replica} to synchronize")
        return replica

    def server(self, kind, binary, *args, config=None, port=None, start=True, password=None,
               prefix=(), env=None, **directives):
        """`config` is the text or bytes of a file; `prefix` is a command such as taskset."""
        name, directory = self._place(kind)
        port = port or self.free_port()
        argv = [*prefix, binary]
        if config is None:
            directives = {**DEFAULT_DIRECTIVES, **directives}
        else:
            argv.append(directory / f"{kind}.conf")
            argv[-1].write_bytes(config if isinstance(config, bytes) else config.encode())
        argv += [*_options({"port": port, **directives}), *args]
        server = Server(name, argv, directory, port, password or directives.get("requirepass"), env)
        server.config_path = None if config is None else directory / f"{kind}.conf"
        self.processes.append(server)
        return server.start() if start else server

    def twin(self, server, host):
        """Not started: a server like that one on another host, with only its config on disk."""
        name, directory = self._place(server.name.rpartition("-")[0])
        words = server.argv[len(host.prefix):]
        words[words.index("--bind") + 1] = host.ip
        twin = Server(name, [*host.prefix, *words], directory, server.port, server.password)
        twin.host, twin.config_path = host.ip, None
        if server.config_path:
            twin.config_path = Path(shutil.copy(server.config_path, directory))
            twin.argv[twin.argv.index(str(server.config_path))] = str(twin.config_path)
        self.processes.append(twin)
        return twin

    def spawn(self, kind, argv, env=None):
        """Starts any other program."""
        name, directory = self._place(kind)
        self.processes.append(Process(name, argv, directory, env))
        return self.processes[-1].start()

    def _place(self, kind):
        name = f"{kind}-{len(self.processes) + 1}"
        (self.directory / name).mkdir()
        return name, self.directory / name

    def problems(self):
        return [problem for process in self.processes for problem in process.problems()]

    def keep_files(self, prefix, parent=None):
        """Copies the logs, and whatever lies beside them, to a new folder that outlives it."""
        if parent:
            Path(parent).mkdir(parents=True, exist_ok=True)
        kept = Path(tempfile.mkdtemp(prefix=prefix, dir=parent))
        for path in filter(Path.is_file, self.directory.iterdir()):
            shutil.copy(path, kept)
        return kept

    def close(self):
        for process in reversed(self.processes):
            process.kill()
            if isinstance(process, Server):
                process.close_connections()
        while self._ports:
            release_port(self._ports.pop())
        shutil.rmtree(self.directory, ignore_errors=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
