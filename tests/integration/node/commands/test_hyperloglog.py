"""HyperLogLogs at sizes, and with damage, that random commands do not reach."""

CORRUPT = "INVALIDOBJ Corrupted HLL object detected"


def test_counters_have_a_real_servers_bytes_at_every_size(client, fleet):
    peer = fleet.peer("redis").connect()
    added = 0
    for batch in (1, 10, 100, 500, 500, 500, 500, 50_000):
        commands = [["PFADD", "all", *range(added, added + batch)], ["GET", "all"],
                    ["PFCOUNT", "all"], ["GET", "all"],
                    ["PFADD", batch, *range(-batch, 0)], ["PFMERGE", "merged", "all", batch],
                    ["GET", "merged"], ["PFCOUNT", "merged", "all"]]
        assert client.pipeline(commands) == peer.pipeline(commands)
        added += batch


def test_a_counter_turns_dense_rather_than_outgrow_the_limit(fleet):
    node = fleet.node(hll_sparse_max_bytes=100)
    sizes = []
    for element in range(60):
        node("PFADD", "counter", element)
        sizes.append(node("STRLEN", "counter"))
    assert 97 < max(size for size in sizes if size != 12304) <= 100
    assert node("PFDEBUG", "ENCODING", "counter") == "dense"


def test_damage_is_reported_and_changes_nothing(client):
    client("PFADD", "sound", "a")
    # The runs cover only the first half of the registers.
    damaged = client("GET", "sound")[:16] + b"\x5f\xff"
    client("SET", "damaged", damaged)
    for command in (["PFADD", "damaged", *range(50)], ["PFCOUNT", "damaged"],
                    ["PFCOUNT", "sound", "damaged"], ["PFMERGE", "new", "sound", "damaged"],
                    ["PFMERGE", "damaged", "sound"], ["PFDEBUG", "GETREG", "damaged"]):
        assert client.error(*command) == CORRUPT
    assert client("GET", "damaged") == damaged
    assert client("EXISTS", "new") == 0


def test_runs_far_past_the_last_register_are_refused(client):
    client("PFADD", "counter", "a")
    client("APPEND", "counter", b"\x7f\xff" * 200_000 + b"\x80")
    assert client.error("PFCOUNT", "counter") == CORRUPT
    assert client.error("PFDEBUG", "TODENSE", "counter") == CORRUPT


def test_the_self_test_passes(client):
    assert client("PFSELFTEST") == "OK"
