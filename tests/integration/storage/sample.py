"""Data of every type and encoding, and a way to compare it between servers."""

import random

from harness import ReplyError, pairs

FAR_FUTURE = 4102444800123
INTEGERS = [0, -1, 12, 13, 127, 128, -129, 4095, -4097, 32768, 2**23, -2**31, 2**31, 2**63 - 1,
            -2**63]
SCORES = ["-inf", "-1.5e300", "0", "0.1", "3", "9007199254740993", "inf"]

# As Redis 7.2 has them by default.
ENCODINGS = {
    "string:int:12": b"int", "string:short": b"embstr", "string:noise": b"raw",
    "list:small": b"listpack", "list:large": b"quicklist", "set:int16": b"intset",
    "set:int64": b"intset", "set:small": b"listpack", "set:large": b"hashtable",
    "hash:small": b"listpack", "hash:large": b"hashtable", "hash:wide": b"hashtable",
    "zset:small": b"listpack", "zset:large": b"skiplist", "stream:busy": b"stream",
}


def _flatten(rows):
    return [item for row in rows for item in row]


def _collections(noise):
    words = [f"member-{n}" for n in range(600)]
    yield "RPUSH", "list:small", "", "a", noise[:200], *INTEGERS
    yield "RPUSH", "list:large", *words, noise, *words, *INTEGERS, *words
    yield "SADD", "set:int16", 3, -2, 1
    yield "SADD", "set:int64", *INTEGERS
    yield "SADD", "set:small", "", "a", 1
    yield "SADD", "set:large", *words, *INTEGERS
    yield "HSET", "hash:small", "", "", "a", 1, *_flatten(zip(INTEGERS, words))
    yield "HSET", "hash:large", *_flatten(zip(words, range(600)))
    yield "HSET", "hash:wide", "field", noise[:100]
    yield "ZADD", "zset:small", *_flatten(zip(SCORES, ["", "a", *INTEGERS]))
    yield "ZADD", "zset:large", *_flatten(zip(SCORES * 30, words))


def _streams():
    for n in range(1, 251):
        yield "XADD", "stream:busy", f"{n}-{n % 3}", "n", n, *(["more", "x"] if n % 7 == 0 else [])
    yield "XDEL", "stream:busy", "30-0", "200-2"
    yield "XTRIM", "stream:busy", "MINID", "4"
    yield "XGROUP", "CREATE", "stream:busy", "readers", "0"
    yield "XGROUP", "CREATE", "stream:busy", "late", "$", "ENTRIESREAD", 250
    yield "XGROUP", "CREATECONSUMER", "stream:busy", "readers", "idle"
    for consumer in "ann", "bob":
        yield "XREADGROUP", "GROUP", "readers", consumer, "COUNT", 5, "STREAMS", "stream:busy", ">"
    yield "XACK", "stream:busy", "readers", "5-2"
    yield "XCLAIM", "stream:busy", "readers", "bob", 0, "4-1", "RETRYCOUNT", 70000
    yield "XGROUP", "CREATE", "stream:new", "readers", "$", "MKSTREAM"
    yield "XADD", "stream:emptied", "MAXLEN", 0, f"{2**64 - 1}-7", "f", "v"


def populate(server):
    noise = random.Random(1).randbytes(17000)
    commands = [
        *(("SET", f"string:int:{n}", n) for n in INTEGERS),
        ("MSET", "", "", "12", "007", b"\0\xff\r\n", b"\r\n#\0", "string:short", "hello",
         "string:noise", noise, "string:repeats", "abc" * 1000, "long" * 50, "key"),
        ("SET", "string:expiring", "v", "PXAT", FAR_FUTURE),
        ("PFADD", "hll", *range(100)),
        *_collections(noise), *_streams(),
        ("PEXPIREAT", "zset:large", FAR_FUTURE + 1),
        ("SELECT", 15), ("SET", "string:short", "elsewhere"),
    ]
    with server.connect() as client:
        errors = [reply for reply in client.pipeline(commands) if isinstance(reply, ReplyError)]
    assert not errors
    return server


def add_deadlines(server):
    """Hashes in which all, some or no more fields have deadlines, small and large."""
    with server.connect() as client:
        for key, size in ("timed:small", 3), ("timed:large", 600), ("timed:over", 3):
            client("HSET", key, *_flatten((f"field-{n}", n) for n in range(size)))
            for n in range(0, size, 2):
                client("HPEXPIREAT", key, FAR_FUTURE + n * 7919 % 1000, "FIELDS", 1, f"field-{n}")
        client("HPERSIST", "timed:over", "FIELDS", 2, "field-0", "field-2")
        client("HSETEX", "timed:all", "PXAT", FAR_FUTURE, "FIELDS", 2, "", "", 12, "wide" * 100)
        client("PEXPIREAT", "timed:all", FAR_FUTURE + 1)
    return server


def deadlines(server):
    """Of each field that has one, in database 0."""
    found = {}
    with server.connect() as client:
        for key in client("KEYS", "*"):
            if client("TYPE", key) == "hash" and (fields := client("HKEYS", key)):
                times = client("HPEXPIRETIME", key, "FIELDS", len(fields), *fields)
                found.update({(key, field): time for field, time in zip(fields, times) if time > 0})
    return found


def _read_stream(client, key, with_times):
    stream = pairs(client("XINFO", "STREAM", key, "FULL", "COUNT", 0))
    groups = []
    for group in map(pairs, stream[b"groups"]):
        consumers = [(consumer[b"name"], [entry[0] for entry in consumer[b"pending"]],
                      with_times and (consumer[b"seen-time"], consumer[b"active-time"]))
                     for consumer in map(pairs, group[b"consumers"])]
        pending = [(id_, owner, with_times and time, count)
                   for id_, owner, time, count in group[b"pending"]]
        groups.append((group[b"name"], group[b"last-delivered-id"], group[b"entries-read"],
                       pending, consumers))
    fields = b"length last-generated-id max-deleted-entry-id entries-added entries".split()
    return [stream[field] for field in fields], groups


def read_value(client, key, with_times=False):
    kind = client("TYPE", key)
    if kind == "stream":
        return _read_stream(client, key, with_times)
    if kind == "zset":
        reply = client("ZRANGE", key, 0, -1, "WITHSCORES")
        return list(zip(reply[::2], map(float, reply[1::2])))
    if kind == "list":
        return client("LRANGE", key, 0, -1)
    if kind == "set":
        return set(client("SMEMBERS", key))
    return pairs(client("HGETALL", key)) if kind == "hash" else client("GET", key)


def contents(server, with_times=False):
    """Every key, as plain commands show it. Only an RDB keeps all of a consumer's times."""
    found = {}
    with server.connect() as client:
        for name in client.info("keyspace"):
            client("SELECT", name.removeprefix("db"))
            for key in client("KEYS", "*"):
                found[name, key] = read_value(client, key, with_times), client("PEXPIRETIME", key)
    return found


def encodings(server):
    with server.connect() as client:
        return {key: client("OBJECT", "ENCODING", key) for key in ENCODINGS}
