"""A replica whose master sends what it cannot hold."""

from harness import wait_until
from replication_support import cut_links, link_is_up, syncs, wait_for_catch_up


def add_vector_set(master):
    master("VADD", "session", "VALUES", 2, 1, 1, "element")


def test_a_write_that_a_replica_cannot_repeat_is_never_acknowledged(fleet):
    elsewhere, master = fleet.peer("redis"), fleet.peer("redis")
    add_vector_set(elsewhere)
    replica = fleet.replica_of(master)
    client = master.connect()
    client("RESTORE", "session", 0, elsewhere("DUMP", "session"))
    replica.wait_for_log('"RESTORE" "session" failed here')
    assert client("WAIT", 1, 200) == 0
    assert replica.info("replication")["master_repl_offset"] < master.info()["master_repl_offset"]


def test_a_read_only_replica_that_skipped_a_conflict_never_continues_from_there(fleet):
    master = fleet.node()
    replica = fleet.replica_of(master)
    replica("DEBUG", "POPULATE", 1)
    master("RPUSH", "key:0", "element")
    replica.wait_for_log("may differ from its master")
    cut_links(master)
    assert wait_until(lambda: replica("LRANGE", "key:0", 0, -1)) == [b"element"]


def test_a_snapshot_that_cannot_load_is_not_asked_for_again_until_something_changes(fleet):
    master = fleet.peer("redis", repl_ping_replica_period=3600)
    add_vector_set(master)
    replica = fleet.node(replicaof=(master.host, master.port))

    def snapshots_after_more_calls():
        with master.connect() as client:
            before = client.info()["total_connections_received"]
            wait_until(lambda: client.info()["total_connections_received"] >= before + 3)
        return syncs(master)[0]

    replica.wait_for_log("session")
    assert snapshots_after_more_calls() == 1
    replica("REPLICAOF", master.host, master.port)
    wait_until(lambda: syncs(master)[0] == 2)
    master.connect().pipeline([("DEL", "session"), ("HSET", "session", "f", "v")])
    wait_until(lambda: link_is_up(replica))
    wait_for_catch_up(master, replica)
    assert replica("HGET", "session", "f") == b"v" and syncs(master)[0] == 3
