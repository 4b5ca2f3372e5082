"""Keys go when their time has passed, whether or not anybody asks for them."""

from harness import wait_until


def test_an_expired_key_is_gone_for_every_reader_before_it_is_removed(client):
    client("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    client("SET", "key", "value", "PX", 1)
    wait_until(lambda: client("KEYS", "*") == [], "the key to expire")
    assert client("DBSIZE") == 1
    assert client("TTL", "key") == -2
    assert client("DBSIZE") == 0


def test_keys_that_nobody_reads_are_removed_in_every_database(fleet):
    server = fleet.node(notify_keyspace_events="Ex")
    client, listener = server.connect(), server.connect()
    listener("SUBSCRIBE", "__keyevent@15__:expired")
    client.pipeline([("SET", f"key:{number}", 1, "PX", 20) for number in range(5000)])
    client.pipeline([("SET", "lasting", 1, "EX", 1000), ("SELECT", 15), ("PSETEX", "far", 20, 1)])
    assert listener.read()[2] == b"far"
    wait_until(lambda: server.info("stats")["expired_keys"] == 5001, "all to expire")
    assert server("KEYS", "*") == [b"lasting"]


def test_a_scan_finds_every_lasting_key_while_the_table_shrinks(client):
    lasting = {b"lasting:%d" % number for number in range(200)}
    passing = [f"passing:{number}" for number in range(10_000)]
    client.pipeline([("SET", key, 1) for key in [*lasting, *passing]])
    cursor, seen = 0, set()
    while cursor != b"0":
        cursor, keys = client("SCAN", cursor, "MATCH", "lasting:*")
        seen.update(keys)
        client("DEL", "none", *(passing.pop() for _ in range(min(500, len(passing)))))
    assert seen == lasting
