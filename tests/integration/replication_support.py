"""What the replication tests share."""

import socket
import threading

from harness import wait_until


def link_is_up(replica):
    return replica.info("replication").get("master_link_status") == "up"


def follow(replica, master):
    replica("REPLICAOF", master.host, master.port)
    wait_until(lambda: link_is_up(replica), f"{replica} to follow {master}")


def offset(server):
    return server.info("replication")["master_repl_offset"]


def wait_for_catch_up(master, *replicas):
    def caught_up(replica):
        ours, theirs = master.info("replication"), replica.info("replication")
        return link_is_up(replica) and all(
            ours[field] == theirs[field] for field in ("master_replid", "master_repl_offset"))

    for replica in replicas:
        wait_until(lambda: caught_up(replica), f"{replica} to catch up with {master}")


def syncs(server):
    """How many full and how many partial syncs it has served."""
    stats = server.info("stats")
    return stats["sync_full"], stats["sync_partial_ok"]


def cut_links(master):
    assert master("CLIENT", "KILL", "TYPE", "replica") > 0


class Listener:
    """A port on loopback at which a test plays the master."""

    host = "127.0.0.1"

    def __init__(self):
        self._socket = socket.create_server((self.host, 0))
        self._socket.settimeout(30)
        self.port = self._socket.getsockname()[1]

    def accept(self):
        accepted, _ = self._socket.accept()
        accepted.settimeout(30)
        return accepted

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._socket.close()


class Repeater:
    """Sends batches of a command from another thread, for as long as its `with` block runs."""

    def __init__(self, server, *command, batch=20):
        self._connection = server.connect()
        self._commands = [command] * batch
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self.replies = []

    def _run(self):
        while not self._stopping.wait(0.001):
            self.replies += self._connection.pipeline(self._commands)

    def __enter__(self):
        self._thread.start()
        wait_until(lambda: self.replies, "the first writes")
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
