"""Keys that were on the source's disk are on the target's before they change owner."""

from harness import wait_until
from node.cluster.test_slot_moves import MOVING, THERE, Pair
from storage.disk import UnreliableDisk


def saved_pair(fleet):
    pair = Pair(fleet, save=(3600, 1_000_000))
    for sentinel in pair.cluster.sentinels:
        config = sentinel.config_path
        config.write_text(config.read_text().replace(" 30000", " 2000"))
    pair.start().source("MSET", *(word for n in range(10) for word in (f"{MOVING}{n}", n)))
    pair.source("SAVE")
    return pair


def test_saved_keys_survive_the_death_of_all_nodes_during_the_targets_save(fleet):
    pair = saved_pair(fleet)
    pair.target("CONFIG", "SET", "rdb-key-save-delay", 10**7)
    pair.move("--no-wait")
    wait_until(lambda: pair.target.info()["rdb_bgsave_in_progress"])
    pair.source("SAVE")
    for node in pair.cluster.nodes:
        node.kill()
    for node in pair.cluster.nodes:
        node.start()
    pair.cluster.wait_healthy().wait_settled()
    assert pair.target("DBSIZE") == 10
    assert MOVING.encode() in (pair.target.directory / "dump.rdb").read_bytes()


def test_slots_do_not_move_to_a_target_that_cannot_save_them(fleet):
    pair = saved_pair(fleet)
    (pair.target.directory / "dump.rdb").mkdir()
    pair.move("--no-wait")
    pair.target.wait_for_log("the target cannot save the keys")
    assert pair.source("GET", f"{MOVING}1") == b"1"
    (pair.target.directory / "dump.rdb").rmdir()
    pair.cluster.wait_settled()
    assert pair.target("GET", f"{MOVING}1") == b"1"


def test_moved_keys_survive_a_power_cut_of_a_target_that_otherwise_never_syncs(fleet):
    pair = Pair(fleet, appendonly=True, appendfsync="no", save=None)
    disk = UnreliableDisk(pair.target)
    pair.start().source("SET", MOVING, 1)
    pair.move()
    disk.cut_power()
    files = (pair.target.directory / "appendonlydir").iterdir()
    assert any(MOVING.encode() in file.read_bytes() for file in files)


def test_slots_do_not_move_to_a_target_whose_aof_awaits_its_first_rewrite(fleet):
    pair = Pair(fleet, save=None).start()
    pair.source("SET", MOVING, 1)
    pair.target("SET", THERE, 1)
    pair.target("CONFIG", "SET", "rdb-key-save-delay", 10**8, "appendonly", "yes")
    pair.move("--no-wait")
    wait_until(lambda: "did not have the keys on disk" in pair.target.log()
               or pair.source("DBSIZE") == 0)
    assert pair.source("GET", MOVING) == b"1"
    pair.target("CONFIG", "SET", "rdb-key-save-delay", 0, "appendonly", "no")
    pair.target("CONFIG", "SET", "appendonly", "yes")
    pair.cluster.wait_settled()
    assert pair.target("GET", MOVING) == b"1"
