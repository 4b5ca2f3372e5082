#!/usr/bin/python3
"""The CPU time of a script that reads many JSON documents which differ only in an id."""

import statistics
from pathlib import Path

import rig

SCRIPT = """
local bytes = 0
for _, document in ipairs(redis.call('LRANGE', KEYS[1], 0, -1)) do bytes = bytes + #document end
return bytes
"""
DOCUMENT_BYTES = 170
RUNS = 9


def _document(number):
    return f'{{"class":"Mailer","id":"{number:06}","queue":"default","args":"'.ljust(
        DOCUMENT_BYTES - 2, "x") + '"}'


def _cpu_nanos(server):
    return sum(int((task / "schedstat").read_text().split()[0])
               for task in Path(f"/proc/{server.pid}/task").iterdir())


def _run(server, count):
    """In a new interpreter, which has seen none of the strings."""
    server("SCRIPT", "FLUSH", "SYNC")
    before = _cpu_nanos(server)
    assert server("EVAL", SCRIPT, 1, "jobs") == count * DOCUMENT_BYTES
    return _cpu_nanos(server) - before


def similar_strings():
    rig.print_header("Strings", "Redis, CPU ms", "Redoubt, CPU ms", "Ratio")
    for count in (20_000, 200_000):
        with rig.Fleet() as fleet:
            servers = [rig.start(fleet, name) for name in ("redis", "auto")]
            for server in servers:
                server("RPUSH", "jobs", *map(_document, range(count)))
            # The two take turns, as the machine's speed drifts.
            runs = [[_run(server, count) for server in servers] for _ in range(RUNS)]
            theirs, ours = (statistics.median(nanos) / 1e6 for nanos in zip(*runs))
            rig.print_row(f"{count:,}", f"{theirs:.1f}", f"{ours:.1f}", f"**{ours / theirs:.2f}×**")


if __name__ == "__main__":
    rig.run_parts(__doc__, similar_strings)
