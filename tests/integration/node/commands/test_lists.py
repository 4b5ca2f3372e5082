"""What a comparison of replies cannot see in lists: waiting, encodings and compression."""

import collections
import random
import time

import pytest

from harness import NULL_ARRAY, ReplyError, wait_until


def test_waiters_of_every_kind_are_served_in_the_order_they_came(client, block):
    waiters = [
        block("BLPOP", "other", "jobs", 0),
        block("BRPOP", "jobs", 0),
        block("BLMOVE", "jobs", "taken", "LEFT", "RIGHT", 0),
        block("BRPOPLPUSH", "jobs", "taken", 0),
        block("BLMPOP", 0, 2, "other", "jobs", "LEFT", "COUNT", 2),
    ]
    assert client("RPUSH", "jobs", *"abcdefg") == 7
    assert [waiter.read() for waiter in waiters] == [
        [b"jobs", b"a"], [b"jobs", b"g"], b"b", b"f", [b"jobs", [b"c", b"d"]]]
    assert client("LRANGE", "jobs", 0, -1) == [b"e"]
    assert client("LRANGE", "taken", 0, -1) == [b"f", b"b"]


def test_a_waiter_that_got_nothing_keeps_its_place(client, block):
    waiters = [block("BLPOP", "jobs", 0) for _ in range(3)]
    for number, waiter in enumerate(waiters):
        client("RPUSH", "jobs", number)
        assert waiter.read() == [b"jobs", b"%d" % number]


def test_a_move_wakes_whoever_waits_for_its_target(client, block):
    last = block("BLPOP", "third", 0)
    second = block("BLMOVE", "second", "third", "LEFT", "LEFT", 0)
    first = block("BRPOPLPUSH", "first", "second", 0)
    client("LPUSH", "first", "job")
    assert (first.read(), second.read(), last.read()) == (b"job", b"job", [b"third", b"job"])
    assert client("DBSIZE") == 0


def test_a_move_to_the_wrong_type_fails_and_leaves_the_element_to_the_next(client, block):
    mover = block("BLMOVE", "jobs", "text", "LEFT", "LEFT", 0)
    popper = block("BLPOP", "jobs", 0)
    client("SET", "text", "x")
    client("RPUSH", "jobs", "job")
    failure = mover.read()
    assert isinstance(failure, ReplyError) and str(failure).startswith("WRONGTYPE")
    assert popper.read() == [b"jobs", b"job"]


def test_only_a_list_that_outlasts_its_transaction_wakes_a_waiter(client, block):
    waiter = block("BLPOP", "jobs", 0)
    client.pipeline([["MULTI"], ["RPUSH", "jobs", "gone"], ["DEL", "jobs"], ["EXEC"],
                     ["SADD", "jobs", "no list"], ["DEL", "jobs"], ["RPUSH", "jobs", "kept"]])
    assert waiter.read() == [b"jobs", b"kept"]


@pytest.mark.parametrize("command", ["SORT source STORE jobs", "RENAME source jobs",
                                     "COPY source jobs", "LMOVE source jobs LEFT LEFT"])
def test_any_way_of_making_the_list_wakes_a_waiter(client, block, command):
    waiter = block("BRPOP", "jobs", 0)
    client("RPUSH", "source", 7)
    client(*command.split())
    assert waiter.read() == [b"jobs", b"7"]


def test_a_waiter_that_hung_up_takes_nothing(client, block):
    block("BLPOP", "jobs", 0).close()
    wait_until(lambda: client.info("clients")["blocked_clients"] == 0)
    client("RPUSH", "jobs", "job")
    assert client("LLEN", "jobs") == 1


@pytest.mark.parametrize("command", ["BLPOP a 0.05", "BRPOP a b 0.05", "BRPOPLPUSH a b 0.05",
                                     "BLMOVE a b LEFT LEFT 0.05", "BLMPOP 0.05 1 a LEFT"])
def test_a_fractional_timeout_is_waited_out_before_the_next_command_runs(client, command):
    start = time.monotonic()
    assert client.pipeline([command.split(), ["PING"]]) == [NULL_ARRAY, "PONG"]
    assert time.monotonic() - start >= 0.045


def test_a_timeout_below_a_millisecond_is_not_for_ever(client3):
    assert client3("BLPOP", "jobs", "0.0001") is None


def test_nothing_waits_inside_a_transaction(client):
    replies = client.pipeline([["MULTI"], ["BLPOP", "a", 0], ["BLMPOP", 0, 1, "a", "LEFT"],
                               ["BLMOVE", "a", "b", "LEFT", "LEFT", 0], ["EXEC"]])
    assert replies[-1] == [NULL_ARRAY, NULL_ARRAY, None]


@pytest.mark.parametrize("limit, longest_listpack, back_at", [(10, 10, 5), (-1, 39, 19)])
def test_a_list_outgrows_its_listpack_and_returns_at_half_the_size(fleet, limit, longest_listpack,
                                                                   back_at):
    node = fleet.node(list_max_listpack_size=limit)
    for length in range(1, 61):
        node("RPUSH", "list", "x" * 100)
        assert (node("OBJECT", "ENCODING", "list") == b"listpack") == (length <= longest_listpack)
    for length in range(59, 0, -1):
        node("RPOP", "list")
        assert (node("OBJECT", "ENCODING", "list") == b"listpack") == (length <= back_at)


def test_compression_saves_memory_and_changes_no_answer(fleet):
    node = fleet.node()
    model = collections.deque(b"element %d " % (i % 100) * 5 for i in range(5000))
    node("RPUSH", "plain", *model)
    node("CONFIG", "SET", "list-compress-depth", 1)
    node("RPUSH", "packed", *model)
    usage = {key: node("MEMORY", "USAGE", key, "SAMPLES", 0) for key in ("plain", "packed")}
    assert usage["packed"] < usage["plain"] / 2

    choose = random.Random(1)
    for step in range(300):
        index = choose.randrange(len(model))
        model[index] = b"changed %d" % step
        node("LSET", "packed", index, model[index])
        node("LINSERT", "packed", "BEFORE", model[index], step)
        model.insert(index, b"%d" % step)
        assert node("LMOVE", "packed", "packed", "RIGHT", "LEFT") == model[-1]
        model.rotate()
    assert node("LRANGE", "packed", 0, -1) == list(model)
