#!/usr/bin/python3
"""Runs the real programs under concurrent clients and random faults, and judges the history.

Three hosts (network namespaces) hold a group, or a cluster that grows and shrinks by turns. Each
round lets up to three faults overlap, repairs them, and waits until all is whole and every client
is served. A seed fixes the setup and the order of the faults, not the races. A run that fails keeps
its logs and its history.
"""

import argparse
import itertools
import random
import sys
import time
import traceback
from datetime import datetime
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "integration"))

import history  # noqa: E402
from clients import Crowd  # noqa: E402
from deployments import DEPLOYMENTS, PERSISTENCE  # noqa: E402
from faults import FAULTS, Round  # noqa: E402
from harness import Fleet  # noqa: E402
from harness.hosts import Network, enter_private_network  # noqa: E402

SKIPPED = 77  # The exit status by which test drivers know.
ERRAND_SECONDS = 0.1  # About as long as one takes undisturbed.


def deal(options, chance):
    """Yields each round's faults. Every kind comes once before any comes again."""
    shuffles = (chance.sample(options.faults, len(options.faults)) for _ in itertools.count())
    deck = itertools.islice(itertools.chain.from_iterable(shuffles), options.count)
    while hand := list(itertools.islice(deck, chance.randint(1, options.overlap))):
        yield hand


def play(round, names):
    def linger():
        # Races are close together, and timeouts are not.
        time.sleep(round.random.choice([0.05, 1, 3]) * round.random.random()
                   * round.deployment.down_after)

    faults = [FAULTS[name](round) for name in names]
    interrupter = round.random.choice(faults)
    for fault in faults:
        if fault is interrupter:
            round.deployment.begin_errand(round.log)
            time.sleep(round.random.uniform(0, ERRAND_SECONDS))
        fault.__enter__()
        linger()
    # A server that restarts needs no other, so any order will do.
    for fault in round.random.sample(faults, len(faults)):
        fault.__exit__(None, None, None)
        linger()
    round.deployment.wait_whole()
    round.deployment.finish_errand()


def storm(fleet, network, seed, options, log):
    """Returns the problems that it found."""
    chance = random.Random(seed)
    deployment = DEPLOYMENTS[options.deployment](fleet, network, chance, options)
    deployment.wait_whole()
    print(f"seed {seed}: {deployment.description}", flush=True)
    crowd = Crowd(deployment.nodes(), seed, options.clients, options.pause / 1000)
    problems = []
    try:
        with crowd:
            for number, names in enumerate(deal(options, chance), 1):
                log(f"round {number}: {' '.join(names)}")
                crowd.wait_for_answers()
                play(Round(deployment, random.Random(f"{seed} round {number}"), log), names)
            crowd.wait_for_answers()
        crowd.read_everything()
        deployment.wait_identical()
        print(f"seed {seed}: {deployment.summary()}, calls "
              + ", ".join(f"{count} {name}" for name, count in crowd.outcomes().most_common()))
    except Exception:
        problems.append(traceback.format_exc())
    verdict = history.check(crowd.history(), fleet.directory)
    print(f"seed {seed}: {verdict.text}", flush=True)
    return problems + ([] if verdict.linearizable else ["the history is not linearizable"])


def run(seed, options):
    with Fleet() as fleet, Network(fleet) as network, \
            open(fleet.directory / "faults.log", "w", buffering=1) as journal:
        def log(text):
            line = f"{datetime.now().time().isoformat('milliseconds')} {text}"
            for file in [journal] + [sys.stdout] * options.verbose:
                print(line, file=file, flush=True)

        try:
            problems = storm(fleet, network, seed, options, log)
        except Exception:
            problems = [traceback.format_exc()]
        problems += fleet.problems()
        if problems:
            kept = fleet.keep_files(f"redoubt-storm-{seed}-", options.keep)
            print(*problems, f"seed {seed} FAILED; its logs and history are in {kept}", sep="\n")
    return not problems


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("deployment", nargs="?", choices=DEPLOYMENTS, default="group")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--count", type=int, default=60, help="of faults, for each seed")
    parser.add_argument("--faults", nargs="+", choices=FAULTS, default=list(FAULTS))
    parser.add_argument("--overlap", type=int, default=3, help="the most faults in a round")
    parser.add_argument("--durability", choices=["sync", "async"], default="sync",
                        help="async is expected to fail")
    parser.add_argument("--persistence", choices=PERSISTENCE, help="by default, the seed's choice")
    parser.add_argument("--down-after", type=int, default=500, metavar="MS")
    parser.add_argument("--clients", type=int, default=6)
    parser.add_argument("--pause", type=float, default=10, metavar="MS",
                        help="between a client's pipelines")
    parser.add_argument("--keep", metavar="DIR", help="where a failed run's files go")
    parser.add_argument("--verbose", action="store_true", help="print each fault")
    options = parser.parse_args()
    history.fetch_modules()
    if not enter_private_network():
        print("skipped: this needs network namespaces (unshare), iproute2 and nftables")
        return SKIPPED
    return 0 if all([run(seed, options) for seed in options.seeds]) else 1


if __name__ == "__main__":
    sys.exit(main())
