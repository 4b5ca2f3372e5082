"""INFO, SLOWLOG, LATENCY and MONITOR."""

import re

from harness import wait_until
from storage.disk import UnreliableDisk


def titles(client, *sections):
    return re.findall(r"^# (\w+)", client("INFO", *sections).decode(), re.MULTILINE)


def parts(text):
    return {name: float(value) for name, value in (part.split("=") for part in text.split(","))}


def test_info_has_the_sections_of_redis(fleet, client):
    theirs = fleet.peer("redis7").connect()
    for sections in [(), ("all",), ("everything",), ("CPU", "server", "cpu"), ("nosuch",),
                     ("default", "commandstats")]:
        assert titles(client, *sections) == titles(theirs, *sections)


def test_info_describes_the_process_and_its_data(fleet):
    node = fleet.node()
    client = node.connect()
    client.pipeline([("SET", "a", 1), ("SET", "b", 1, "EX", 1000), ("GET", "a"), ("GET", "none"),
                     ("SELECT", 5), ("SET", "c", 1)])
    info = client.info()
    assert info["redis_version"].startswith("7.4.") and info["redoubt_version"]
    assert (info["process_id"], info["tcp_port"]) == (node.pid, node.port)
    assert (info["keyspace_hits"], info["keyspace_misses"]) == (1, 1)
    assert info["db5"] == "keys=1,expires=0,avg_ttl=0" and "db1" not in info
    assert info["db0"].startswith("keys=2,expires=1,avg_ttl=")
    wait_until(lambda: 900_000 < parts(client.info("keyspace")["db0"])["avg_ttl"] <= 1_000_000)
    wait_until(lambda: client.info("stats")["instantaneous_ops_per_sec"] > 0)
    assert node.restart().info()["run_id"] != info["run_id"]


def test_commands_and_errors_are_counted_until_reset(client):
    client("CONFIG", "RESETSTAT")
    client.pipeline([("SET", "a", "x"), ("INCR", "a"), ("INCR",), ("INCR", "n"), ("LLEN", "a"),
                     ("NOSUCH",), ("DEBUG", "SLEEP", 0.02)])
    info = client.info("all")
    incr = parts(info["cmdstat_incr"])
    assert list(incr) == ["calls", "usec", "usec_per_call", "rejected_calls", "failed_calls"]
    assert (incr["calls"], incr["rejected_calls"], incr["failed_calls"]) == (2, 1, 1)
    assert (info["errorstat_ERR"], info["errorstat_WRONGTYPE"]) == ("count=3", "count=1")
    assert info["total_error_replies"] == 4
    assert parts(info["cmdstat_debug"])["usec"] > 19_000
    percentiles = parts(info["latency_percentiles_usec_debug"])
    assert list(percentiles) == ["p50", "p99", "p99.9"] and percentiles["p50"] > 19_000

    client("CONFIG", "RESETSTAT")
    counted = [name for name in client.info("all") if name.startswith(("cmdstat", "errorstat"))]
    assert counted == ["cmdstat_config|resetstat"]


def test_slowlog_keeps_the_newest_slow_commands(fleet):
    client = fleet.node(slowlog_max_len=2, slowlog_log_slower_than=-1).connect()
    client("DEBUG", "SLEEP", 0.02)
    client("CLIENT", "SETNAME", "worker")
    client("CONFIG", "SET", "slowlog-log-slower-than", 15_000)
    for seconds in ("0.021", "0.022", "0.023"):
        client("DEBUG", "SLEEP", seconds)
    newest, older = client("SLOWLOG", "GET", -1)
    address = b"%b:%d" % (b"127.0.0.1", client.socket.getsockname()[1])
    assert newest[3:] == [[b"DEBUG", b"SLEEP", b"0.023"], address, b"worker"]
    assert newest[0] == older[0] + 1 and newest[2] > 22_000
    client("CONFIG", "SET", "slowlog-log-slower-than", -1)
    client("SLOWLOG", "RESET")
    assert client("SLOWLOG", "LEN") == 0


def test_passwords_reach_neither_slowlog_nor_monitor_nor_log(fleet):
    node = fleet.node(slowlog_log_slower_than=0, loglevel="debug")
    monitor, client = node.connect(), node.connect()
    monitor("MONITOR")
    client.pipeline([("CONFIG", "SET", "hz", 11, "requirepass", "hunter2", "masterauth", "hunter2"),
                     ("AUTH", "hunter2"), ("AUTH", "default", "hunter2"),
                     ("HELLO", 2, "AUTH", "default", "hunter2", "SETNAME", "me"),
                     ("MIGRATE", node.host, node.port, "none", 0, 1, "AUTH", "hunter2"),
                     ("ACL", "SETUSER", "ann", ">hunter2"), ("ECHO", "done")])
    shown = repr(client("SLOWLOG", "GET", -1))
    assert "b'11', b'requirepass', b'(redacted)'" in shown
    while not shown.endswith('"done"'):
        shown += monitor.read()
    assert '"AUTH" "(redacted)"' in shown
    assert "hunter2" not in shown + node.log()


def test_monitor_shows_commands_in_the_order_that_they_ran(node, client):
    monitor = node.connect()
    assert monitor("MONITOR") == "OK"
    client.pipeline([("SELECT", 2), ("CONFIG", "GET", "hz"), ("MULTI",), ("set", "k", "a\r\n\"b"),
                     ("EXEC",)])
    origin = re.escape("[2 %s:%d] " % client.socket.getsockname())
    lines = [re.fullmatch(rf"\d+\.\d{{6}} {origin}(.*)", monitor.read())[1] for _ in range(4)]
    assert lines == ['"SELECT" "2"', '"MULTI"', r'"set" "k" "a\r\n\"b"', '"EXEC"']
    assert b" flags=O " in client("CLIENT", "LIST")
    assert monitor("RESET") == "RESET"
    client("PING")
    assert monitor("ECHO", "quiet") == b"quiet"


def test_latency_records_spikes_above_the_threshold(fleet):
    client = fleet.node().connect(3)
    client("DEBUG", "SLEEP", 0.06)
    assert client("LATENCY", "LATEST") == []
    client("CONFIG", "SET", "latency-monitor-threshold", 50)
    client("DEBUG", "SLEEP", 0.06)
    [(when, millis)] = client("LATENCY", "HISTORY", "command")
    assert millis >= 59 and [b"command", when, millis, millis] in client("LATENCY", "LATEST")
    assert client("LATENCY", "GRAPH", "command").startswith(b"command - high %d ms" % millis)
    assert b"command" in client("LATENCY", "DOCTOR")
    assert client("LATENCY", "RESET", "command", "nosuch") == 1
    assert "No samples available" in client.error("LATENCY", "GRAPH", "command")


def test_latency_names_the_stalls_outside_commands(fleet):
    node = fleet.node(appendonly=True, appendfsync="always", latency_monitor_threshold=1,
                      start=False)
    disk = UnreliableDisk(node)
    client = node.start().connect()

    def provoke(event, *commands):
        wait_until(lambda: client.pipeline(commands) and client("LATENCY", "HISTORY", event), event)

    def large_set(key):
        return "EVAL", "for i = 1, 150000 do redis.call('SADD', KEYS[1], 'm' .. i) end", 1, key

    provoke("aof-write", ("SET", "large", "x" * 20_000_000))
    client("CONFIG", "SET", "snapshot-mode", "fork")
    provoke("fork", ("APPEND", "large", "x" * 5_000_000), ("BGSAVE",))
    provoke("expire-cycle", large_set("expires"), ("PEXPIRE", "expires", 1),
            ("BLPOP", "nothing", 0.2))
    provoke("eviction-del", ("CONFIG", "SET", "maxmemory", 0, "maxmemory-policy", "allkeys-random"),
            large_set("evicted"), ("CONFIG", "SET", "maxmemory", 1), ("PING",))
    assert client("LATENCY", "HISTORY", "eviction-cycle")
    client("CONFIG", "SET", "maxmemory", 0)
    disk.begin("slow")
    provoke("aof-fsync-always", ("SET", "k", "v"))
    assert b"The disk is slow" in client("LATENCY", "DOCTOR")


def test_the_latency_histogram_is_cumulative(fleet):
    client = fleet.node().connect(3)
    client.pipeline([("DEBUG", "SLEEP", 0), ("DEBUG", "SLEEP", 0.02), ("CONFIG", "GET", "hz")])
    histograms = client("LATENCY", "HISTOGRAM", "debug", "config", "get", "nosuch")
    assert set(histograms) == {b"debug", b"config|get"}
    top, count = list(histograms[b"debug"][b"histogram_usec"].items())[-1]
    assert top >= 20_000 and count == histograms[b"debug"][b"calls"] == 2
