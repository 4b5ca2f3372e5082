"""Transactions while real time passes."""


def test_time_stands_still_inside_a_transaction(client):
    replies = client.pipeline([("MULTI",), ("SET", "key", "here", "PX", 1),
                               ("DEBUG", "SLEEP", 0.02), ("GET", "key"), ("EXEC",)])
    assert replies[-1] == ["OK", "OK", b"here"]
    assert client("GET", "key") is None
