"""Client-side caching."""

from harness import Push, wait_until


def invalidations(client):
    """The pushes that have come so far, as lists of keys."""
    client.send("ECHO", "marker")
    pushes = list(iter(client.read, b"marker"))
    assert all(isinstance(push, Push) and push[0] == b"invalidate" for push in pushes), pushes
    return [push[1] for push in pushes]


def test_a_read_key_is_invalidated_once(client, client3):
    client3("CLIENT", "TRACKING", "on")
    client3("MGET", "a", "b")
    client.pipeline([("SET", "a", 1), ("SET", "a", 2), ("SET", "other", 1)])
    assert invalidations(client3) == [[b"a"]]
    client3("CLIENT", "TRACKING", "off")
    client("SET", "b", 1)
    assert invalidations(client3) == []


def test_a_push_never_lands_inside_a_reply(client3):
    client3("CLIENT", "TRACKING", "on")
    replies = client3.pipeline([("MULTI",), ("GET", "a"), ("SET", "a", 1), ("GET", "a"), ("EXEC",)])
    assert replies[-1] == [None, "OK", b"1"]
    assert invalidations(client3) == [[b"a"]]


def test_an_invalidation_comes_before_any_reply_that_shows_the_change(client3):
    client3("CLIENT", "TRACKING", "on")
    for command in [("GET", "a"), ("SET", "a", 1), ("GET", "a")]:
        client3.send(*command)
    assert [client3.read() for _ in range(4)] == [None, "OK", [b"invalidate", [b"a"]], b"1"]


def test_expiry_and_flushes_invalidate(client, client3):
    client3("CLIENT", "TRACKING", "on", "NOLOOP")
    client3.pipeline([("MULTI",), ("SET", "a", 1, "PX", 20), ("GET", "a"), ("EXEC",)])
    assert client3.read() == [b"invalidate", [b"a"]]
    client("FLUSHALL")
    assert invalidations(client3) == [None]


def test_noloop_hides_only_the_clients_own_writes(client, client3):
    client3("CLIENT", "TRACKING", "on", "NOLOOP")
    client3.pipeline([("MGET", "a", "b"), ("SET", "a", 1)])
    client("SET", "b", 1)
    assert invalidations(client3) == [[b"b"]]


def test_optin_and_optout_apply_to_the_next_command_or_transaction(node, client):
    for mode, choice, tracked in [("OPTIN", "yes", [b"a", b"c", b"d"]), ("OPTOUT", "no", [b"b"])]:
        reader = node.connect(3)
        reader("CLIENT", "TRACKING", "on", mode)
        reader.pipeline([("CLIENT", "CACHING", choice), ("GET", "a"), ("GET", "b"),
                         ("CLIENT", "CACHING", choice), ("MULTI",), ("GET", "c"), ("GET", "d"),
                         ("EXEC",)])
        client("MSET", "a", 1, "b", 1, "c", 1, "d", 1)
        assert sum(invalidations(reader), []) == tracked


def test_broadcast_goes_by_prefix_without_a_read(client, client3):
    client3("CLIENT", "TRACKING", "on", "BCAST", "PREFIX", "user:", "PREFIX", "job:", "NOLOOP")
    client3("SET", "user:own", 1)
    client("MSET", "user:1", 1, "user:2", 1, "user:1", 2, "use", 1, "job:", 1)
    assert sorted(sum(invalidations(client3), [])) == [b"job:", b"user:1", b"user:2"]


def test_resp2_is_served_through_a_subscriber(node, client):
    listener = node.connect()
    client("CLIENT", "TRACKING", "on", "REDIRECT", listener("CLIENT", "ID"))
    listener("SUBSCRIBE", "__redis__:invalidate")
    assert client.pipeline([("GET", "a"), ("SET", "a", 1), ("PING",)]) == [None, "OK", "PONG"]
    assert listener.read() == [b"message", b"__redis__:invalidate", [b"a"]]


def test_a_lost_redirect_is_reported(node, client, client3):
    listener_id = client("CLIENT", "ID")
    client3("CLIENT", "TRACKING", "on", "REDIRECT", listener_id)
    client3("GET", "a")
    client3("CLIENT", "KILL", "ID", listener_id)
    node("SET", "a", 1)
    assert client3.read() == [b"tracking-redir-broken", listener_id]
    assert client3("CLIENT", "TRACKINGINFO")[b"flags"] == [b"on", b"broken_redirect"]


def test_the_table_is_bounded_by_invalidating_early(fleet):
    node = fleet.node(tracking_table_max_keys=10)
    reader = node.connect(3)
    reader("CLIENT", "TRACKING", "on")
    assert reader("EXISTS", *range(50)) == 0
    wait_until(lambda: node.info("stats")["tracking_total_keys"] == 10)
    assert len(set(sum(invalidations(reader), []))) == 40


def test_reset_and_disconnection_end_tracking(fleet):
    node = fleet.node()
    first, second = node.connect(3), node.connect(3)
    first("CLIENT", "TRACKING", "on")
    second("CLIENT", "TRACKING", "on", "BCAST", "PREFIX", "a")
    assert node.info()["tracking_clients"] == 2
    first("RESET")
    second.close()
    wait_until(lambda: node.info()["tracking_clients"] == 0)
    assert node.info()["tracking_total_prefixes"] == 0
