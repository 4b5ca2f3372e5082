"""What a client sees of a cluster at rest. Two shards: "b" and "c" are in the first, "a" not."""

import random
import re
import shlex

import pytest

from harness import Fleet, ReplyError, pairs, wait_until
from harness.cluster import Cluster
from harness.slots import redis_cluster, tag_of

ON_A_MASTER = """
    set b 1; get b; get a; get ""; mget b {b}1; mget b c; mget a b; mget a x; del b a
    mset b 1 {b}1 2; mset b 1 c 2; rename b a; object encoding a; memory usage a; get; dbsize
    zunionstore b 1 a; zunionstore b 9 a; blpop a 1; blpop b c 1; xread streams b a 0 0
    georadius b 0 0 1 m store a; migrate nowhere 1 "" 0 1 keys a; sort {b}x store a
    select 0; select 1; select -1; select x; move b 0; swapdb 0 0; copy b {b}2 db 1
    copy b {b}2 db 0; config get databases
    rpush {b}list 2 1; mset {b}w1 9 {b}w2 8; sort {b}list by {b}w* get {b}w* get "#"
    sort {b}list by w*; sort {b}list by {a}*; sort {b}list by *{b}; sort {b}list by {b*}
    sort {b}list by nosort; sort {b}list get x; sort {b}list get b; sort_ro {b}list get x*
    watch a; watch b c; multi; get b; get {b}1; exec; multi; get b; get c; exec; exec
    multi; get b; get a; exec; multi; mget b c; exec; multi; ping; exec
    spublish b x; spublish a x; ssubscribe a; ssubscribe b c; sunsubscribe a; asking; get a
    eval "return 1" 1 a; eval "return 1" 2 b c; eval "return 1" 5 a; fcall f 1 a
    eval "return redis.call('get', 'a')" 1 b; eval "return redis.call('mget', 'b', 'c')" 0
    eval "return {redis.call('get', 'b'), redis.call('get', 'c')}" 0
    eval "#!lua|return {redis.call('get', 'b'), redis.call('get', 'c')}" 0
    eval "#!lua|return redis.call('get', 'c')" 1 b; eval "#!lua|return redis.call('get', 'b')" 0
    eval "#!lua flags=allow-cross-slot-keys|return redis.call('get', 'c')" 1 b
    eval "#!lua flags=no-cluster|return 1" 0; eval "return redis.call('select', 1)" 0
    cluster keyslot ""; cluster keyslot a{b}c; cluster keyslot a{}{b}; cluster keyslot
    cluster countkeysinslot 3300; cluster countkeysinslot 16383; cluster countkeysinslot 16384
    cluster countkeysinslot x; set c 1; cluster getkeysinslot 7365 9; cluster getkeysinslot 3300 0
    cluster getkeysinslot 1 -1; cluster getkeysinslot -1 1; cluster getkeysinslot 1 x
    multi; cluster getkeysinslot 7365 1; exec; flushall; cluster countkeysinslot 3300
    cluster replicas x; cluster count-failure-reports x; cluster saveconfig; cluster nosuch
"""
ON_A_REPLICA = """
    get b; get a; watch b; eval "return 1" 1 b; eval "return redis.call('get', 'b')" 0; flushall
    readonly; get b; get a; set b 1; multi; get b; exec; multi; set b 1; exec
    eval "return redis.call('get', 'b')" 1 b; eval "return redis.call('set', 'b', 1)" 1 b
    eval "#!lua|return 1" 1 b; readwrite; get b; readonly; reset; get b; ssubscribe a; ssubscribe b
"""
DESCRIPTIONS = "cluster slots; cluster shards; cluster myid; cluster myshardid"


@pytest.fixture(scope="module")
def module_fleet():
    with Fleet() as fleet:
        yield fleet
        assert not fleet.problems()


@pytest.fixture(scope="module")
def cluster(module_fleet):
    return Cluster(module_fleet, shards=2, sentinels=1, durability="sync",
                   down_after=30_000).start()


@pytest.fixture
def ours(cluster):
    yield [group.nodes for group in cluster.groups]
    for node in cluster.nodes:
        node.close_connections()
    for group in cluster.groups:
        group.nodes[0]("FLUSHALL")


@pytest.fixture(scope="module")
def theirs(module_fleet):
    return redis_cluster(module_fleet)


def anonymous(reply, shards):
    """The reply as text, with each node's port and id replaced by its place in the cluster."""
    text = repr(reply)
    for place, node in enumerate(sum(shards, [])):
        text = text.replace(node("CLUSTER", "MYID").decode(), f"<id {place}>")
        text = re.sub(rf"\b{node.port}\b", f"<port {place}>", text)
    return re.sub(r"(?<=offset': )\d+|(?<=offset', )\d+|\b[0-9a-f]{40}\b", "_", text)


def converse(shards, member, protocol, script):
    connection = shards[0][member].connect(protocol)
    commands = [shlex.split(line) for line in re.split(r"[;\n]", script) if line.strip()]
    replies = [(words, connection.reply(*(word.replace("|", "\n") for word in words)))
               for words in commands]
    for words, reply in replies:
        if words == ["cluster", "shards"]:
            reply.sort(key=lambda shard: pairs(shard)[b"slots"])
            for shard in reply:
                pairs(shard)[b"nodes"].sort(key=lambda node: pairs(node)[b"role"])
    return anonymous(replies, shards).split("), ([")


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("member, script", [(0, ON_A_MASTER), (1, ON_A_REPLICA), (0, DESCRIPTIONS)],
                         ids=["master", "replica", "descriptions"])
def test_replies_are_those_of_redis_cluster(ours, theirs, protocol, member, script):
    assert converse(ours, member, protocol, script) == converse(theirs, member, protocol, script)


@pytest.mark.parametrize("member", [0, 1])
def test_a_node_describes_itself_as_in_redis_cluster(ours, theirs, member):
    def description(shards):
        client = shards[0][member].connect()
        lines = client("CLUSTER", "NODES").decode().split("\n")
        lines += map(bytes.decode, client("CLUSTER", "REPLICAS", shards[1][0]("CLUSTER", "MYID")))
        state = dict(line.split(":") for line in client("CLUSTER", "INFO").decode().split())
        client("READONLY")
        return (sorted(re.sub(r"@\d+|( \d+){3}", "", anonymous(line, shards)) for line in lines),
                {name: state[name] for name in state if not re.search("epoch|stats", name)},
                pairs(client("HELLO"))[b"mode"], client.info()["redis_mode"],
                client.info("cluster"), b" flags=r " in client("CLIENT", "INFO"))
    assert description(ours) == description(theirs)


def test_keys_hash_as_in_redis(ours, theirs):
    draw = random.Random(1)
    keys = [bytes(draw.choices(b"{}ab\0\xff", k=draw.randrange(20))) for _ in range(2000)]
    commands = [("CLUSTER", "KEYSLOT", key) for key in keys]
    assert ours[0][0].connect().pipeline(commands) == theirs[0][0].connect().pipeline(commands)


def test_a_slot_is_counted_and_listed_in_a_large_table(ours):
    master, replica = ours[0]
    client, wanted = master.connect(), {f"{tag_of(7)}{n}".encode() for n in range(50)}
    client("MSET", *(word for n in range(40_000) for word in (f"{tag_of(8)}{n}", n)))
    client("MSET", *(word for key in wanted for word in (key, 1)))
    client("DEBUG", "RELOAD")
    client("DEL", wanted.pop())
    for node in master, replica:
        count, every, some, after = node.connect().pipeline([
            ("CLUSTER", "COUNTKEYSINSLOT", 7), ("CLUSTER", "GETKEYSINSLOT", 7, 100),
            ("CLUSTER", "GETKEYSINSLOT", 7, 30), ("PING",)])
        assert (count, sorted(every), after) == (49, sorted(wanted), "PONG")
        assert len(set(some) & wanted) == len(some) == 30


def test_a_message_reaches_each_subscriber_of_every_node_once(ours):
    nodes = sum(ours, [])
    subscribers = [node.connect() for node in nodes]
    for subscriber in subscribers:
        subscriber("SUBSCRIBE", "news")
    for node in nodes:
        messages = [f"{node.port}-{n}".encode() for n in range(20)]
        assert node.connect().pipeline([("PUBLISH", "news", each) for each in messages]) == [1] * 20
        for subscriber in subscribers:
            assert [subscriber.read()[2] for _ in messages] == messages
    for subscriber in subscribers:
        assert subscriber("PING") == [b"pong", b""]


def test_a_message_does_not_overtake_the_write_that_it_tells_of(ours):
    (master, replica), (other, _) = ours
    subscriber, publisher = other.connect(), master.connect()
    subscriber("SUBSCRIBE", "news")
    replica.pause()
    try:
        before = master.info("commandstats").get("cmdstat_publish")
        publisher.send("EVAL", "redis.call('SET', 'b', 1) redis.call('PUBLISH', 'news', 'b')", 0)
        wait_until(lambda: master.info("commandstats").get("cmdstat_publish") != before)
        other("PUBLISH", "news", "first")
        assert subscriber.read()[2] == b"first"
    finally:
        replica.resume()
    assert subscriber.read()[2] == b"b"


def test_a_sharded_message_stays_in_its_shard(ours):
    master, replica = ours[0]
    subscriber = replica.connect()
    subscriber("SSUBSCRIBE", "b")
    assert replica.connect().error("SPUBLISH", "b", "x") == f"MOVED 3300 {master.address}"
    master("SPUBLISH", "b", "hello")
    assert subscriber.read() == [b"smessage", b"b", b"hello"]


@pytest.mark.parametrize("words, advice", [
    ("meet 127.0.0.1 1", "cluster add-shard"), ("addslotsrange 1 2", "cluster create"),
    ("setslot 1 stable", "cluster move"), ("delslots 1", "cluster move"), ("failover", "failover"),
    ("forget x", "forget"), ("reset", "cluster remove-shard"), ("replicate x", "status")])
def test_a_change_of_the_topology_names_the_command_to_use(ours, words, advice):
    assert f"'redoubtctl {advice}'" in ours[0][0].connect().error("CLUSTER", *words.split())


def test_keys_are_taken_only_from_a_move(ours):
    assert ours[0][0].connect().error("CLUSTER", "IMPORT", 0, "BEGIN", "").startswith("TRYAGAIN")


@pytest.mark.parametrize("words", ["relay secret x", "import 1 begin x", "generation 99"])
def test_the_commands_between_nodes_are_not_for_an_application(ours, words):
    client = ours[0][0].connect()
    client("ACL", "SETUSER", "app", "on", "nopass", "+cluster")
    client("AUTH", "app", "")
    assert client.error("CLUSTER", *words.split()).startswith("NOPERM This command is for nodes")


@pytest.mark.quick
def test_keys_of_other_shards_are_swept_away_whenever_they_appear(ours):
    master = ours[0][0]
    master("SET", "b", "its own")
    before = master("DEBUG", "DIGEST")
    # No sweep runs inside a transaction, so this digest shows that the foreign keys were there.
    *_, (_, with_foreign_keys) = master.connect().pipeline(
        [("MULTI",), ("DEBUG", "POPULATE", 10, "{a}"), ("DEBUG", "DIGEST"), ("EXEC",)])
    assert with_foreign_keys != before
    wait_until(lambda: master("DEBUG", "DIGEST") == before, "only the foreign keys to go")


def test_a_node_without_a_map_serves_no_slot(fleet):
    client = fleet.node(cluster_enabled=True).connect()
    assert client.error("SET", "a", 1) == "CLUSTERDOWN Hash slot not served"
    assert b"cluster_state:fail" in client("CLUSTER", "INFO")
    assert client("CLUSTER", "SLOTS") == [] and b" myself,master " in client("CLUSTER", "NODES")


def test_clients_are_sent_to_the_announced_name(fleet):
    cluster = Cluster(fleet, shards=2, nodes=1, sentinels=1, cluster_announce_hostname="localhost",
                      cluster_preferred_endpoint_type="hostname")
    for server in cluster.nodes + cluster.sentinels:
        server.start()
    cluster.run("create", "shard1", "shard2")
    first, second = cluster.nodes
    assert first.connect().error("GET", "a") == f"MOVED 15495 localhost:{second.port}"


def test_a_plain_node_says_that_it_is_no_cluster(client):
    replies = client.pipeline([("CLUSTER", "NODES"), ("READONLY",), ("READWRITE",), ("ASKING",)])
    assert set(replies) == {ReplyError("ERR This instance has cluster support disabled")}
