"""Changes to collections, bitmaps and HyperLogLogs, as events and effects show them."""

from harness.stories import check_events, commands_of, replicate_each

# In order, each command with the events that it causes, as "event:key".
STORY = [
    ("RPUSH l 3 1 2 5 4 6", "rpush:l"),
    ("LPUSHX missing a", ""),
    ("LINSERT l AFTER 1 9", "linsert:l"),
    ("LINSERT l AFTER absent 9", ""),
    ("LSET l 0 8", "lset:l"),
    ("LREM l 0 absent", ""),
    ("LREM l 0 9", "lrem:l"),
    ("LTRIM l 0 -1", "ltrim:l"),
    ("LPOP l 0", ""),
    ("SORT l STORE sorted", "sortstore:sorted"),
    ("SORT missing STORE sorted", "del:sorted"),
    ("BRPOPLPUSH l m 0", "lpush:m rpop:l"),
    ("LMOVE m m LEFT RIGHT", "rpush:m lpop:m"),
    ("BLMOVE m l LEFT LEFT 0", "lpush:l lpop:m del:m"),
    ("BLPOP missing l 0", "lpop:l"),
    ("BLMPOP 0 1 l RIGHT COUNT 2", "rpop:l"),
    ("LTRIM l 1 0", "ltrim:l del:l"),
    ("SADD s a b c d e f", "sadd:s"),
    ("SADD s a", ""),
    ("SMOVE s t a", "srem:s sadd:t"),
    ("SUNIONSTORE s s t", "sunionstore:s"),
    ("SINTERSTORE u s t", "sinterstore:u"),
    ("SMOVE u t a", "srem:u del:u"),
    ("SDIFFSTORE t t s", "del:t"),
    ("SPOP s", "spop:s"),
    ("SPOP s 0", ""),
    ("SPOP s 2", "spop:s"),
    ("SPOP s 9", "spop:s del:s"),
    ("HSET h a 1 b 2", "hset:h"),
    ("HSETNX h a 1", ""),
    ("HINCRBY h a 1", "hincrby:h"),
    ("HINCRBYFLOAT h a 0.1", "hincrbyfloat:h"),
    ("HDEL h absent", ""),
    ("HDEL h a b", "hdel:h del:h"),
    ("SETBIT b 3 0", "setbit:b"),
    ("SETBIT b 3 0", ""),
    ("BITFIELD b SET u4 0 0 GET u4 0", ""),
    ("BITFIELD b INCRBY u4 0 1", "setbit:b"),
    ("BITOP NOT c b", "set:c"),
    ("BITOP OR c missing", "del:c"),
    ("PFADD p a", "pfadd:p"),
    ("PFADD p a", ""),
    ("PFCOUNT p", ""),
    ("PFMERGE q p", "pfadd:q"),
]
# The story, and then commands that would turn out differently if they were simply repeated.
COMMANDS = [
    *commands_of(STORY),
    ["SADD", "big", *(f"member {i}" for i in range(3000))], ["SPOP", "big"], ["SPOP", "big", 2000],
    ["SORT", "big", "BY", "nosort", "LIMIT", 0, 100, "STORE", "unsorted"],
    ["SORT", "big", "BY", "absent:*", "ALPHA", "STORE", "tied"],
    ["BITFIELD", "grown", "OVERFLOW", "FAIL", "SET", "u2", 100, 9],
]


def test_each_command_causes_its_events_and_no_others(fleet):
    check_events(fleet, STORY)


def test_a_replica_follows_choices_that_it_could_not_make_alike(fleet):
    master = fleet.node()
    replica = fleet.replica_of(master)
    for command in replicate_each(master, replica, COMMANDS):
        replica("PFCOUNT", "q")
        assert replica("DEBUG", "DIGEST") == master("DEBUG", "DIGEST"), command[:2]


def test_the_append_only_file_replays_to_the_same_data(fleet):
    node = fleet.node(appendonly=True, appendfsync="no")
    for command in COMMANDS:
        node(*command)
        digest = node("DEBUG", "DIGEST")
        node("DEBUG", "LOADAOF")
        assert node("DEBUG", "DIGEST") == digest, command[:2]
