"""MULTI and WATCH between clients; the differential test covers one client's replies."""

import pytest

from harness import NULL_ARRAY, wait_until


def commit(client):
    return client.pipeline([("MULTI",), ("SET", "done", 1), ("EXEC",)])[-1]


@pytest.mark.parametrize("change, spoils", [
    (("SET", "key", "same"), True),
    (("DEL", "key"), True),
    (("EXPIRE", "key", 100), True),
    (("RENAME", "key", "other"), True),
    (("FLUSHALL",), True),
    (("SWAPDB", 0, 1), True),
    (("GET", "key"), False),
    (("SETNX", "key", "other"), False),
    (("SET", "unwatched", 1), False),
    (("SWAPDB", 1, 2), False),
])
def test_only_a_change_to_a_watched_key_spoils_the_transaction(node, client, change, spoils):
    client("SET", "key", "same")
    client("WATCH", "key")
    node(*change)
    assert commit(client) == (NULL_ARRAY if spoils else ["OK"])
    assert commit(client) == ["OK"]


def test_a_key_that_expires_unnoticed_spoils_the_transaction(node, client):
    client("DEBUG", "SET-ACTIVE-EXPIRE", 0)

    def watch_while_alive():
        replies = client.pipeline([("UNWATCH",), ("SET", "key", 1, "PX", 50), ("WATCH", "key"),
                                   ("EXISTS", "key"), ("SET", "clock", 1, "PX", 50)])
        return replies[3] == 1

    wait_until(watch_while_alive, "a watch on the live key")
    wait_until(lambda: not node("EXISTS", "clock"), "the time to pass")
    assert commit(client) == NULL_ARRAY


def test_a_blocked_client_sees_only_the_end_of_a_transaction(node, client):
    waiter = node.connect()
    waiter.send("BLPOP", "jobs", 0)
    wait_until(lambda: node.info("clients")["blocked_clients"] == 1, "the client to block")
    client.pipeline([("MULTI",), ("RPUSH", "jobs", "undone"), ("DEL", "jobs"), ("EXEC",)])
    client("RPUSH", "jobs", "kept")
    assert waiter.read() == [b"jobs", b"kept"]


def test_requests_behind_a_blocked_one_wait_for_it(node, client):
    waiter = node.connect()
    waiter.send_raw(b"BLPOP jobs 0\r\nINCR after\r\nINCR after\r\n")
    wait_until(lambda: node.info("clients")["blocked_clients"] == 1, "the client to block")
    assert client("GET", "after") is None
    client("RPUSH", "jobs", "one")
    assert [waiter.read() for _ in range(3)] == [[b"jobs", b"one"], 1, 2]


def test_time_stands_still_inside_a_transaction(client):
    replies = client.pipeline([("MULTI",), ("SET", "key", "here", "PX", 1),
                               ("DEBUG", "SLEEP", 0.02), ("GET", "key"), ("EXEC",)])
    assert replies[-1] == ["OK", "OK", b"here"]
    assert client("GET", "key") is None
