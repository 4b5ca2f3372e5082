"""HyperLogLogs are stored byte for byte as Redis stores them."""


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
