"""Channels, patterns, shard channels and keyspace notifications."""

from harness import Push, wait_until


def test_a_message_reaches_channels_and_patterns_but_not_shard_channels(node, client, client3):
    assert client("SUBSCRIBE", "news") == [b"subscribe", b"news", 1]
    assert client3("PSUBSCRIBE", "n*") == [b"psubscribe", b"n*", 1]
    assert client3("SSUBSCRIBE", "news") == [b"ssubscribe", b"news", 1]
    assert node("PUBLISH", "news", "one") == 2
    assert node("SPUBLISH", "news", "two") == 1
    assert client.read() == [b"message", b"news", b"one"]
    assert client3.read() == [b"pmessage", b"n*", b"news", b"one"]
    pushed = client3.read()
    assert isinstance(pushed, Push) and pushed == [b"smessage", b"news", b"two"]
    assert node("PUBSUB", "NUMSUB", "news", "other") == [b"news", 1, b"other", 0]
    assert node("PUBSUB", "NUMPAT") == 1
    assert node("PUBSUB", "SHARDCHANNELS", "n*") == [b"news"]


def test_a_resp2_subscriber_is_limited_until_its_last_subscription_ends(client):
    client("SUBSCRIBE", "news")
    assert client.error("GET", "key").startswith("ERR Can't execute 'get': only")
    assert client("PING", "there") == [b"pong", b"there"]
    assert client("PUNSUBSCRIBE") == [b"punsubscribe", None, 1]
    assert client("UNSUBSCRIBE") == [b"unsubscribe", b"news", 0]
    assert client("GET", "key") is None


def test_a_message_to_oneself_follows_the_whole_reply(client3):
    client3("SUBSCRIBE", "news")
    replies = client3.pipeline([("MULTI",), ("PUBLISH", "news", "hi"), ("PING",), ("EXEC",)])
    assert replies[-1] == [1, "PONG"]
    assert client3.read() == [b"message", b"news", b"hi"]


def test_subscriptions_end_with_the_connection(node, client):
    client("SUBSCRIBE", "news")
    client.close()
    wait_until(lambda: node("PUBSUB", "CHANNELS") == [], "the channel to go")


def test_key_events_are_those_of_redis(fleet):
    commands = """
        SET a 1;SET a 2 EX 100;INCR a;APPEND a x;SETRANGE a 0 y;GETEX a PERSIST;EXPIRE a 100
        PERSIST a;RENAME a b;COPY b c;COPY b c REPLACE;MOVE c 1;GET missing;MSET d 1 e 2
        INCRBYFLOAT d 0.5;GETSET d 1;GETDEL d;EXPIRE e -1;UNLINK b;SETNX f 1;SETNX f 2"""

    def events(server):
        listener = server.connect()
        listener("PSUBSCRIBE", "*")
        for command in commands.strip().replace("\n", ";").split(";"):
            server(*command.split())
        server("PUBLISH", "end", "")
        return list(iter(lambda: listener.read()[2:], [b"end", b""]))

    expected = events(fleet.peer("redis7", notify_keyspace_events="KEAmn"))
    assert len(expected) > 40
    assert events(fleet.node(notify_keyspace_events="KEAmn")) == expected
