"""Replication between nodes that no sentinel manages."""

import os
import random
import signal
import subprocess
from pathlib import Path

import pytest

from harness import Connection, ReplyError, encode, peer_binary, wait_until
from replication_support import (Listener, Repeater, cut_links, follow, link_is_up, offset, syncs,
                                 wait_for_catch_up)

SOME_ID = b"a" * 40


def fill(server, count=1000):
    with server.connect() as client:
        client.pipeline([("SET", f"key:{n}", n) for n in range(count)])


def assert_same_data(master, *replicas):
    wait_for_catch_up(master, *replicas)
    assert {replica("DEBUG", "DIGEST") for replica in replicas} == {master("DEBUG", "DIGEST")}


def answer_handshake(listener, verdict):
    """Plays a master up to PSYNC. Returns the link and PSYNC's arguments."""
    link = Connection(listener.accept())
    while (request := link.read())[0] != b"PSYNC":
        link.send_raw(b"+OK\r\n")
    link.send_raw(verdict)
    return link, request[1:]


def snapshot_of(server):
    with server.connect() as link:
        link.send_raw(b"SYNC\r\n")
        while not (header := link.read_line()):
            pass
        return link.read_raw(int(header[1:]))


def full_sync(snapshot):
    return b"+FULLRESYNC %b 100\r\n$%d\r\n%b" % (SOME_ID, len(snapshot), snapshot)


@pytest.mark.parametrize("diskless", [True, False])
@pytest.mark.parametrize("load", ["disabled", "swapdb"])
def test_full_sync_under_writes(fleet, diskless, load):
    master = fleet.node(repl_diskless_sync=diskless)
    replicas = [fleet.node(repl_diskless_load=load) for _ in range(2)]
    fill(master, 20000)
    replicas[0]("SET", "stale", 1)
    with Repeater(master, "INCR", "counter"):
        for replica in replicas:
            replica("REPLICAOF", master.host, master.port)
        wait_until(lambda: all(map(link_is_up, replicas)))
    assert_same_data(master, *replicas)
    assert syncs(master) == (2, 0)
    assert (master.directory / "dump.rdb").exists() != diskless
    assert (replicas[0].directory / "dump.rdb").exists() == (load == "disabled")


def test_a_small_sync_does_not_sit_out_the_delay(fleet):
    master = fleet.node(repl_diskless_sync_delay=1000)
    master("SET", "k", "v")
    assert fleet.replica_of(master)("GET", "k") == b"v"


def test_a_named_number_of_replicas_shares_one_snapshot(fleet):
    master = fleet.node(repl_diskless_sync_delay=1000, repl_diskless_sync_max_replicas=2)
    first = fleet.node(replicaof=(master.host, master.port))
    wait_until(lambda: "state=wait_bgsave" in master.info().get("slave0", ""))
    wait_for_catch_up(master, first, fleet.replica_of(master))
    assert master.info("stats")["total_snapshots"] == 1


def test_a_broken_link_resumes_in_the_same_database(fleet):
    master = fleet.node()
    replica = fleet.replica_of(master)
    client = master.connect()
    client.pipeline([("SELECT", 3), ("SET", "a", 1)])
    wait_for_catch_up(master, replica)
    client.pipeline([("CLIENT", "KILL", "TYPE", "replica"), ("SET", "b", 2)])
    assert_same_data(master, replica)
    assert replica("CLIENT", "KILL", "TYPE", "master") == 1
    client("SET", "c", 3)
    assert_same_data(master, replica)
    assert syncs(master) == (1, 2)


def test_a_replica_that_the_backlog_has_left_behind_syncs_in_full(fleet):
    master = fleet.node(repl_backlog_size="16kb")
    replica = fleet.replica_of(master)
    replica.pause()
    cut_links(master)
    fill(master, 5000)
    replica.resume()
    assert_same_data(master, replica)
    assert syncs(master) == (2, 0)
    assert master.info("stats")["sync_partial_err"] == 1


def test_everyone_continues_after_a_promotion(fleet):
    old = fleet.node()
    new, other = fleet.replica_of(old), fleet.replica_of(old)
    fill(old)
    old("CONFIG", "SET", "repl-ping-replica-period", 1000)
    wait_for_catch_up(old, new, other)
    new("REPLICAOF", "NO", "ONE")
    assert new.info()["master_replid2"] == old.info()["master_replid"]
    new("SET", "after", 1)
    follow(other, new)
    follow(old, new)
    assert_same_data(new, old, other)
    assert syncs(new) == (0, 2)


def test_a_master_that_wrote_on_loses_those_writes(fleet):
    old = fleet.node()
    new = fleet.replica_of(old)
    new("REPLICAOF", "NO", "ONE")
    old("SET", "k", "old")
    new("SET", "k", "new")
    follow(old, new)
    assert old("GET", "k") == b"new"
    assert syncs(new) == (1, 0)


@pytest.mark.parametrize("persistence", [{"save": (3600, 1)}, {"appendonly": True}], ids=str)
def test_clean_restarts_of_either_side_continue(fleet, persistence):
    master = fleet.node(**persistence)
    replica = fleet.replica_of(master, **persistence)
    client = master.connect()
    client.pipeline([("SELECT", 5), ("SET", "a", 1)])
    wait_for_catch_up(master, replica)
    wait_until(lambda: not replica.info()["aof_rewrite_in_progress"])
    replica.stop()
    client("SET", "b", 2)
    replica.start()
    assert_same_data(master, replica)
    assert syncs(master) == (1, 1)

    master.restart()
    master("SET", "c", 3)
    assert_same_data(master, replica)
    assert syncs(master) == (0, 1)


def test_a_master_that_restarts_from_an_old_snapshot_is_not_continued(fleet):
    master = fleet.node()
    replica = fleet.replica_of(master)
    master("SAVE")
    master("SET", "k", "lost")
    wait_for_catch_up(master, replica)
    replica.pause()
    master.kill()
    master.start()
    master("SET", "k", "kept")
    replica.resume()
    assert_same_data(master, replica)
    assert syncs(master) == (1, 0)


def test_a_chain_shares_one_stream_through_a_promotion(fleet):
    top = fleet.node()
    middle = fleet.replica_of(top)
    client = top.connect()
    client.pipeline([("SELECT", 7), ("SET", "a", 1)])
    wait_for_catch_up(top, middle)
    bottom = fleet.replica_of(middle)
    client("SET", "b", 2)
    assert_same_data(top, middle, bottom)
    middle("REPLICAOF", "NO", "ONE")
    middle("SET", "c", 3)
    assert_same_data(middle, bottom)
    assert syncs(middle) == (1, 1)

    follow(middle, top)
    assert_same_data(top, middle, bottom)


def test_a_transaction_is_applied_and_counted_whole_or_not_at_all(fleet):
    replica = fleet.node()
    snapshot = snapshot_of(replica)
    whole = encode("SET", "before", 1)
    transaction = encode("MULTI") + encode("INCR", "n") + encode("INCR", "n")
    with Listener() as master:
        replica("REPLICAOF", master.host, master.port)
        link, _ = answer_handshake(master, full_sync(snapshot) + whole + transaction)
        wait_until(lambda: replica("GET", "before"))
        link.close()
        link, asked = answer_handshake(master, b"+CONTINUE\r\n")
        assert asked == [SOME_ID, b"%d" % (101 + len(whole))]
        assert replica("GET", "n") is None
        link.send_raw(transaction + encode("EXEC"))
        expected = 100 + len(whole + transaction + encode("EXEC"))
        while int(link.read()[2]) != expected:
            pass
        assert replica("GET", "n") == b"2"


def test_an_error_inside_a_transaction_is_noticed_and_never_run_twice(fleet):
    def transaction(*failing):
        return encode("MULTI") + encode("INCR", "n") + encode(*failing) + encode("EXEC")

    replica = fleet.node()
    snapshot = snapshot_of(replica)
    with Listener() as master:
        replica("REPLICAOF", master.host, master.port)
        link, _ = answer_handshake(master, full_sync(snapshot) + transaction("LPUSH", "n", 1))
        replica.wait_for_log("(of its 'lpush')")
        assert replica.info("stats")["unexpected_error_replies"] == 1 and link_is_up(replica)
        link.send_raw(transaction("SET", "k", "v", "LATER-OPTION"))
        _, asked = answer_handshake(master, b"-ERR no\r\n")
        assert asked[0] != SOME_ID and "syntax error (of its 'set')" in replica.log()


@pytest.mark.parametrize("damage", ["cut short", "corrupt", "bad header", "bad verdict"])
def test_a_replica_keeps_its_data_until_a_snapshot_is_whole(fleet, damage):
    replica = fleet.node()
    fill(replica)
    good = full_sync(snapshot_of(replica))
    replica("FLUSHALL")
    replica("SET", "old", 1)
    bad = {"cut short": good[:-20], "corrupt": good[:-20] + b"x" * 20,
           "bad header": good.replace(b"$", b"$-", 1), "bad verdict": b"+FULLRESYNC x\r\n"}[damage]
    with Listener() as master:
        replica("REPLICAOF", master.host, master.port)
        answer_handshake(master, bad)[0].close()
        link, _ = answer_handshake(master, b"")
        assert replica("KEYS", "*") == [b"old"]
        link.send_raw(good)
        wait_until(lambda: replica("DBSIZE") == 1000)


def test_keys_expire_on_the_masters_word(fleet):
    master = fleet.node()
    replica = fleet.replica_of(master)
    master("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    master("SET", "k", "v", "PX", 50)
    wait_for_catch_up(master, replica)
    wait_until(lambda: replica("GET", "k") is None)
    assert replica("DBSIZE") == 1
    master("GET", "k")
    wait_until(lambda: replica("DBSIZE") == 0)


def test_a_writable_replica_frees_its_own_expired_keys_and_no_others(fleet):
    master = fleet.node()
    replica = fleet.replica_of(master, replica_read_only=False)
    master("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    replica("SET", "taken over", "v", "EX", 1000)
    for key in ("masters", "taken over"):
        master("SET", key, "v", "PX", 1)
    wait_for_catch_up(master, replica)
    replica.connect().pipeline([("SET", n, "v", "PX", 30) for n in range(1000)]
                               + [("SET", "later", "v", "EX", 1000), ("SET", "never", "v")])
    wait_until(lambda: replica.info("stats")["expired_keys"] >= 1000)
    assert replica("DBSIZE") == 4
    wait_for_catch_up(master, replica)


def test_replicas_wake_their_own_clients(fleet):
    master = fleet.node()
    replica = fleet.replica_of(master)
    subscriber, reader = replica.connect(), replica.connect()
    subscriber("SUBSCRIBE", "news")
    reader.send("XREAD", "BLOCK", 0, "STREAMS", "s", 0)
    master("PUBLISH", "news", "hello")
    master("XADD", "s", "1-1", "f", "v")
    assert subscriber.read() == [b"message", b"news", b"hello"]
    assert reader.read() == [[b"s", [[b"1-1", [b"f", b"v"]]]]]


def test_demotion_unblocks_clients(fleet):
    node, other = fleet.node(), fleet.node()
    popper, waiter = node.connect(), node.connect()
    popper.send("BLPOP", "list", 0)
    waiter.send("WAIT", 1, 0)
    wait_until(lambda: node.info("clients")["blocked_clients"] == 2)
    follow(node, other)
    assert str(popper.read()).startswith("UNBLOCKED force unblock")
    assert str(waiter.read()).startswith("UNBLOCKED force unblock")


def test_read_only_and_stale_settings(fleet):
    master = fleet.node()
    master("SET", "k", "v")
    replica = fleet.replica_of(master)
    client = replica.connect()
    assert client.error("SET", "a", 1) == "READONLY You can't write against a read only replica."
    client("CONFIG", "SET", "replica-read-only", "no")
    client("SET", "local", 1)
    wait_for_catch_up(master, replica)
    master.kill()
    wait_until(lambda: not link_is_up(replica))
    assert client("GET", "k") == b"v"
    client("CONFIG", "SET", "replica-serve-stale-data", "no")
    assert client.error("GET", "k").startswith("MASTERDOWN Link with MASTER is down")
    assert client("ROLE")[:3] == [b"slave", b"127.0.0.1", master.port]


def test_min_replicas_to_write(fleet):
    master = fleet.node(min_replicas_to_write=1, min_replicas_max_lag=1)
    client = master.connect()
    assert client.error("SET", "k", 1) == "NOREPLICAS Not enough good replicas to write."
    assert client("GET", "k") is None
    replica = fleet.replica_of(master)
    wait_until(lambda: client("SET", "k", 1))
    replica.pause()
    wait_until(lambda: isinstance(client.reply("SET", "k", 1), ReplyError))
    replica.resume()
    wait_until(lambda: client("SET", "k", 1))


def test_wait_counts_those_that_have_the_clients_writes(fleet):
    master = fleet.node()
    _, slow = fleet.replica_of(master), fleet.replica_of(master)
    client = master.connect()
    assert client.pipeline([("SET", "k", 1), ("WAIT", 2, 0), ("GET", "k")]) == ["OK", 2, b"1"]
    slow.pause()
    client("SET", "k", 2)
    assert client("WAIT", 1, 0) == 1
    assert client("WAIT", 2, 50) == 1
    assert client.pipeline([("MULTI",), ("WAIT", 2, 0), ("EXEC",)])[-1] == [1]
    client.send("WAIT", 2, 0)
    slow.resume()
    assert client.read() == 2


def test_waitaof_counts_fsyncs(fleet):
    master = fleet.node(appendonly=True)
    client = master.connect()
    assert client.pipeline([("SET", "k", 1), ("WAITAOF", 1, 0, 0)])[-1] == [1, 0]
    fleet.replica_of(master)
    fleet.replica_of(master, appendonly=True)
    assert client.pipeline([("SET", "k", 2), ("WAITAOF", 1, 1, 0)])[-1] == [1, 1]
    assert client("WAITAOF", 1, 2, 50) == [1, 1]


def test_credentials_and_announced_address(fleet):
    master = fleet.node(requirepass="s3cret word")
    replica = fleet.node(replicaof=(master.host, master.port), replica_announce_ip="replica.test",
                         replica_announce_port=1234)
    replica.wait_for_log("masterauth")
    replica("CONFIG", "SET", "masterauth", "wrong guess")
    replica.wait_for_log("WRONGPASS")
    replica("CONFIG", "SET", "masterauth", "s3cret word", "masteruser", "default")
    wait_until(lambda: "ip=replica.test,port=1234,state=online" in master.info().get("slave0", ""))
    assert [entry[:2] for entry in master("ROLE")[2]] == [[b"replica.test", b"1234"]]
    assert "s3cret" not in replica.log() and "wrong guess" not in replica.log()


def test_both_sides_notice_silence(fleet):
    timing = {"repl_timeout": 2, "repl_ping_replica_period": 1}
    pairs = [(master := fleet.node(**timing), fleet.replica_of(master, **timing)) for _ in range(2)]
    before = offset(pairs[0][0])
    pairs[0][1].pause()
    pairs[1][0].pause()
    wait_until(lambda: pairs[0][0].info()["connected_slaves"] == 0)
    wait_until(lambda: not link_is_up(pairs[1][1]))
    assert offset(pairs[0][0]) > before, "pings are part of the stream"
    pairs[0][1].resume()
    pairs[1][0].resume()
    for master, replica in pairs:
        wait_for_catch_up(master, replica)
        assert syncs(master)[0] == 1


def test_failover_command_swaps_roles_without_losing_a_write(fleet):
    old = fleet.node()
    new = fleet.replica_of(old)
    with Repeater(old, "INCR", "n") as writer:
        assert old("FAILOVER") == "OK"
        wait_until(lambda: isinstance(writer.replies[-1], ReplyError))
    assert int(new("GET", "n")) == max(n for n in writer.replies if isinstance(n, int))
    wait_for_catch_up(new, old)
    assert syncs(new) == (0, 1)
    assert old.info()["master_failover_state"] == "no-failover"


@pytest.mark.parametrize("ending", ["abort", "timeout", "forced, then abort"])
def test_a_failover_that_cannot_finish_gives_the_writes_back(fleet, ending):
    master = fleet.node()
    replica = fleet.replica_of(master)
    wait_until(lambda: "state=online" in master.info()["slave0"])
    replica.pause()
    client = master.connect()
    client("SET", "k", 1)
    if ending == "forced, then abort":
        master("FAILOVER", "TO", replica.host, replica.port, "TIMEOUT", 10, "FORCE")
        wait_until(lambda: master.info()["master_failover_state"] == "failover-in-progress")
    else:
        master("FAILOVER", *(["TIMEOUT", 100] if ending == "timeout" else []))
    client.send("SET", "k", 2)
    if ending != "timeout":
        assert master("GET", "k") == b"1"
        master("FAILOVER", "ABORT")
    assert client.read() == "OK"


def test_shutdown_waits_for_a_lagging_replica(fleet):
    master = fleet.node(shutdown_timeout=1000)
    replica = fleet.replica_of(master)
    wait_until(lambda: "state=online" in master.info()["slave0"])
    replica.pause()
    master("SET", "big", "x" * 30_000_000)
    master.connect().send("SHUTDOWN")
    master.wait_for_log("Waiting for")
    replica.resume()
    assert master.wait() == 0
    assert "have not caught up" not in master.log()
    assert replica("STRLEN", "big") == 30_000_000


def test_change_repl_id_forces_a_full_sync(fleet):
    master = fleet.node()
    replica = fleet.replica_of(master)
    master("DEBUG", "CHANGE-REPL-ID")
    master("CLIENT", "KILL", "TYPE", "replica")
    wait_for_catch_up(master, replica)
    assert syncs(master) == (2, 0)


@pytest.mark.parametrize("diskless", [True, False])
def test_redis_cli_fetches_a_snapshot(fleet, diskless):
    master = fleet.node(repl_diskless_sync=diskless)
    fill(master)
    reader = fleet.peer("redis", start=False)
    subprocess.run([peer_binary("redis-cli"), "-p", str(master.port), "--rdb",
                    reader.directory / "dump.rdb"], check=True, capture_output=True, timeout=30)
    assert reader.start()("DBSIZE") == 1000


def test_a_stalled_link_costs_bounded_memory_and_resyncs_later(fleet):
    master = fleet.node(client_output_buffer_limit=("replica", "4mb", 0, 0))
    replica = fleet.replica_of(master)
    replica.pause()
    client = master.connect()
    for _ in range(100):
        client("SET", "k", "x" * 500_000)
        assert client.info("replication")["repl_backlog_histlen"] < 6_000_000
    assert client.info("replication")["connected_slaves"] == 0
    assert "client-output-buffer-limit" in master.log()
    replica.resume()
    assert_same_data(master, replica)


def test_a_full_sync_that_writes_outrun_backs_off_and_names_the_limit(fleet):
    master = fleet.node(client_output_buffer_limit=("replica", "4mb", 0, 0), rdbcompression=False)
    client = master.connect()
    client("SET", "big", "x" * 30_000_000)
    slow = master.connect()
    slow("REPLCONF", "capa", "eof")
    assert slow("PSYNC", "?", -1).startswith("FULLRESYNC")
    for _ in range(12):
        client("SET", "k", "x" * 500_000)
    master.wait_for_log("no full sync starts for 1 s. Raise 'client-output-buffer-limit replica'")
    assert_same_data(master, fleet.replica_of(master))


def test_a_replica_cannot_acknowledge_what_it_was_not_sent(fleet):
    master = fleet.node()
    fleet.replica_of(master).kill()
    liar = master.connect()
    liar("PSYNC", master.info()["master_replid"], offset(master) + 1)
    liar.send("REPLCONF", "ACK", 10**15)
    liar.send("PING")
    client = master.connect()
    wait_until(lambda: client("WAIT", 1, 10) == 1)
    assert client.pipeline([("SET", "k", 1), ("WAIT", 1, 50)]) == ["OK", 0]
    assert liar.read_raw(1) == b"*", "its PING got no reply"


def test_a_slow_load_outlasts_the_timeout_on_both_sides(fleet):
    timing = {"repl_timeout": 2, "repl_ping_replica_period": 1}
    master = fleet.node(**timing)
    fill(master, 400)
    assert_same_data(master, fleet.replica_of(master, key_load_delay=10_000, **timing))
    assert syncs(master) == (1, 0)


def test_a_snapshot_whose_writer_dies_is_not_taken_for_whole(fleet):
    master = fleet.node(snapshot_mode="fork", rdb_key_save_delay=100_000)
    fill(master)
    replica = fleet.node()
    replica("SET", "old", 1)
    replica("REPLICAOF", master.host, master.port)
    wait_until(lambda: replica.info()["master_sync_in_progress"])
    children = Path(f"/proc/{master.pid}/task/{master.pid}/children").read_text()
    os.kill(int(children), signal.SIGKILL)
    master.wait_for_log("its snapshot failed")
    assert replica("KEYS", "*") == [b"old"]
    master("CONFIG", "SET", "rdb-key-save-delay", 0)
    master("CLIENT", "KILL", "TYPE", "replica")
    assert_same_data(master, replica)


@pytest.mark.parametrize("seed, backend", [(1, "auto"), (2, "epoll")])
def test_data_converges_after_random_faults_and_role_changes(fleet, seed, backend):
    chance = random.Random(seed)
    nodes = [fleet.node(io_backend=backend, repl_backlog_size="16kb", appendonly=n == 0,
                        repl_diskless_sync=n != 1) for n in range(3)]

    def rearrange():
        chance.shuffle(nodes)
        nodes[0]("REPLICAOF", "NO", "ONE")
        nodes[1]("REPLICAOF", nodes[0].host, nodes[0].port)
        nodes[2]("REPLICAOF", "127.0.0.1", chance.choice(nodes[:2]).port)

    def write():
        nodes[0].connect().pipeline([
            ("SELECT", chance.randrange(3)), ("MULTI",), ("INCR", "n"),
            ("APPEND", "text", "x" * chance.choice([1, 100, 40_000])), ("EXEC",),
            ("SADD", "set", *chance.sample(range(100), 3)), ("SPOP", "set")])

    def restart():
        victim = chance.choice(nodes)
        chance.choice([victim.kill, victim.stop])()
        victim.start()
        rearrange()

    faults = [rearrange, restart, lambda: chance.choice(nodes).connect().reply("BGSAVE"),
              lambda: chance.choice(nodes)("CLIENT", "KILL", "TYPE", "replica")]
    rearrange()
    for _ in range(6):
        for action in chance.choices([write, *faults], weights=[12, 2, 1, 2, 2], k=12):
            action()
        assert_same_data(*nodes)
