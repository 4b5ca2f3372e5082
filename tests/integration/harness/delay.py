"""A distant network between the nodes and all that call them, made of proxies on loopback."""

import contextlib
import queue
import socket
import threading
import time

_BEHIND = "127.0.0.2"


def _spawn(work, *args):
    threading.Thread(target=work, args=args, daemon=True).start()


class Delay:
    """A context manager. It puts the nodes, which have not started yet, behind proxies.

    Each node moves to another loopback address and announces its old one, where the proxy listens.
    All bytes take `seconds` each way, which may be changed at any time.
    """

    def __init__(self, nodes, seconds=0.0):
        self.seconds = seconds
        self._listeners = []
        for node in nodes:
            node.argv += ["--bind", _BEHIND, "--replica-announce-ip", node.host]
            for port in (node.port, node.control_port):
                self._listeners.append(socket.create_server((node.host, port)))
                _spawn(self._accept, self._listeners[-1], port)

    def _accept(self, listener, port):
        with contextlib.suppress(OSError):
            while True:
                _spawn(self._join, listener.accept()[0], port)

    def _join(self, caller, port):
        with caller, socket.socket() as node, contextlib.suppress(OSError):
            node.connect((_BEHIND, port))
            for end in (caller, node):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            _spawn(self._carry, caller, node)
            self._carry(node, caller)

    def _carry(self, source, target):
        in_flight = queue.SimpleQueue()
        _spawn(self._receive, source, in_flight)
        with contextlib.suppress(OSError):
            for due, data in iter(in_flight.get, None):
                time.sleep(max(0, due - time.monotonic()))
                target.sendall(data)
            target.shutdown(socket.SHUT_RDWR)

    def _receive(self, source, in_flight):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                in_flight.put((time.monotonic() + self.seconds, data))
        in_flight.put(None)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for listener in self._listeners:
            listener.shutdown(socket.SHUT_RDWR)
            listener.close()
