"""A RESP2 and RESP3 client that hides nothing.

    simple string  str      bulk, verbatim  bytes    integer  int     double  float
    null           None     null array      NULL_ARRAY        boolean bool    map     dict
    array, set     list     push            Push              error   ReplyError

Where even that is too coarse, `frame` gives each type byte and the text as it was sent.
"""

import socket
from typing import NamedTuple

# Seconds. Only a failing test waits this long, so it can be generous to an overloaded machine.
DEADLINE = 30


class ReplyError(Exception):
    """An error reply; str() gives its whole text, the code included."""

    def __eq__(self, other):
        return isinstance(other, ReplyError) and self.args == other.args

    def __hash__(self):
        return hash(self.args)


class Push(list):
    pass


class _NullArray:
    def __bool__(self):
        return False

    def __repr__(self):
        return "NULL_ARRAY"


NULL_ARRAY = _NullArray()


def _text(data):
    return data.decode(errors="backslashreplace")


_SCALARS = {
    "+": _text,
    "-": lambda data: ReplyError(_text(data)),
    "!": lambda data: ReplyError(_text(data)),
    ":": int,
    "(": int,
    ",": float,
    "#": lambda data: data == b"t",
    "_": lambda data: None,
    "$": lambda data: data,
    "=": lambda data: data[len("txt:"):],
}


class Frame(NamedTuple):
    kind: str  # The type byte.
    data: object  # Bytes, a tuple of frames (keys and values by turns in a map), or None.

    def value(self):
        if self.kind in _SCALARS:
            return _SCALARS[self.kind](self.data)
        if self.data is None:
            return NULL_ARRAY
        items = [item.value() for item in self.data]
        if self.kind == "%":
            return pairs(items)
        return Push(items) if self.kind == ">" else items


def pairs(reply):
    """A map from either protocol, as a dict."""
    return reply if isinstance(reply, dict) else dict(zip(reply[::2], reply[1::2]))


def encode(*args):
    words = [arg if isinstance(arg, bytes) else str(arg).encode() for arg in args]
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%b\r\n" % (len(w), w) for w in words)


class Connection:
    """`address` is a port on loopback, (host, port), the path of a Unix socket, or a socket."""

    def __init__(self, address, protocol=2, password=None, timeout=DEADLINE, tls=None):
        self.socket = self._connect(address, timeout)
        if tls is not None:
            self.socket = tls.wrap_socket(self.socket)
        self._input = self.socket.makefile("rb")
        try:
            if password is not None:
                self("AUTH", password)
            if protocol != 2:
                self("HELLO", protocol)
        except BaseException:
            self.close()
            raise

    @staticmethod
    def _connect(address, timeout):
        if isinstance(address, socket.socket):
            return address
        if isinstance(address, (int, tuple)):
            endpoint = ("127.0.0.1", address) if isinstance(address, int) else address
            tcp = socket.create_connection(endpoint, timeout)
            tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return tcp
        unix = socket.socket(socket.AF_UNIX)
        unix.settimeout(timeout)
        unix.connect(str(address))
        return unix

    def __call__(self, *args):
        """Runs a command, and raises its error if it gives one."""
        reply = self.reply(*args)
        if isinstance(reply, ReplyError):
            raise reply
        return reply

    def reply(self, *args):
        """Runs a command; an error is returned like any other reply."""
        return self.frame(*args).value()

    def error(self, *args):
        """Runs a command that must fail, and returns the error's text."""
        reply = self.reply(*args)
        assert isinstance(reply, ReplyError), f"{args} should fail, but gave {reply!r}"
        return str(reply)

    def frame(self, *args):
        self.send(*args)
        return self.read_frame()

    def pipeline(self, commands):
        """Sends all the commands at once, and returns their replies, errors included."""
        encoded = [encode(*command) for command in commands]
        self.send_raw(b"".join(encoded))
        return [self.read() for _ in encoded]

    def info(self, *sections):
        """INFO as a dict, with integers converted."""
        lines = _text(self("INFO", *sections)).split("\r\n")
        fields = (line.split(":", 1) for line in lines if ":" in line)
        return {name: int(value) if _is_integer(value) else value for name, value in fields}

    def send(self, *args):
        self.send_raw(encode(*args))

    def send_raw(self, data):
        self.socket.sendall(data)

    def read(self):
        return self.read_frame().value()

    def read_frame(self):
        line = self.read_line()
        kind, rest = chr(line[0]), line[1:]
        if kind in "$=!":
            if rest == b"-1":
                return Frame(kind, None)
            data = self.read_raw(int(rest))
            assert self.read_raw(2) == b"\r\n", "a bulk string is longer than it said"
            return Frame(kind, data)
        if kind in "*~>%|":
            count = int(rest) * (2 if kind in "%|" else 1)
            items = None if count < 0 else tuple(self.read_frame() for _ in range(count))
            return self.read_frame() if kind == "|" else Frame(kind, items)  # Skips attributes.
        assert kind in _SCALARS, f"not a RESP reply: {line!r}"
        return Frame(kind, rest)

    def read_line(self):
        line = self._input.readline()
        if not line.endswith(b"\n"):
            raise ConnectionResetError("the server closed the connection")
        return line.removesuffix(b"\n").removesuffix(b"\r")

    def read_raw(self, size):
        data = self._input.read(size)
        if len(data) < size:
            raise ConnectionResetError("the server closed the connection")
        return data

    def read_until_closed(self):
        """Waits for the server to close the connection, and returns what came before that."""
        chunks = []
        try:
            while chunk := self._input.read1(1 << 20):
                chunks.append(chunk)
        except ConnectionResetError:
            pass
        return b"".join(chunks)

    def close(self):
        self._input.close()
        self.socket.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


def _is_integer(text):
    """Not a run id that happens to be all digits."""
    return len(text) <= 20 and text.removeprefix("-").isdigit()
