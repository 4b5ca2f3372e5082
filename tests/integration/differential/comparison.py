"""Compares a server with Redis 7.2, as three of its relatives remember it.

Debian packages no 7.2. But 7.2 came from 7.0, and Redis 8.0 and Valkey 8.1 came from 7.2 by
separate roads, so a reply that two of the three give is 7.2's. If all differ, any one is accepted.
The exceptions are in known_differences.py. Given a single peer, it compares with that one.
"""

from typing import NamedTuple

from harness import Frame

from .canonical import canonical, show
from .generator import Step, step
from .known_differences import DIFFERENCES, excuse
from .session import EPILOGUE, SMALL_ENCODINGS, SMALL_ENCODINGS_SINCE_7_2, Session

FLAVORS = ("redis7", "redis", "valkey")


class Mismatch(NamedTuple):
    history: list
    step: Step
    ours: Frame
    theirs: dict

    def __str__(self):
        answers = {"redoubt": self.ours, **self.theirs}
        return "\n".join([*(f"    {each}" for each in self.history), f"  > {self.step}",
                          *(f"  {who:8}{show(reply)[:1500]}" for who, reply in answers.items())])


def encoding_options(small, flavor=None):
    thresholds = {**SMALL_ENCODINGS, **({} if flavor == "redis7" else SMALL_ENCODINGS_SINCE_7_2)}
    return thresholds if small else {}


def start_peers(fleet, small, flavors=FLAVORS):
    # A high `hz` ends blocked commands' timeouts sooner; SORT ALPHA follows the locale.
    return {flavor: fleet.peer(flavor, hz=500, env={"LC_ALL": "C"},
                               **encoding_options(small, flavor)) for flavor in flavors}


def _following(each, reply):
    """Makes a peer follow the subject's own choice: (steps before, the step, steps after)."""
    if each.name == "XADD" and each.has("*") and reply.kind == "$" and reply.data:
        at = each.words.index("*")
        return [], step(*each.words[:at], reply.data.decode(), *each.words[at + 1:]), []
    if each.name == "SPOP" and reply.kind in "$*~" and reply.data:
        key = each.words[1]
        members = [reply] if reply.kind == "$" else reply.data
        taken = [member.data.decode("latin-1") for member in members]
        return ([step("COPY", key, "scratch")], step("SPOP", "scratch", *each.words[2:]),
                [step("DEL", "scratch"), step("SREM", key, *taken)])
    return [], each, []


def _acceptable(replies):
    return [reply for reply in replies if replies.count(reply) > 1] or replies


def _still_in_step(voters, votes):
    """A peer that alone refused a command, or alone ran it, may have other data from then on."""
    failed = {flavor: votes[flavor].kind == "-" for flavor in voters}
    return [flavor for flavor in voters if failed[flavor] in _acceptable(list(failed.values()))]


class Comparison:
    def __init__(self, subject, peers, protocol, skip_unknown=False, differences=DIFFERENCES,
                 inline=False):
        self._subject = Session(subject, protocol, inline)
        self._peers = {flavor: Session(peer, protocol) for flavor, peer in peers.items()}
        self._skip_unknown = skip_unknown
        self._differences = differences

    def first_mismatch(self, steps):
        """Runs `steps` everywhere from empty, then compares the data that they left."""
        self._subject.reset()
        steps = [*steps, *EPILOGUE]
        ours = list(zip(steps, self._subject.run(steps)))
        inspection = self._subject.inspection()
        ours += zip(inspection, self._subject.run(inspection))
        if self._skip_unknown:
            ours = [pair for pair in ours if not _is_unknown(pair[1])]
        theirs = self._ask_peers(ours)
        voters = list(theirs)
        for index, (each, reply) in enumerate(ours):
            raw = {flavor: replies[index] for flavor, replies in theirs.items()}
            if all(reply == frame for frame in raw.values()):
                continue
            reply = canonical(each, reply)
            votes = {flavor: canonical(each, frame) for flavor, frame in raw.items()}
            voters = _still_in_step(voters, votes)
            if reply in _acceptable([votes[flavor] for flavor in voters]):
                continue
            difference = excuse(self._differences, each, reply, votes)
            if difference is None:
                return Mismatch([pair[0] for pair in ours[:index]], each, reply, votes)
            if difference.changes_data:
                break
        return None

    def _ask_peers(self, ours):
        script, positions = [], []
        for each, reply in ours:
            before, main, after = _following(each, reply)
            positions.append(len(script) + len(before))
            script += [*before, main, *after]
        theirs = {}
        for flavor, peer in self._peers.items():
            peer.reset()
            replies = peer.run(script)
            theirs[flavor] = [replies[position] for position in positions]
        return theirs

    def shrink(self, mismatch):
        """Drops the steps that the mismatch does not need."""
        size = len(mismatch.history)
        while size > 0:
            start = 0
            while start < len(mismatch.history):
                shorter = mismatch.history[:start] + mismatch.history[start + size:]
                found = self.first_mismatch([*shorter, mismatch.step])
                if found and found.step == mismatch.step and len(found.history) <= len(shorter):
                    mismatch = found
                else:
                    start += size
            size //= 2
        return mismatch


def _is_unknown(reply):
    return reply.kind == "-" and reply.data.startswith(b"ERR unknown command")
