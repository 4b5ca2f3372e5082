"""The commands of each family, as templates (see grammar.py).

A leading mark changes how a template is used:
    &  it may block, so it runs inside MULTI
    =  it is never mutated, because a slip would block or make the outcome undefined
"""

from typing import NamedTuple

from .vocabulary import TYPES

EXPIRY = "EX seconds|PX millis|EXAT at|PXAT atmillis"
SCAN = "0 [MATCH pattern] COUNT 10000"
SIDE = "(LEFT|RIGHT)"
COMBINE = "(keys|2 key key WEIGHTS weight weight) [AGGREGATE (SUM|MIN|MAX)]"
LIMIT = "[LIMIT index signed]"
WITH = "[WITHCOORD] [WITHDIST] [WITHHASH]"
AREA = ("(FROMMEMBER place|FROMLONLAT point) "
        "(BYRADIUS distance unit|BYBOX distance distance unit) [ASC|DESC]")
TRIM = "(MAXLEN ['='] count|MINID ['='] id|MAXLEN ~ count [LIMIT count]|MINID ~ id [LIMIT count])"

GUARDED = ("GET key|SET key value [GET]|MSET key value key value|DEL key...|RENAME key key|"
           "COPY key key|RPUSH key integer|LPOP key|LMOVE key key LEFT LEFT|OBJECT ENCODING key|"
           "SELECT db|PUBLISH channel value|DBSIZE|"
           "SORT 'list:1' [BY ('w_*'|'nosort')] [GET ('w_*'|#)] [STORE key]")
RELAYED = ("GET key|SET key value [NX]|INCR key|LPOP key [count]|LRANGE key 0 -1|BLPOP key 0|"
           "HGETALL 'hash:1'|ZSCORE key letters|ZRANGE key 0 -1 WITHSCORES|SMEMBERS 'set:1'|"
           "TYPE key|DEL key|PUBLISH channel value|GET|NOSUCH|XRANGE 'stream:1' - +")

# Every round starts with one key of each type.
PRELUDE = """
    SET string:1 10
    SET bitmap:1 foobar
    PFADD hll:1 a b c
    RPUSH list:1 3 1 2 1
    SADD set:1 1 2 3
    HSET hash:1 a 1 b x
    ZADD zset:1 1 a 2 b 2 c
    GEOADD geo:1 13.361389 38.115556 a 15.087269 37.502669 b
    XADD stream:1 1-0 a 1
    XADD stream:1 2-0 a 2
    XGROUP CREATE stream:1 g1 0
"""


class Family(NamedTuple):
    key_types: list
    templates: str
    prelude: str = ""


FAMILIES = {
    "string": Family(["string"], f"""
        SET key value [NX|XX] [GET] [{EXPIRY}|KEEPTTL]
        SET key value (NX|XX|GET|KEEPTTL|{EXPIRY})...
        (SETNX|GETSET|APPEND) key value
        SETEX key seconds value | PSETEX key millis value
        (GET|GETDEL|STRLEN|INCR|DECR|TTL|OBJECT ENCODING) key
        GETEX key [{EXPIRY}|PERSIST]
        (INCRBY|DECRBY) key delta
        INCRBYFLOAT key float
        (GETRANGE|SUBSTR) key index index
        SETRANGE key offset value
        MGET key...
        (MSET|MSETNX) (key value)...
        LCS key key [LEN] [IDX] [MINMATCHLEN signed] [WITHMATCHLEN]
    """),
    "bitmap": Family(["bitmap"], """
        SETBIT key offset bit
        GETBIT key offset
        BITCOUNT key [index index [BYTE|BIT]]
        BITPOS key bit (|index|index index [BYTE|BIT])
        BITOP (AND|OR|XOR) key key... | BITOP NOT key key
        BITFIELD key ([OVERFLOW (WRAP|SAT|FAIL)] (SET|INCRBY) width position integer)...
        BITFIELD key (GET width position|INCRBY width position delta)...
        BITFIELD_RO key (GET width position)... [SET width position 1]
        SET key value | GET key
    """),
    "hyperloglog": Family(["hll"], """
        PFADD key [value...]
        PFADD key (value|value|visitors)
        PFCOUNT key [key...]
        PFMERGE key [key...]
        (STRLEN|DEL|PFDEBUG ENCODING|PFDEBUG TODENSE) key
    """),
    "list": Family(["list"], f"""
        (LPUSH|RPUSH) key value...
        (LPUSH|RPUSH|LPUSHX|RPUSHX) key (value...|value|members)
        (LPOP|RPOP) key [count]
        (LLEN|OBJECT ENCODING) key
        LINDEX key index
        LSET key index value
        LINSERT key (BEFORE|AFTER) value value
        (LRANGE|LRANGE|LTRIM) key index index
        LREM key signed value
        LPOS key value [RANK signed] [COUNT count] [MAXLEN count]
        LMOVE key key {SIDE} {SIDE} | RPOPLPUSH key key
        LMPOP keys {SIDE} [COUNT count]
        & (BLPOP|BRPOP) key... timeout | BLMPOP timeout keys {SIDE} [COUNT count]
        & BLMOVE key key {SIDE} {SIDE} timeout | BRPOPLPUSH key key timeout
        = (BLPOP key...|BLMOVE key key {SIDE} {SIDE}) 0.002 | BLMPOP 0.002 keys {SIDE}
    """),
    "set": Family(["set"], f"""
        SADD key (value...|integer...)
        SADD key (value...|integer...|members)
        SREM key value...
        (SCARD|SMEMBERS|OBJECT ENCODING) key
        SISMEMBER key value | SMISMEMBER key value...
        SMOVE key key value
        SPOP key [count]
        SRANDMEMBER key [signed]
        (SINTER|SUNION|SDIFF) key...
        (SINTERSTORE|SUNIONSTORE|SDIFFSTORE) key key...
        SINTERCARD keys [LIMIT count]
        SSCAN key {SCAN}
    """),
    "hash": Family(["hash"], f"""
        (HSET|HMSET) key (field value)...
        HSET key (field value|field integer|fields)
        HSETNX key field value
        (HGET|HEXISTS|HSTRLEN) key field
        (HMGET|HDEL) key field...
        (HLEN|HKEYS|HVALS|HGETALL|OBJECT ENCODING) key
        HINCRBY key field delta
        HINCRBYFLOAT key field float
        HRANDFIELD key [signed [WITHVALUES]]
        HSCAN key {SCAN}
    """),
    "zset": Family(["zset"], f"""
        ZADD key [NX|XX] [GT|LT] [CH] (score value)...
        ZADD key [NX|XX|GT|LT]... INCR score value
        ZADD key ((score value)...|score value|scored)
        ZINCRBY key score value
        (ZREM|ZMSCORE) key value...
        (ZCARD|OBJECT ENCODING) key | ZSCORE key value
        (ZRANK|ZREVRANK) key value [WITHSCORE]
        (ZCOUNT|ZREMRANGEBYSCORE) key bound bound | ZREMRANGEBYRANK key index index
        (ZRANGE|ZREVRANGE) key index index [WITHSCORES]
        ZRANGE key (index index|bound bound BYSCORE) [REV] {LIMIT} [WITHSCORES]
        (ZRANGEBYSCORE|ZREVRANGEBYSCORE) key bound bound [WITHSCORES] {LIMIT}
        ZRANGESTORE key key (index index [REV]|bound bound BYSCORE [REV] {LIMIT})
        (ZPOPMIN|ZPOPMAX) key [count] | ZMPOP keys (MIN|MAX) [COUNT count]
        (ZUNION|ZINTER) {COMBINE} [WITHSCORES]
        (ZUNIONSTORE|ZINTERSTORE) key {COMBINE}
        ZDIFF keys [WITHSCORES] | ZDIFFSTORE key keys | ZINTERCARD keys [LIMIT count]
        ZRANDMEMBER key [signed [WITHSCORES]]
        ZSCAN key {SCAN}
        & (BZPOPMIN|BZPOPMAX) key... timeout | BZMPOP timeout keys (MIN|MAX) [COUNT count]
        = BZPOPMIN key... 0.002 | BZMPOP 0.002 keys MAX
    """),
    # Ranges by name are defined only while all scores are equal.
    "zset-lex": Family(["lex"], f"""
        = ZADD ('lex:1'|'lex:2') (0 letters)...
        (ZLEXCOUNT|ZLEXCOUNT|ZREMRANGEBYLEX) key lex lex
        (ZRANGEBYLEX|ZREVRANGEBYLEX) key lex lex {LIMIT}
        ZRANGE key lex lex BYLEX [REV] {LIMIT} [WITHSCORES]
        ZRANGESTORE key key lex lex BYLEX [REV] {LIMIT}
    """, prelude="DEL zset:1 geo:1"),
    "geo": Family(["geo"], f"""
        GEOADD key [NX|XX] [CH] (point place)...
        GEOADD key (point place)...
        GEODIST key place place [unit]
        (GEOPOS|GEOHASH) key [place...]
        (GEORADIUS|GEORADIUS_RO) key point distance unit {WITH} [COUNT count [ANY]] [ASC|DESC]
        (GEORADIUSBYMEMBER|GEORADIUSBYMEMBER_RO) key place distance unit {WITH} [COUNT count] [DESC]
        (GEORADIUS key point|GEORADIUSBYMEMBER key place) distance unit [COUNT count] STORE key
        GEOSEARCH key {AREA} [COUNT count [ANY]] {WITH}
        GEOSEARCHSTORE key key {AREA} [COUNT count]
        = GEOSEARCHSTORE 'near' key {AREA} STOREDIST
        = GEORADIUS key point distance unit [WITHDIST] STOREDIST 'near'
    """, prelude="DEL zset:1"),
    "stream": Family(["stream"], f"""
        XADD key newid (field value)...
        XADD key newid 'a' value
        XADD key [NOMKSTREAM] [{TRIM}] (newid|newid|newid|id) field value
        = XADD 'stream:4' [MAXLEN count] * field value
        XTRIM key {TRIM} | XDEL key id...
        XLEN key | XRANGE key (-|edge) (+|edge) [COUNT count]
        XREVRANGE key (+|edge) (-|edge) [COUNT count]
        XREAD [COUNT count] STREAMS (key (id|$)|key key id id)
        XSETID key id [ENTRIESADDED count] [MAXDELETEDID id]
        XGROUP CREATE key group (id|0|$) [MKSTREAM] [ENTRIESREAD signed]
        XGROUP (SETID key group (id|$) [ENTRIESREAD signed]|DESTROY key group)
        XGROUP (CREATECONSUMER|DELCONSUMER) key group consumer
        XREADGROUP GROUP group consumer [COUNT count] [NOACK] STREAMS (key >|key key > (>|id))
        XREADGROUP GROUP group consumer [COUNT count] STREAMS key (>|>|0|id)
        XACK key group id...
        XPENDING key group [[IDLE idle] (-|edge) (+|edge) count [consumer]]
        XCLAIM key group consumer idle id... [IDLE age] [RETRYCOUNT count] [FORCE] [JUSTID]
        XCLAIM key group consumer idle id [TIME 1000000] [LASTID id]
        XAUTOCLAIM key group consumer idle (0|edge) [COUNT count] [JUSTID]
        XINFO (STREAM key [FULL [COUNT count]]|GROUPS key|CONSUMERS key group)
        & (XREAD|XREADGROUP GROUP group consumer) BLOCK signed STREAMS key (id|$|>)
    """),
    "generic": Family(TYPES, f"""
        SET key value | RPUSH key value | SADD key value | HSET key field value | ZADD key 1 value
        (DEL|UNLINK|EXISTS|TOUCH) key...
        (TYPE|TTL|PTTL|EXPIRETIME|PEXPIRETIME|PERSIST|DUMP) key
        (EXPIRE key seconds|PEXPIRE key millis) [NX|XX|GT|LT] [XX|GT]
        (EXPIREAT key at|PEXPIREAT key atmillis) [NX|XX|GT|LT]
        (RENAME|RENAMENX) key key
        COPY key key [DB db] [REPLACE]
        MOVE key db | SELECT db | SWAPDB db db
        KEYS pattern | DBSIZE | RANDOMKEY | SCAN {SCAN} [TYPE typename]
        OBJECT (ENCODING|IDLETIME|FREQ) key
        RESTORE key (0|millis) payload [REPLACE] [IDLETIME count|FREQ count]
        RESTORE key atmillis payload ABSTTL [REPLACE]
        ECHO value | PING [value] | NOSUCH [value...] | OBJECT NOSUCH
        = WAIT 0 0 | DBSIZE
        DBSIZE | DBSIZE | DBSIZE | (FLUSHDB|FLUSHALL) [SYNC|ASYNC]
    """),
    "sort": Family(["list", "set", "zset"], f"""
        RPUSH key integer... | SADD key integer... | ZADD key score integer | RPUSH key value
        (SORT|SORT_RO) key {LIMIT} [ASC|DESC] ALPHA
        (SORT|SORT_RO) key [BY ('w_*'|'h_*->f')] {LIMIT} [GET (#|'w_*'|'h_*->f'|'x')]... [ASC|DESC]
        SORT key [BY 'w_*'] {LIMIT} [GET 'w_*'] [DESC] STORE 'sorted'
        = SORT ('list:1'|'zset:1') BY 'nosort' {LIMIT} [GET 'w_*'] [DESC] [STORE 'sorted']
        = SORT 'named' BY 'w_*' ALPHA {LIMIT} [DESC]
    """, prelude="""
        MSET w_1 30 w_2 4 w_3 100 w_4 4.5 w_7 x
        HSET h_1 f 2
        HSET h_2 f -1
        RPUSH named 1 2 3 4 7
    """),
    "script": Family(["string", "list", "hash", "zset"], f"""
        (EVAL|EVAL|EVAL_RO) script (0|keys) [value...]
        = (EVAL|EVAL|EVAL_RO) script keys value...
        = (EVAL|EVAL|EVAL_RO) relay 0 ({RELAYED})
        (EVALSHA|EVALSHA_RO) sha keys [value...]
        SCRIPT (LOAD known|LOAD known|EXISTS sha...|FLUSH [SYNC|ASYNC]|KILL)
        FUNCTION LOAD [REPLACE] library
        = (FCALL|FCALL|FCALL_RO) function (0|keys) ({RELAYED})
        FUNCTION (LIST [LIBRARYNAME libraryname] [WITHCODE]|DELETE libraryname|STATS|KILL)
    """, prelude="""
        SCRIPT FLUSH
        FUNCTION FLUSH
    """),
    # No user that may be logged in is removed, as that closes the connection. No login
    # fails, as later servers do not answer a failed AUTH in a pipeline.
    "acl": Family(["string", "list"], f"""
        = ACL SETUSER user rule... | ACL SETUSER 'dee' (login|rule)...
        = ACL GETUSER user | ACL WHOAMI | ACL DELUSER 'dee' | ACL USERS | ACL LIST
        = AUTH ('ann'|'ann'|'bob'|'default') 'p'
        = ACL DRYRUN user ({GUARDED})
        = {GUARDED}
        {GUARDED}
        & {GUARDED}
        = (EVAL|EVAL_RO) relay 0 ({GUARDED})
    """, prelude="""
        ACL DELUSER ann bob dee
        ACL SETUSER ann on >p +@all ~*:1 %R~*:2 &news
        ACL SETUSER bob on >p +acl +@read +@transaction %R~*
        RPUSH list:1 2 1
        MSET w_1 2 w_2 1
    """),
    "transaction": Family(["string", "list"], """
        MULTI
        EXEC | EXEC | EXEC | DISCARD
        WATCH key... | WATCH key | UNWATCH
        (SET|RPUSH|APPEND) key value
        (INCR|GET|LPOP|DEL|PERSIST) key
        = EXPIRE key seconds | RENAME key key | SELECT db | SWAPDB 0 1 | PUBLISH channel value
    """),
}
