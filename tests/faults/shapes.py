"""Ways to keep a list of tokens under a key, so that the history covers more than GET and SET.

A shape gives the commands for each kind of call, and turns the last one's reply into tokens. In a
transaction, that is the first command's reply.
"""

_REPLACE_BOTH = """local old = redis.call('MGET', KEYS[1], KEYS[2])
                   redis.call('SET', KEYS[1], ARGV[1]) redis.call('SET', KEYS[2], ARGV[1])
                   return old"""


def _transaction(*commands):
    return [("MULTI",), *commands, ("EXEC",)]


class String:
    @staticmethod
    def commands(key, token):
        return {"read": [("GET", key)],
                "append": [("APPEND", key, f" {token}")],
                "replace": [("SET", key, token, "GET")],
                "take": [("GETDEL", key)]}

    @staticmethod
    def tokens(reply):
        return (reply or b"").split()


class List:
    @staticmethod
    def commands(key, token):
        read, clear, push = ("LRANGE", key, 0, -1), ("DEL", key), ("RPUSH", key, token)
        return {"read": [read],
                "append": [push],
                "replace": _transaction(read, clear, push),
                "take": _transaction(read, clear)}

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
                "take": _transaction(("MGET", *both), ("DEL", *both))}

    @staticmethod
    def tokens(reply):
        first, second = map(String.tokens, reply)
        return first if first == second else [*first, b"unlike", *second]


SHAPES = (String, List, Twins)
