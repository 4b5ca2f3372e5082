"""A connection keeps its state when it moves to a new master: a test for each kind of state."""

import hashlib
import time

import pytest

from harness import NULL_ARRAY, Fleet, Push, encode, wait_until
from harness.group import Group

from .support import closed, kill_master, metrics


@pytest.fixture(scope="module")
def shared():
    with Fleet() as fleet:
        group = Group(fleet, durability="sync", down_after=1500).start()
        yield group, group.add_proxy()


@pytest.fixture
def group(shared, watch):
    group, proxy = shared
    watch(group.fleet)
    group.wait_healthy().master()("FLUSHALL")
    yield group
    proxy.close_connections()


@pytest.fixture
def proxy(shared, group):
    return shared[1]


@pytest.fixture
def newly_closed(proxy):
    before = closed(proxy)
    return lambda: {reason: count - before.get(reason, 0) for reason, count in closed(proxy).items()
                    if count != before.get(reason)}


def client_info(client):
    return dict(field.split("=", 1) for field in client("CLIENT", "INFO").decode().split())


def await_blocked(node, count=1):
    wait_until(lambda: node.info("clients")["blocked_clients"] == count, "a blocked client")


def set_user(group, *rules):
    for node in group.nodes:
        node("ACL", "SETUSER", *rules)


def test_the_login_the_protocol_the_database_and_the_flags_move(group, proxy):
    set_user(group, "alice", "reset", "on", ">secret", "~*", "+@all")
    client = proxy.connect()
    client("HELLO", 3, "AUTH", "alice", "secret", "SETNAME", "worker")
    client.pipeline([("SELECT", 3), ("CLIENT", "SETINFO", "LIB-NAME", "lib"), ("SET", "k", "v"),
                     ("CLIENT", "NO-EVICT", "ON"), ("CLIENT", "NO-TOUCH", "ON")])
    before = client_info(client)
    assert before["addr"] == "%s:%d" % client.socket.getsockname()
    client.send("CLIENT", "REPLY", "OFF")
    kill_master(group)
    client.send("SET", "quiet", 1)
    assert client("CLIENT", "REPLY", "ON") == "OK"
    after = client_info(client)
    for field in "id", "addr", "user", "resp", "name", "db", "lib-name", "flags":
        assert after[field] == before[field]
    assert client("MGET", "k", "quiet") == [b"v", b"1"]


def test_a_user_needs_no_right_beyond_its_own_commands(group, proxy):
    set_user(group, "carol", "reset", "on", ">secret", "~n", "+incr")
    client = proxy.connect()
    client("AUTH", "carol", "secret")
    assert client("INCR", "n") == 1
    group.switch_over()
    assert client("INCR", "n") == 2
    assert client.error("GET", "n").startswith("NOPERM")


def test_reset_and_a_select_inside_exec_count(group, proxy):
    fresh, selected = proxy.connect(protocol=3), proxy.connect()
    fresh.pipeline([("SELECT", 2), ("CLIENT", "SETNAME", "gone"), ("RESET",)])
    selected.pipeline([("MULTI",), ("SELECT", 5), ("EXEC",)])
    group.switch_over()
    assert [client_info(fresh)[field] for field in ("db", "name", "resp")] == ["0", "", "2"]
    assert client_info(selected)["db"] == "5"


def test_unanswered_requests_run_in_the_database_that_they_were_sent_for(group, proxy):
    client = proxy.connect()
    client("SET", "first", 1)
    old = group.master()
    old.pause()
    client.send_raw(encode("SET", "a", 1) + encode("SELECT", 1) + encode("SET", "b", 1))
    kill_master(group)
    assert [client.read() for _ in range(3)] == ["OK"] * 3
    assert client("KEYS", "*") == [b"b"]
    assert sorted(proxy("KEYS", "*")) == [b"a", b"first"]


def test_a_login_that_no_longer_works_closes_the_client(group, proxy, newly_closed):
    set_user(group, "bob", "reset", "on", ">old", "~*", "+@all")
    client = proxy.connect()
    client("AUTH", "bob", "old")
    set_user(group, "bob", "resetpass", ">new")
    group.switch_over()
    assert client.read_until_closed() == b""
    assert newly_closed() == {"restore-failed": 1}
    assert "(restore-failed): WRONGPASS" in proxy.log()


def test_subscriptions_are_renewed_before_held_requests_run(group, proxy):
    publisher = proxy.connect()
    publisher("PING")
    subscribers = [proxy.connect() for _ in range(20)]
    kinds = ["SUBSCRIBE", "PSUBSCRIBE"] * 10
    for subscriber, kind in zip(subscribers, kinds):
        subscriber(kind, "news")
        subscriber("SSUBSCRIBE", "shard")
    group.master().pause()
    publisher.send_raw(encode("PUBLISH", "news", "held") + encode("SPUBLISH", "shard", "too"))
    kill_master(group)
    assert [publisher.read(), publisher.read()] == [20, 20]
    for subscriber in subscribers:
        assert [subscriber.read()[-1], subscriber.read()[-1]] == [b"held", b"too"]


def test_a_tracking_client_drops_its_cache_and_is_tracked_again(group, proxy):
    client = proxy.connect(protocol=3)
    client("CLIENT", "TRACKING", "ON")
    client("GET", "k")
    kill_master(group)
    assert client.read() == Push([b"invalidate", None])
    client("GET", "k")
    proxy("SET", "k", "v")
    assert client.read() == Push([b"invalidate", [b"k"]])


def test_redirected_invalidations_still_reach_their_client(group, proxy):
    client, listener = proxy.connect(), proxy.connect()
    client("PING")
    target = listener("CLIENT", "ID")
    listener("SUBSCRIBE", "__redis__:invalidate")
    client("CLIENT", "TRACKING", "ON", "REDIRECT", target)
    kill_master(group)
    assert not listener.read()[-1]
    client("GET", "k")
    proxy("SET", "k", "v")
    assert listener.read()[-1] == [b"k"]


def test_an_open_multi_is_queued_again(group, proxy):
    client = proxy.connect()
    assert client.pipeline([("MULTI",), ("INCR", "n")]) == ["OK", "QUEUED"]
    kill_master(group)
    assert client.pipeline([("INCR", "n"), ("EXEC",)]) == ["QUEUED", [1, 2]]


def test_exec_fails_after_watch_as_if_the_key_had_changed(group, proxy):
    client = proxy.connect()
    client("WATCH", "n")
    group.switch_over()
    transaction = [("MULTI",), ("INCR", "n"), ("EXEC",)]
    assert client.pipeline(transaction)[-1] is NULL_ARRAY
    assert client.pipeline([("WATCH", "n"), *transaction])[-1] == [1]


def test_a_blocked_command_goes_on_waiting(group, proxy):
    client = proxy.connect()
    client.send("BRPOP", "jobs", 0)
    await_blocked(group.master())
    await_blocked(kill_master(group))
    proxy("LPUSH", "jobs", "one")
    assert client.read() == [b"jobs", b"one"]


def test_a_blocked_command_whose_time_ran_out_meanwhile_does_not_wait_for_ever(group, proxy):
    client = proxy.connect()
    client.send("BRPOP", "jobs", 1.4)
    await_blocked(group.master())
    # A frozen master is replaced only after down-after, which is longer than the timeout.
    old = group.master()
    old.pause()
    group.master(other_than=old)
    replaced = time.monotonic()
    assert client.read() is NULL_ARRAY
    assert time.monotonic() - replaced < 1.4, "the whole timeout began again"
    old.resume()


def test_xread_keeps_what_its_dollar_stood_for(group, proxy):
    proxy("XADD", "log", "1-1", "old", 1)
    client = proxy.connect()
    client.send("XREAD", "BLOCK", 0, "STREAMS", "log", "$")
    await_blocked(group.master())
    proxy("PING")  # The proxy has by now been told that the command blocks.
    proxy.pause()
    try:
        kill_master(group)("XADD", "log", "2-1", "new", 1)
    finally:
        proxy.resume()
    assert client.read() == [[b"log", [[b"2-1", [b"new", b"1"]]]]]


def test_loaded_scripts_are_on_the_new_master(group, proxy):
    client, evaluated = proxy.connect(), "return 'evaluated'"
    loaded = client("SCRIPT", "LOAD", "return 'loaded'")
    client("EVAL", evaluated, 0)
    kill_master(group)
    assert client("EVALSHA", loaded, 0) == b"loaded"
    assert client("EVALSHA", hashlib.sha1(evaluated.encode()).hexdigest(), 0) == b"evaluated"


def test_a_scan_skips_no_key(group, proxy):
    client, keys = proxy.connect(), {b"key%d" % number for number in range(1000)}
    client("MSET", *(word for key in keys for word in (key, 1)))
    client("SADD", "set", *keys)
    cursor, seen = client("SCAN", 0, "COUNT", 500, "MATCH", "key*")
    set_cursor, members = client("SSCAN", "set", 0, "COUNT", 500)
    assert b"0" not in (cursor, set_cursor)
    kill_master(group)
    while cursor != b"0":
        cursor, more = client("SCAN", cursor, "MATCH", "key*")
        seen += more
    while set_cursor != b"0":
        set_cursor, more = client("SSCAN", "set", set_cursor)
        members += more
    assert set(seen) == set(members) == keys


def test_wait_counts_the_new_masters_replicas(group, proxy):
    client = proxy.connect()
    client("SET", "k", "v")
    old = group.master()
    old.kill()
    group.master(other_than=old)
    assert client("WAIT", 1, 0) == 1
    client.send("WAIT", 2, 0)
    old.start()
    assert client.read() == 2


def test_an_unanswered_shutdown_stops_no_successor(group, proxy, newly_closed):
    client, old = proxy.connect(), group.master()
    client("PING")
    client.send("SHUTDOWN", "NOSAVE", "NOW")
    assert old.wait() == 0
    assert client.read_until_closed() == b""
    assert newly_closed() == {"session-ended": 1}
    assert proxy("PING") == "PONG"
    assert [node for node in group.nodes if not node.running()] == [old]
    old.start()


def test_an_unanswered_migrate_is_not_sent_again(group, proxy, newly_closed):
    client, target = proxy.connect(), group.fleet.node()
    client("SET", "k", "v")
    group.master().pause()
    client.send("MIGRATE", target.host, target.port, "k", 0, 5000)
    kill_master(group)
    assert client.read_until_closed() == b""
    assert newly_closed() == {"session-ended": 1}
    assert target("DBSIZE") == 0
    target.kill()


def test_a_client_that_the_node_kills_stays_closed(group, proxy, newly_closed):
    client = proxy.connect()
    assert proxy("CLIENT", "KILL", "ID", client("CLIENT", "ID")) == 1
    assert client.read_until_closed() == b""
    assert newly_closed() == {"session-ended": 1}


def test_a_large_reply_that_was_partly_sent_closes_the_client(group, proxy, newly_closed):
    client = proxy.connect()
    client.send("EVAL_RO", "return string.rep('x', 64 * 1024 * 1024)", 0)
    assert client.read_line() == b"$%d" % (64 << 20)
    kill_master(group)
    assert len(client.read_until_closed()) < 64 << 20
    assert newly_closed() == {"partial-reply": 1}


def test_replies_that_the_client_had_not_read_yet_all_arrive(group, proxy):
    client, value = proxy.connect(), b"x" * 100_000
    client("SET", "k", value)
    resumed = metrics(proxy)["resumed_total"]
    client.send_raw((encode("GET", "k") + encode("INCR", "n")) * 300)
    assert client.read() == value
    kill_master(group)
    assert [client.read() for _ in range(599)] == [
        reply for number in range(1, 301) for reply in (number, value)][:599]
    assert metrics(proxy)["resumed_total"] > resumed
