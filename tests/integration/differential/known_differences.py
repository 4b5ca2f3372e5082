"""Where the peers' vote is not the last word. docs/compatibility.md gives the same list."""

from typing import Callable, NamedTuple

from .vocabulary import CUT_OFF_PAYLOAD, INT_MAX, INT_MIN


class Difference(NamedTuple):
    commands: str
    reason: str
    applies: Callable  # (step, our reply, the peers' replies by flavor)
    changes_data: bool = False  # If so, the rest of the round cannot be compared.


def _as_in_7_0(when):
    return lambda step, ours, theirs: when(step) and ours == theirs["redis7"]


def _has_negative_offset(step):
    return any(word.upper() == "LIMIT" and offset.startswith("-")
               for word, offset in zip(step.words, step.words[1:]))


def _same_numbers(ours, theirs):
    """Whether two replies differ only in the spelling of doubles that need all their digits."""
    if ours == theirs or ours.kind != theirs.kind:
        return ours == theirs
    if isinstance(ours.data, tuple) and isinstance(theirs.data, tuple):
        return len(ours.data) == len(theirs.data) and all(
            map(_same_numbers, ours.data, theirs.data))
    try:
        return len(theirs.data) > 16 and float(ours.data) == float(theirs.data)
    except (TypeError, ValueError):
        return False


DIFFERENCES = [
    Difference("BITCOUNT BITPOS", "later servers check the range even if the key is no string",
               _as_in_7_0(lambda step: len(step.words) > 2)),
    Difference("LSET", "later servers wrap a huge index around and overwrite an element",
               _as_in_7_0(lambda step: step.has(INT_MAX) or step.has(INT_MIN)), changes_data=True),
    Difference("ZRANGE ZRANGEBYLEX ZREVRANGEBYLEX ZRANGEBYSCORE ZREVRANGEBYSCORE ZRANGESTORE",
               "later servers can give elements for a negative offset into a skiplist",
               _as_in_7_0(_has_negative_offset), changes_data=True),
    Difference("RESTORE", "the peers let a cut-off value run on into the payload's checksum",
               lambda step, ours, theirs: step.has(CUT_OFF_PAYLOAD.upper())
               and ours.data == b"ERR Bad data format", changes_data=True),
    Difference("XINFO", "7.2 counts trimmed entries in a group's lag; ours is that of Redis 8",
               lambda step, ours, theirs: ours == theirs["redis"]),
    Difference("ZADD ZINCRBY ZSCORE ZMSCORE ZRANK ZREVRANK ZRANGE ZREVRANGE ZRANGEBYSCORE "
               "ZREVRANGEBYSCORE ZUNION ZINTER ZDIFF ZSCAN ZPOPMIN ZPOPMAX ZMPOP",
               "a score's last digit may differ where both spellings are the same double",
               lambda step, ours, theirs: _same_numbers(ours, theirs["valkey"])),
]

FIELD_COMMANDS = ("HEXPIRE HPEXPIRE HEXPIREAT HPEXPIREAT HTTL HPTTL HEXPIRETIME HPEXPIRETIME "
                  "HPERSIST HGETEX HSETEX HGETDEL")

# For the commands after 7.2, by the peer that is not followed.
NEWER_DIFFERENCES = {
    "redis": [
        Difference("OBJECT", "a hash changes its encoding only when it really gets a deadline",
                   lambda step, ours, theirs: (ours.data, theirs["redis"].data)
                   == (b"listpack", b"listpackex")),
        Difference(FIELD_COMMANDS, "Valkey's further conditions are taken",
                   lambda step, ours, theirs: (step.has("NX") or step.has("XX")) and any(
                       words in str(theirs["redis"].value())
                       for words in ("unknown argument", "Mandatory argument")), changes_data=True),
        Difference("XREAD", "the error for a missing id keeps the words of 7.2, as in Valkey",
                   lambda step, ours, theirs: all(str(reply.value()).startswith("ERR Unbalanced")
                                                  for reply in (ours, theirs["redis"]))),
    ],
    "valkey9": [
        Difference(FIELD_COMMANDS, "errors are those of Redis",
                   lambda step, ours, theirs: ours.kind == theirs["valkey9"].kind == "-"),
        Difference(FIELD_COMMANDS, "what Redis refuses and Valkey never sends on is refused",
                   lambda step, ours, theirs: ours.kind == "-", changes_data=True),
        Difference("OBJECT", "a small hash with deadlines is encoded as in Redis",
                   lambda step, ours, theirs: ours.data in (b"listpackex", b"listpack")
                   and theirs["valkey9"].data == b"hashtable"),
        Difference("XREAD", "Valkey's + finds nothing once the newest entry has been deleted",
                   lambda step, ours, theirs: step.has("+") and ours.kind in "*%"
                   and len(ours.data or ()) > len(theirs["valkey9"].data or ())),
        Difference("GEOSEARCH GEOSEARCHSTORE", "the error for a missing area keeps its words",
                   lambda step, ours, theirs: all(str(reply.value()).startswith("ERR exactly one")
                                                  for reply in (ours, theirs["valkey9"]))),
        Difference("CLIENT", "an ID that 7.2 took, or refused, is treated as it was there",
                   lambda step, ours, theirs: step.has("ID") and any(
                       word in str(reply.value()) for word in ("client-id", "client ID")
                       for reply in (ours, theirs["valkey9"]))),
    ],
}


def excuse(differences, step, ours, theirs):
    for difference in differences:
        if step.name in difference.commands.split() and difference.applies(step, ours, theirs):
            return difference
    return None
