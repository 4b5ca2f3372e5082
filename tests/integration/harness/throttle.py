"""A slow network for the replication stream, made of proxies on loopback."""

import contextlib
import socket
import threading
import time

_BEHIND = "127.0.0.2"
_PIECE = 16 << 10


class Throttle:
    """A context manager. It puts the nodes, which have not started yet, behind proxies.

    Each node moves to another loopback address and announces its old one, where the proxy listens.

    rate      bytes a second on each replication link, or None for no limit
    rates     the same by the replica's port, for the links that differ
    rewrite   (old, new) for the bytes that replicas send
    """

    def __init__(self, nodes, rate=None, rewrite=None):
        self.rate, self.rates, self._rewrite = rate, {}, rewrite
        self._sockets = []
        for node in nodes:
            node.argv += ["--bind", _BEHIND, "--replica-announce-ip", node.host]
            for port in (node.port, node.control_port):
                self._sockets.append(socket.create_server((node.host, port)))
                self._spawn(self._accept, self._sockets[-1], port)

    @staticmethod
    def _spawn(work, *args):
        threading.Thread(target=work, args=args, daemon=True).start()

    def _accept(self, listener, port):
        with contextlib.suppress(OSError):
            while True:
                self._spawn(self._join, listener.accept()[0], port)

    def _join(self, caller, port):
        with caller, socket.socket() as node, contextlib.suppress(OSError):
            # What waits for the link must wait at the sender, as on a real network.
            node.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 * _PIECE)
            node.connect((_BEHIND, port))
            for end in (caller, node):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            replica = []
            self._spawn(self._forward_requests, caller, node, replica)
            try:
                while data := node.recv(_PIECE):
                    caller.sendall(data)
                    if replica and (rate := self.rates.get(replica[0], self.rate)):
                        time.sleep(len(data) / rate)
            finally:
                caller.shutdown(socket.SHUT_RDWR)

    def _forward_requests(self, caller, node, replica):
        with contextlib.suppress(OSError):
            try:
                while data := caller.recv(_PIECE):
                    if b"listening-port\r\n" in data:
                        replica.append(int(data.split(b"listening-port\r\n")[1].split()[1]))
                        data = data.replace(*self._rewrite) if self._rewrite else data
                    node.sendall(data)
            finally:
                node.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for listener in self._sockets:
            listener.shutdown(socket.SHUT_RDWR)
            listener.close()
