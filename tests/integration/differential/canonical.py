"""Takes out of a reply what two correct servers need not agree on: order, chance and the clock."""

from harness import Frame

# Servers run a round one after another, and times to live are 1000 s apart.
SLACK_SECONDS = 300

ANYTHING = Frame("?", None)


class Roughly:
    """A time, which equals any that is near."""

    def __init__(self, value, slack):
        self.value, self.slack = value, slack

    def __eq__(self, other):
        return isinstance(other, Roughly) and abs(self.value - other.value) <= self.slack

    def __repr__(self):
        return f"~{self.value}"


def _time(frame, per_second=1000):
    if frame.kind != ":" or int(frame.data) < 0:
        return frame
    return Frame(":", Roughly(int(frame.data), SLACK_SECONDS * per_second))


def _times(frame, per_second=1000):
    if not _is_aggregate(frame):
        return frame
    return Frame(frame.kind, tuple(_time(item, per_second) for item in frame.data))


def _is_aggregate(frame):
    return isinstance(frame.data, tuple)


def _shape(frame):
    if _is_aggregate(frame):
        return Frame(frame.kind, tuple(_shape(item) for item in frame.data))
    return frame if frame.data is None else Frame(frame.kind, b"...")


def _sorted(frame, width=1):
    if not _is_aggregate(frame):
        return frame
    groups = [frame.data[i:i + width] for i in range(0, len(frame.data), width)]
    return Frame(frame.kind, tuple(item for group in sorted(groups, key=repr) for item in group))


def _scan(step, frame):
    """Only a scan from the start that was told to take everything has one right answer."""
    if step.words[1 if step.name == "SCAN" else 2] != "0" or not step.has("10000"):
        return Frame(frame.kind, (ANYTHING,) * len(frame.data))
    cursor, items = frame.data
    paired = step.name in ("HSCAN", "ZSCAN") and not (step.has("NOVALUES") or step.has("NOSCORES"))
    return Frame(frame.kind, (cursor, _sorted(items, 2 if paired else 1)))


def _nearby(step, frame):
    if not _is_aggregate(frame) or step.has("ANY"):
        return _shape(frame) if _is_aggregate(frame) else frame
    return frame if step.has("ASC") or step.has("DESC") or step.has("COUNT") else _sorted(frame)


def _time_at(index, rows):
    """For rows of pending entries, which all have a time in the same place."""
    return Frame(rows.kind, tuple(
        Frame(row.kind, (*row.data[:index], _time(row.data[index]), *row.data[index + 1:]))
        for row in rows.data))


def _stream_info(frame):
    if not _is_aggregate(frame):
        return frame
    items = []
    for label, item in zip((ANYTHING, *frame.data), frame.data):
        if label.data in (b"idle", b"inactive", b"seen-time", b"active-time"):
            item = _time(item)
        elif label.data == b"radix-tree-nodes":
            item = _shape(item)
        elif label.data == b"pending" and _is_aggregate(item) and item.data:
            item = _time_at(len(item.data[0].data) - 2, item)
        items.append(_stream_info(item))
    return Frame(frame.kind, tuple(items))


def _rules():
    rules = {
        "SMEMBERS SINTER SUNION SDIFF HKEYS HVALS KEYS": lambda step, frame: _sorted(frame),
        "HGETALL": lambda step, frame: _sorted(frame, 2),
        "SPOP SRANDMEMBER HRANDFIELD ZRANDMEMBER RANDOMKEY DUMP": lambda step, frame: _shape(frame),
        "SCAN SSCAN HSCAN ZSCAN": _scan,
        "TTL EXPIRETIME OBJECT": lambda step, frame: _time(frame, per_second=1),
        "PTTL PEXPIRETIME": lambda step, frame: _time(frame),
        "HTTL HEXPIRETIME": lambda step, frame: _times(frame, per_second=1),
        "HPTTL HPEXPIRETIME": lambda step, frame: _times(frame),
        "GEOSEARCH GEORADIUS GEORADIUS_RO GEORADIUSBYMEMBER GEORADIUSBYMEMBER_RO": _nearby,
        "FUNCTION": lambda step, frame: _sorted(frame) if step.has("LIST") else frame,
        "XINFO": lambda step, frame: _stream_info(frame),
        "XPENDING": lambda step, frame: _time_at(2, frame) if len(step.words) > 3 else frame,
    }
    return {name: rule for names, rule in rules.items() for name in names.split()}


_RULES = _rules()


def canonical(step, frame):
    rule = _RULES.get(step.name)
    if rule is None or frame.kind in "-+":
        return frame
    try:
        return rule(step, frame)
    except (TypeError, ValueError, IndexError):
        return frame  # Not even the right shape, which the comparison will show.


def show(frame):
    if _is_aggregate(frame):
        return f"{frame.kind}[{' '.join(show(item) for item in frame.data)}]"
    if isinstance(frame.data, bytes):
        return frame.kind + repr(frame.data)[1:]
    return f"{frame.kind}{'-1' if frame.data is None else frame.data}"
