"""Runs steps on one server."""

import re

from harness import encode

from .canonical import canonical
from .generator import step

DATABASES = (0, 1)
EPILOGUE = [step("DISCARD"), step("UNWATCH"), step("AUTH", "default", "any")]

READERS = {
    "string": ("GET",),
    "list": ("LRANGE", 0, -1),
    "set": ("SMEMBERS",),
    "hash": ("HGETALL",),
    "zset": ("ZRANGE", 0, -1, "WITHSCORES"),
    "stream": ("XRANGE", "-", "+"),
}

SMALL_ENCODINGS = {
    "hash-max-listpack-entries": 4, "hash-max-listpack-value": 8, "set-max-intset-entries": 5,
    "zset-max-listpack-entries": 4, "zset-max-listpack-value": 8, "list-max-listpack-size": 3,
    "list-compress-depth": 1, "stream-node-max-entries": 3, "hll-sparse-max-bytes": 100,
}
SMALL_ENCODINGS_SINCE_7_2 = {"set-max-listpack-entries": 4, "set-max-listpack-value": 8}

MAX_INLINE_BYTES = 60_000
_MULTI, _EXEC = encode("MULTI"), encode("EXEC")


def _encode_inline(*words):
    """As an array if the line would be longer than a server takes."""
    line = b" ".join(b'"%b"' % re.sub(rb"[^\w ]", lambda byte: b"\\x%02x" % ord(byte[0]), word)
                     for word in words)
    return line + b"\r\n" if len(line) < MAX_INLINE_BYTES else encode(*words)


class Session:
    def __init__(self, server, protocol, inline=False):
        self.server = server
        self._encode_words = _encode_inline if inline else encode
        self._connection = server.connect(protocol)

    def run(self, steps):
        """One frame for each step."""
        self._connection.send_raw(b"".join(self._encode(each) for each in steps))
        return [self._read(each) for each in steps]

    def read(self, steps):
        """Each step with its reply, in a form that can be compared."""
        return [(str(each), canonical(each, reply)) for each, reply in zip(steps, self.run(steps))]

    def reset(self):
        self.run([step("FLUSHALL"), step("SELECT", 0)])

    def inspection(self, with_internals=True):
        """The steps that read all of this server's data."""
        steps = []
        for database in DATABASES:
            listing = [step("SELECT", database), step("KEYS", "*")]
            keys = sorted(key.data.decode("latin-1") for key in self.run(listing)[1].data)
            steps += listing
            for key, kind in zip(keys, self.run([step("TYPE", key) for key in keys])):
                command, *arguments = READERS[kind.value()]
                steps += [step(command, key, *arguments), step("PEXPIRETIME", key)]
                if with_internals:
                    steps.append(step("OBJECT", "ENCODING", key))
                if with_internals and kind.value() == "stream":
                    steps.append(step("XINFO", "STREAM", key, "FULL", "COUNT", 0))
        return steps

    def _encode(self, each):
        command = self._encode_words(*(word.encode("latin-1") for word in each.words))
        return _MULTI + command + _EXEC if each.in_multi else command

    def _read(self, each):
        if not each.in_multi:
            return self._connection.read_frame()
        _, queued, executed = (self._connection.read_frame() for _ in range(3))
        return executed.data[0] if executed.kind == "*" and executed.data else queued
