"""Ways to keep tokens under a key, so that the history covers more than GET and SET.

A shape gives the commands for each kind of call, and turns the last one's reply into tokens. In a
transaction, that is the first command's reply.
"""

import zlib

_REPLACE_BOTH = """local old = redis.call('MGET', KEYS[1], KEYS[2])
                   redis.call('SET', KEYS[1], ARGV[1]) redis.call('SET', KEYS[2], ARGV[1])
                   return old"""
_LIST_BOTH = """local all = redis.call('LRANGE', KEYS[1], 0, -1)
                table.insert(all, '|')
                for _, job in ipairs(redis.call('LRANGE', KEYS[2], 0, -1)) do
                  table.insert(all, job)
                end
                return all"""


def _transaction(*commands):
    return [("MULTI",), *commands, ("EXEC",)]


class String:
    @staticmethod
    def commands(key, token):
        return {"read": [("GET", key)],
                "append": [("APPEND", key, f" {token}")],
                "replace": [("SET", key, token, "GET")],
                "take": [("GETDEL", key)],
                "watch": [("WATCH", key), ("GET", key)],
                "swap": _transaction(("SET", key, token)),
                # This is how a client with a cache learns that its node still serves the slot.
                "cached": [("EXISTS", f"{{{key}}}absent")]}

    @staticmethod
    def tokens(reply):
        return (reply or b"").split()


class List:
    @staticmethod
    def commands(key, token):
        read, clear, push = ("LRANGE", key, 0, -1), ("DEL", key), ("RPUSH", key, token)
        return {"read": [read],
                "glance": [read],
                "append": [push],
                "replace": _transaction(read, clear, push),
                "take": _transaction(read, clear),
                "watch": [("WATCH", key), read],
                "swap": _transaction(clear, push)}

    @staticmethod
    def tokens(reply):
        return reply


class Twins:
    """Two strings in one slot that always change together."""

    @staticmethod
    def commands(key, token):
        both = (f"{{{key}}}a", f"{{{key}}}b")
        return {"read": [("MGET", *both)],
                "append": _transaction(*(("APPEND", each, f" {token}") for each in both)),
                "replace": [("EVAL", _REPLACE_BOTH, 2, *both, token)],
                "take": _transaction(("MGET", *both), ("DEL", *both)),
                "watch": [("WATCH", *both), ("MGET", *both)],
                "swap": _transaction(*(("SET", each, token) for each in both))}

    @staticmethod
    def tokens(reply):
        first, second = map(String.tokens, reply)
        return first if first == second else [*first, b"unlike", *second]


class Large:
    """A string of two to four megabytes, which repeats its one token."""

    @staticmethod
    def _value(token):
        size = (2 + zlib.crc32(token) % 3) << 20
        return (token + b" ") * (size // (len(token) + 1)) if token else b""

    @staticmethod
    def commands(key, token):
        return {"read": [("GET", key)],
                "replace": [("SET", key, Large._value(token.encode()), "GET")]}

    @staticmethod
    def tokens(reply):
        if reply is None:
            return []
        token = reply.partition(b" ")[0]
        return [token] if reply == Large._value(token) else [token, b"damaged"]


class Queue:
    """A pop moves its job to a second list, so one without an answer leaves a trace too."""

    @staticmethod
    def commands(key, token):
        done, jobs = f"{{{key}}}done", f"{{{key}}}jobs"
        return {"push": [("RPUSH", jobs, token)],
                "pop": [("BLMOVE", jobs, done, "LEFT", "RIGHT", 0.1)],
                "list": [("EVAL_RO", _LIST_BOTH, 2, done, jobs)]}

    @staticmethod
    def tokens(reply):
        return [reply] if isinstance(reply, bytes) else reply or []


class Lock:
    """Its name ends in the milliseconds after which it expires. Both calls give its holder."""

    @staticmethod
    def milliseconds(key):
        return int(key.removeprefix("lock"))

    @staticmethod
    def commands(key, token):
        return {"lock": [("SET", key, token, "NX", "GET", "PX", Lock.milliseconds(key))],
                "peek": [("GET", key)]}

    tokens = String.tokens


_LISTS = (String, List, Twins)
# The busy keys meet every fault. The quiet ones are written once, and must be there at the end.
BUSY_KEYS = {f"busy{number}": _LISTS[number % len(_LISTS)] for number in range(24)}
QUIET_KEYS = {f"quiet{number}": _LISTS[number % len(_LISTS)] for number in range(300)}
# These grow by a token between rounds, when every node is in sync.
LANDMARKS = {f"landmark{number}": List for number in range(4)}
# One lock expires during a failover, and the other outlasts it.
LOCKS = {"lock300": Lock, "lock2000": Lock}
KEYS = {**BUSY_KEYS, **QUIET_KEYS, **LANDMARKS, **LOCKS, "queue": Queue, "large": Large}
