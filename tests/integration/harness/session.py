"""The client's side of a session, written from docs/sessions.md alone."""

import os
import struct

from .resp import ReplyError, encode

HEADER = struct.Struct("<BHIQQQ")
ATTACHED, REGISTERED, WROTE, CONFIRM_NOW = 1, 2, 4, 8
REMOVED = 0xFFFFFFFF


class SessionClient:
    """Replies are given as the bytes that the node sent."""

    def __init__(self, token=None):
        self.token = token or os.urandom(16)
        self.connection = None
        self.requests = self.replies = b""
        self.state = {}
        self.generation = self.answered = self.settled = self.registered = 0
        self.received = self.written = (0, 0)

    def attach(self, server):
        """Leaves its connection with whatever is unread. Raises ReplyError if it is refused."""
        if self.connection:
            self.connection.close()
        self.connection = server.connect(password=None)
        self.generation += 1
        position = struct.pack("<10Q", self.generation, *self.received, *self.written,
                               self.answered, self.settled, len(self.requests), self.registered, 0)
        state = b"".join(struct.pack("<II", len(name), len(value)) + name + value
                         for name, value in self.state.items() if name != b"password")
        if b"password" in self.state:
            self.connection("AUTH", self.state[b"user"], self.state[b"password"])
        self.connection.send("SESSION", "ATTACH", self.token, position, state)
        while not self._read_frame() & ATTACHED:
            pass
        self.connection.send_raw(self.requests[self.settled:])
        return self

    def send(self, *commands):
        data = b"".join(encode(*command) for command in commands)
        self.requests += data
        self.connection.send_raw(encode("SESSION", "CONFIRM", self.received[1]) + data)

    def collect(self):
        """Waits until every request is answered, and returns the replies not yet returned."""
        while self.answered < len(self.requests):
            if self._read_frame() & CONFIRM_NOW:
                self.send()
        replies, self.replies = self.replies, b""
        return replies

    def __call__(self, *command):
        self.send(command)
        return self.collect()

    def _read_frame(self):
        if self.connection.read_raw(1) != b"@":
            raise ReplyError(self.connection.read_line().decode())
        flags, _, change_bytes, reply_bytes, answered, settled = HEADER.unpack(
            self.connection.read_raw(HEADER.size))
        body = self.connection.read_raw(change_bytes + reply_bytes)
        self._change_state(body[:change_bytes])
        self.replies += body[change_bytes:]
        self.answered, self.settled = answered, settled
        self.received = (self.generation if flags & ATTACHED else self.received[0],
                         self.received[1] + 1)
        self.written = self.received if flags & WROTE else self.written
        self.registered |= bool(flags & REGISTERED)
        return flags

    def _change_state(self, changes):
        while changes:
            name_bytes, value_bytes = struct.unpack_from("<II", changes)
            name, changes = changes[8:8 + name_bytes], changes[8 + name_bytes:]
            if value_bytes == REMOVED:
                self.state.pop(name, None)
            else:
                self.state[name], changes = changes[:value_bytes], changes[value_bytes:]
