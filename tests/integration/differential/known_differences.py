"""Where the peers' vote is not the last word. docs/compatibility.md gives the same list."""

from typing import Callable, NamedTuple

from .vocabulary import INT_MAX, INT_MIN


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


DIFFERENCES = [
    Difference("BITCOUNT BITPOS", "later servers check the range even if the key is no string",
               _as_in_7_0(lambda step: len(step.words) > 2)),
    Difference("LSET", "later servers wrap a huge index around and overwrite an element",
               _as_in_7_0(lambda step: step.has(INT_MAX) or step.has(INT_MIN)), changes_data=True),
    Difference("ZRANGE ZRANGEBYLEX ZREVRANGEBYLEX ZRANGEBYSCORE ZREVRANGEBYSCORE ZRANGESTORE",
               "later servers count a negative offset from the end, but only in a skiplist",
               _as_in_7_0(_has_negative_offset), changes_data=True),
    Difference("XINFO", "7.2 counts trimmed entries in a group's lag; ours is that of Redis 8",
               lambda step, ours, theirs: ours == theirs["redis"]),
]


def excuse(step, ours, theirs):
    for difference in DIFFERENCES:
        if step.name in difference.commands.split() and difference.applies(step, ours, theirs):
            return difference
    return None
