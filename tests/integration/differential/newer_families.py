"""The commands and options from after Redis 7.2, as in families.py.

Each family is compared with each of its `peers` alone. A family without peers has commands that
only later versions have; it still runs against replicas.
"""

from typing import NamedTuple

from .families import EXPIRY, SCAN, WITH, Family

NEWER_FLAVORS = ("redis", "valkey9")
POLICY = "(KEEPREF|DELREF|ACKED)"
FIELDS = "FIELDS (1 field|3 field field field|1 field|count field...)"
PAIRS = "FIELDS (1 field value|2 field value field integer|1 field value|count (field value)...)"
CLIENT_FILTER = ("(ID|NOT-ID) signed...|(TYPE|NOT-TYPE) clienttype|(USER|NOT-USER) ('default'|'x')|"
                 "(NAME|NOT-NAME|LIB-NAME|NOT-LIB-VER|IP|NOT-IP|ADDR|NOT-LADDR) value|"
                 "(DB|NOT-DB) db|(FLAGS|NOT-FLAGS|CAPA|NOT-CAPA) clientflags|(IDLE|MAXAGE) signed")


class NewerFamily(NamedTuple):
    peers: tuple
    family: Family


NEWER_FAMILIES = {
    "newer-shared": NewerFamily(NEWER_FLAVORS, Family(["stream"], """
        XADD key newid field value | XDEL key id... | XTRIM key MAXLEN count
        XREAD [COUNT count] STREAMS (key +|key key (+|id|$) +)
        XREADGROUP GROUP group consumer STREAMS key +
        & XREAD BLOCK 0 STREAMS key +
        = CLIENT KILL MAXAGE (seconds|0|-1|'x')
        = EVAL ('return type(os.clock())'|'return type(os.getenv)') 0
    """)),
    "newer-hash": NewerFamily(NEWER_FLAVORS, Family(["hash"], f"""
        HSET key (field value)... | HDEL key field | HINCRBY key field delta
        (HEXPIRE key seconds|HPEXPIRE key millis) [NX|XX] {FIELDS}
        (HEXPIREAT key at|HPEXPIREAT key atmillis) [NX|XX] {FIELDS}
        = HEXPIREAT 'hash:1' (4102444800|4102448400|4102452000|1) (GT|LT) FIELDS 2 field field
        (HTTL|HPTTL|HEXPIRETIME|HPEXPIRETIME|HPERSIST|HGETDEL) key {FIELDS}
        HGETEX key [{EXPIRY}|PERSIST] {FIELDS}
        HSETEX key [FNX|FXX] [{EXPIRY}|KEEPTTL] {PAIRS}
        HSCAN key {SCAN} NOVALUES | (HLEN|HGETALL) key | COPY key key REPLACE
        = HPEXPIRETIME 'hash:1' FIELDS 5 'a' 'b' 'c' 'd' 'e'
    """)),
    "newer-string": NewerFamily(("valkey9",), Family(["string"], f"""
        SET key letters [IFEQ letters] [GET] [{EXPIRY}|KEEPTTL]
        SET key letters (NX|XX|GET|KEEPTTL|IFEQ letters|{EXPIRY})...
        DELIFEQ key (letters|10)
        MSETEX (1 key letters|2 key value key value) [NX|XX] [{EXPIRY}|KEEPTTL]
        MSETEX count (key letters)... (NX|XX|KEEPTTL|{EXPIRY})...
    """)),
    "newer-geo": NewerFamily(("valkey9",), Family(["geo"], f"""
        GEOADD key (point place)...
        GEOSEARCH key BYPOLYGON polygon [ASC|DESC] [COUNT count] {WITH}
        GEOSEARCHSTORE key key BYPOLYGON polygon [ASC|DESC] [COUNT count]
        = GEOSEARCH key [FROMLONLAT 1 1|BYRADIUS 1 M] BYPOLYGON polygon [FROMMEMBER 'a']
    """, prelude="DEL zset:1")),
    # Each server has other connections, so every filter is joined by one that nothing matches.
    "newer-server": NewerFamily(("valkey9",), Family(["string"], f"""
        = CLIENT (LIST|KILL) LIB-VER 'none' ({CLIENT_FILTER})...
        CLIENT CAPA value...
        SCRIPT (LOAD known|SHOW sha|SHOW sha|FLUSH)
        = COMMANDLOG (GET (0|-2|'x')|RESET) (SLOW|LARGE-REQUEST|LARGE-REPLY|'x')
        = COMMANDLOG LEN (LARGE-REQUEST|LARGE-REPLY|'x')
        = CONFIG SET ('commandlog-request-larger-than'|'commandlog-reply-larger-than') (100|-1)
        = SET key letters | GET key | ECHO value
        = ZSCAN ('zset:1'|key) {SCAN} NOSCORES | SCAN 0 NOSCORES
        CLUSTERSCAN 0
    """, prelude="""
        SCRIPT FLUSH
        CONFIG SET commandlog-request-larger-than -1 commandlog-reply-larger-than -1
        COMMANDLOG RESET LARGE-REQUEST
        COMMANDLOG RESET LARGE-REPLY
    """)),
    "later-string": NewerFamily((), Family(["string", "bitmap"], f"""
        SET key letters [(IFEQ|IFNE) letters|(IFDEQ|IFDNE) digest] [GET] [{EXPIRY}|KEEPTTL]
        DELEX key [(IFEQ|IFNE) letters|(IFDEQ|IFDNE) digest] | DIGEST key
        BITOP (DIFF|DIFF1|ANDOR|ONE) key key key...
    """)),
    "later-stream": NewerFamily((), Family(["stream"], f"""
        XADD key newid field value
        XADD key {POLICY} (MAXLEN [~] count|MINID id) newid field value
        XTRIM key (MAXLEN [~] count|MINID id) {POLICY}
        XGROUP CREATE key group (0|$) MKSTREAM
        XREADGROUP GROUP group consumer [COUNT count] [CLAIM idle] [NOACK] STREAMS key >
        (XDELEX key|XACKDEL key group) [{POLICY}] IDS (1 id|3 id id id)
        XACK key group id...
    """)),
}
