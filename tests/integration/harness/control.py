"""Speaks to a control port by hand: as much HTTP/2, gRPC and Protocol Buffers as tests need."""

import base64
import contextlib
import socket
import struct

from .resp import DEADLINE

PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
DATA, HEADERS, SETTINGS, PING, GOAWAY, CONTINUATION = 0, 1, 4, 6, 7, 9
ACK, END_HEADERS, PADDED = 1, 4, 8
MAX_FRAME = 16384


def frame(kind, payload=b"", flags=0, stream=0):
    return struct.pack(">IBI", len(payload) << 8 | kind, flags, stream) + payload


GREETING = PREFACE + frame(SETTINGS)


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def string_length(size):
    return bytes([size]) if size < 127 else b"\x7f" + varint(size - 127)


def header(name, value, remembered=False):
    """In HPACK. The last one that was `remembered` is repeated by the byte 0xBE."""
    texts = b"".join(string_length(len(text)) + text.encode() for text in (name, value))
    return (b"\x40" if remembered else b"\0") + texts


def call_headers(user="", password=""):
    fields = {":method": "POST", ":scheme": "http", ":path": "/redoubt.v1.Control/Exchange",
              ":authority": "test", "content-type": "application/grpc", "te": "trailers",
              "redoubt-user-bin": base64.b64encode(user.encode()).decode(),
              "redoubt-password-bin": base64.b64encode(password.encode()).decode()}
    return b"".join(header(name, value) for name, value in fields.items() if value)


def header_frames(block):
    starts = range(0, len(block), MAX_FRAME)
    return b"".join(frame(CONTINUATION if start else HEADERS, block[start:start + MAX_FRAME],
                          END_HEADERS if start == starts[-1] else 0, 1) for start in starts)


def message(fields):
    """From {number: value}. An int is a varint, a 1-tuple a fixed64, and a dict a message."""
    def encode(number, value):
        if isinstance(value, int):
            return varint(number << 3) + varint(value)
        if isinstance(value, tuple):
            return varint(number << 3 | 1) + struct.pack("<Q", *value)
        data = message(value) if isinstance(value, dict) else value.encode()
        return varint(number << 3 | 2) + varint(len(data)) + data
    return b"".join(encode(number, value) for number, value in fields.items())


def parse(data):
    """The reverse of `message`, for one level: text and messages stay bytes."""
    fields, source = {}, iter(data)

    def number(first):
        return first if first < 128 else first & 127 | number(next(source)) << 7

    def take(count):
        return bytes(next(source) for _ in range(count))
    for first in source:
        tag = number(first)
        if tag & 7 == 1:
            fields[tag >> 3] = struct.unpack("<Q", take(8))
        else:
            value = number(next(source))
            fields[tag >> 3] = take(value) if tag & 7 == 2 else value
    return fields


def connect(server):
    plain = socket.create_connection((server.host, server.control_port), DEADLINE)
    if server.tls is None:
        return plain
    server.tls.set_alpn_protocols(["h2"])
    return server.tls.wrap_socket(plain)


def read_to_end(connection):
    data = b""
    with contextlib.suppress(ConnectionError):
        while piece := connection.recv(65536):
            data += piece
    return data


class Stream:
    """One call of Control.Exchange, on a connection of its own."""

    def __init__(self, server, user="", password=""):
        self._socket = connect(server)
        self._input = self._socket.makefile("rb")
        self._data = b""
        self._socket.sendall(GREETING + header_frames(call_headers(user, password)))

    def send(self, envelope):
        data = message(envelope)
        self._socket.sendall(frame(DATA, struct.pack(">BI", 0, len(data)) + data, stream=1))

    def receive(self):
        """The next envelope, parsed."""
        size = struct.unpack(">BI", self._take(5))[1]
        return parse(self._take(size))

    def _take(self, size):
        while len(self._data) < size:
            head, flags, _ = struct.unpack(">IBI", self._input.read(9))
            kind, payload = head & 255, self._input.read(head >> 8)
            if kind == DATA:
                self._data += payload
            elif kind in (PING, SETTINGS) and not flags & ACK:
                self._socket.sendall(frame(kind, payload if kind == PING else b"", ACK))
        taken, self._data = self._data[:size], self._data[size:]
        return taken

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._input.close()
        self._socket.close()
