"""What must hold of the calls that Porcupine does not judge. Each check yields what is wrong.

    push, pop, list   add a job, wait for one, and give "JOBS DONE | JOBS WAITING" at the very end
    lock, peek        give the lock's holder; a lock call that finds none becomes the holder
    glance            reads a list wherever a sentinel points, which may be a replica by then
"""

import bisect
import collections
import itertools

from shapes import Lock

KINDS = {"push", "pop", "list", "lock", "peek", "glance"}
MILLISECOND = 1_000_000
# A server's clock is the wall clock, in whole milliseconds, and ours is not.
CLOCK_SLACK = 20 * MILLISECOND


def _answered(calls, *kinds):
    return [call for call in calls if call.kind in kinds and call.outcome == "ok"]


def _out_of_order(calls):
    """They are in the order in which they took effect, which must not contradict the clock."""
    latest = None
    for call in calls:
        if latest and call.outcome == "ok" and call.ended < latest.began:
            yield f"{call} ended before {latest} began, but took effect after it"
        latest = max(latest or call, call, key=lambda each: each.began)


def _check_queue(calls):
    pushes = {call.token: call for call in calls
              if call.kind == "push" and call.outcome != "refused"}
    pops = {}
    for pop in (call for call in _answered(calls, "pop") if call.saw):
        if pops.setdefault(pop.saw, pop) is not pop:
            yield f"{pop} got the same job as {pops[pop.saw]}"
        if pop.saw not in pushes or pop.ended < pushes[pop.saw].began:
            yield f"{pop} got a job that nobody had pushed"
    for listing in _answered(calls, "list"):
        done, waiting = (part.split() for part in listing.saw.split("|"))
        counts = collections.Counter(done + waiting)
        yield from (f"job {job} is there {count} times" for job, count in counts.items()
                    if count != (job in pushes))
        yield from (f"{push} is lost" for push in _answered(calls, "push")
                    if push.token not in counts)
        yield from (f"{pops[job]} is undone" for job in pops.keys() - set(done))
        unanswered = sum(call.kind == "pop" and call.outcome == "unknown" for call in calls)
        if len(set(done) - pops.keys()) > unanswered:
            yield f"jobs were popped for nobody, among {set(done) - pops.keys()}"
        yield from _out_of_order(pushes[job] for job in counts if job in pushes)
        yield from _out_of_order(pops[job] for job in done if job in pops)


def _check_lock(calls):
    looks = _answered(calls, "lock", "peek")
    if not looks:
        return
    lifetime = Lock.milliseconds(looks[0].key) * MILLISECOND
    starts = [look.began for look in looks]
    sightings = collections.defaultdict(list)
    for look in looks:
        sightings[look.saw].append(look)
    claims = {call.token: call for call in calls
              if call.kind == "lock" and call.outcome != "refused" and not call.saw}
    yield from (f"{seen[0]} saw a holder that never got the lock"
                for holder, seen in sightings.items() if holder and holder not in claims)
    for one, other in itertools.pairwise(_answered(claims.values(), "lock")):
        if max(one.ended, other.ended) < one.began + lifetime - CLOCK_SLACK:
            yield f"{one} and {other} both hold the lock"

    for holder, claim in claims.items():
        proofs = sightings.get(holder, []) + _answered([claim], "lock")
        if not proofs:
            continue
        held_from = min(proof.ended for proof in proofs)
        last = max(proofs, key=lambda proof: proof.began)
        if last.began > held_from + lifetime + CLOCK_SLACK:
            yield f"{last} saw a lock that should have expired"
        held_until = max(last.began, claim.began + lifetime - CLOCK_SLACK)
        meanwhile = looks[bisect.bisect(starts, held_from):bisect.bisect(starts, held_until)]
        yield from (f"{look} missed the lock of {claim}, which had not expired or came back"
                    for look in meanwhile if look.ended < held_until and look.saw != holder)


def _check_landmark(calls):
    appends = _answered(calls, "append")
    for glance in _answered(calls, "glance"):
        seen = set(glance.saw.split())
        yield from (f"{glance} lacks {append}" for append in appends
                    if append.ended < glance.began and append.token not in seen)


def violations(calls):
    by_key = collections.defaultdict(list)
    for call in sorted(calls, key=lambda call: call.began):
        by_key[call.key].append(call)
    for calls_on_key in by_key.values():
        for check in (_check_queue, _check_lock, _check_landmark):
            yield from check(calls_on_key)
