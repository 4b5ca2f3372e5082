#!/usr/bin/python3
"""Runs the real programs under concurrent clients and random faults, and judges the history.

Three hosts (network namespaces) hold a group, or a cluster that grows and shrinks by turns. Each
round lets up to three faults overlap, or has one ordeal to itself. It repairs them, and waits until
all is whole and every client is served. A seed fixes the setup and the order of the faults, not the
races. A run that fails keeps its logs and its history.
"""

import argparse
import itertools
import math
import random
import sys
import time
import traceback
from datetime import datetime
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "integration"))

import history  # noqa: E402
from crowd import Crowd  # noqa: E402
from deployments import DEPLOYMENTS, PERSISTENCE  # noqa: E402
from faults import FAULTS  # noqa: E402
from harness import Fleet  # noqa: E402
from harness.hosts import NEEDS, Network, enter_private_network  # noqa: E402
from ordeals import ORDEALS  # noqa: E402
from rounds import Round  # noqa: E402

KINDS = [*FAULTS, *ORDEALS]
SKIPPED = 77  # The exit status by which test drivers know.
ERRAND_SECONDS = 0.1  # About as long as one takes undisturbed.


def deal(options, chance):
    """Yields each round's faults. Every kind comes once before any comes again."""
    shuffles = (chance.sample(options.faults, len(options.faults)) for _ in itertools.count())
    hand, size = [], chance.randint(1, options.overlap)
    for name in itertools.islice(itertools.chain.from_iterable(shuffles), options.count):
        if name in ORDEALS:
            yield [name]
            continue
        hand.append(name)
        if len(hand) == size:
            yield hand
            hand, size = [], chance.randint(1, options.overlap)
    if hand:
        yield hand


def play(round, names):
    if names[0] in ORDEALS:
        ORDEALS[names[0]](round)
        round.deployment.wait_whole(forgetting=True)
        return
    faults = [FAULTS[name](round) for name in names]
    interrupter = round.random.choice(faults)
    for fault in faults:
        if fault is interrupter:
            round.deployment.begin_errand(round.log)
            time.sleep(round.random.uniform(0, ERRAND_SECONDS))
        fault.__enter__()
        round.linger()
    # A server that restarts needs no other, so any order will do.
    for fault in round.random.sample(faults, len(faults)):
        fault.__exit__(None, None, None)
        round.linger()
    round.deployment.wait_whole()
    round.deployment.finish_errand()


def storm(fleet, network, kind, seed, options, log):
    """Returns the problems that it found."""
    chance = random.Random(seed)
    deployment = DEPLOYMENTS[kind](fleet, network, chance, options)
    deployment.wait_whole()
    print(f"seed {seed}: {kind}, {deployment.description}", flush=True)
    crowd = Crowd(deployment, seed, options.clients, options.pause / 1000)
    problems = []
    try:
        with crowd:
            for number, names in enumerate(deal(options, chance), 1):
                log(f"round {number}: {' '.join(names)}")
                crowd.wait_for_answers()
                crowd.set_landmarks()
                play(Round(deployment, crowd, random.Random(f"{seed} round {number}"), log), names)
                if time.monotonic() > options.deadline:
                    break
            crowd.wait_for_answers()
        crowd.read_everything()
        deployment.wait_identical()
        print(f"seed {seed}: {deployment.summary()}, calls {crowd.summary()}")
    except Exception:
        problems.append(traceback.format_exc())
    if deployment.hides_faults and (noticed := crowd.noticed()):
        problems.append(f"{len(noticed)} calls noticed a fault, the first being {noticed[0]}")
    verdict = history.check(crowd.history(), fleet.directory)
    print(f"seed {seed}: {verdict.text}", flush=True)
    return problems + ([] if verdict.sound else ["the history breaks a promise"])


def run(kind, seed, options):
    with Fleet() as fleet, Network(fleet) as network, \
            open(fleet.directory / "faults.log", "w", buffering=1) as journal:
        def log(text):
            line = f"{datetime.now().time().isoformat('milliseconds')} {text}"
            for file in [journal] + [sys.stdout] * options.verbose:
                print(line, file=file, flush=True)

        try:
            problems = storm(fleet, network, kind, seed, options, log)
        except Exception:
            problems = [traceback.format_exc()]
        problems += fleet.problems()
        if problems:
            kept = fleet.keep_files(f"redoubt-storm-{seed}-", options.keep)
            print(*problems, f"seed {seed} FAILED; its logs and history are in {kept}", sep="\n")
    return not problems


def schedule(options):
    """Yields the kind of deployment and the seed for each run."""
    kinds = ["group", "cluster"] if options.deployment == "both" else [options.deployment]
    further = itertools.count(max(options.seeds) + 1) if options.minutes else ()
    for seed, kind in zip(itertools.chain(options.seeds, further), itertools.cycle(kinds)):
        if time.monotonic() > options.deadline:
            return
        yield kind, seed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("deployment", nargs="?", choices=[*DEPLOYMENTS, "both"], default="group",
                        help="both takes a group and a cluster by turns")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--minutes", type=float, help="go on with further seeds for so long")
    parser.add_argument("--count", type=int, default=60, help="of faults, for each seed")
    parser.add_argument("--faults", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--overlap", type=int, default=3, help="the most faults in a round")
    parser.add_argument("--durability", choices=["sync", "async"], default="sync",
                        help="async is expected to fail")
    parser.add_argument("--persistence", choices=PERSISTENCE, help="by default, the seed's choice")
    parser.add_argument("--down-after", type=int, default=500, metavar="MS")
    parser.add_argument("--clients", type=int, default=6, help="the plain ones")
    parser.add_argument("--pause", type=float, default=10, metavar="MS",
                        help="between a client's pipelines")
    parser.add_argument("--keep", metavar="DIR", help="where a failed run's files go")
    parser.add_argument("--verbose", action="store_true", help="print each fault")
    options = parser.parse_args()
    history.fetch_modules()
    if not enter_private_network():
        print(f"skipped: {NEEDS}")
        return SKIPPED
    options.deadline = time.monotonic() + 60 * (options.minutes or math.inf)
    passed = {seed: run(kind, seed, options) for kind, seed in schedule(options)}
    failed = [seed for seed in passed if not passed[seed]]
    print(f"{len(passed)} seeds, of which failed: {' '.join(map(str, failed)) or 'none'}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
