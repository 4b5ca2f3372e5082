"""From tests/integration:  python3 -m differential list set --seed 7 --count 20000"""

import argparse
import sys

from harness import Fleet

from .comparison import FLAVORS, Comparison, encoding_options, start_peers
from .families import FAMILIES
from .generator import ROUND_LENGTH, make_round
from .known_differences import NEWER_DIFFERENCES
from .newer_families import NEWER_FAMILIES, NEWER_FLAVORS

COMPARED_NEWER = [name for name, newer in NEWER_FAMILIES.items() if newer.peers]


def parse_arguments():
    parser = argparse.ArgumentParser(prog="differential", description=__doc__)
    parser.add_argument("families", nargs="+", choices=["all", "newer", *FAMILIES, *COMPARED_NEWER])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=4000, help="commands for each family")
    parser.add_argument("--show", type=int, default=5, help="mismatches to show for each family")
    parser.add_argument("--skip-unknown", action="store_true", help="pass over missing commands")
    parser.add_argument("--subject", choices=FLAVORS, help="test a peer in Redoubt's place")
    return parser.parse_args()


def start_comparisons(fleet, arguments, flavor=None):
    """With Redis 7.2's three relatives, or with the one newer peer that `flavor` names."""
    comparisons = []
    for small in (False, True):
        options = encoding_options(small, arguments.subject)
        subject = (fleet.peer(arguments.subject, env={"LC_ALL": "C"}, hz=500, **options)
                   if arguments.subject else fleet.node(**options))
        peers = start_peers(fleet, small, [flavor] if flavor else FLAVORS)
        known = {"differences": NEWER_DIFFERENCES[flavor]} if flavor else {}
        comparisons += [(f"RESP{protocol}, {'small' if small else 'default'} thresholds",
                         Comparison(subject, peers, protocol, arguments.skip_unknown, **known))
                        for protocol in (2, 3)]
    return comparisons


def run_family(family, comparisons, arguments):
    """Returns how many rounds failed, and shows one mismatch for each command."""
    failed, shown = 0, set()
    rounds = -(-arguments.count // ROUND_LENGTH)
    for number in range(rounds):
        setting, comparison = comparisons[number % len(comparisons)]
        steps = make_round(family, arguments.seed, number)
        try:
            mismatch = comparison.first_mismatch(steps)
        except OSError:
            print(f"A server failed in round {number} ({setting}):", *steps, sep="\n    ")
            raise
        failed += mismatch is not None
        if mismatch and mismatch.step.name not in shown and len(shown) < arguments.show:
            shown.add(mismatch.step.name)
            print(f"{family}, round {number} ({setting}):\n{comparison.shrink(mismatch)}\n")
    print(f"{family}: {failed} of {rounds} rounds differ", flush=True)
    return failed


def run_all(fleet, arguments):
    named = arguments.families
    failed = 0
    for flavor in (None, *NEWER_FLAVORS):
        if flavor:
            families = [name for name in COMPARED_NEWER if flavor in NEWER_FAMILIES[name].peers
                        and (name in named or "newer" in named)]
        else:
            families = [name for name in FAMILIES if name in named or "all" in named]
        if families:
            print(f"Against {flavor or ', '.join(FLAVORS)}:")
            comparisons = start_comparisons(fleet, arguments, flavor)
            failed += sum(run_family(family, comparisons, arguments) for family in families)
    return failed


def main():
    arguments = parse_arguments()
    with Fleet() as fleet:
        try:
            return int(run_all(fleet, arguments) > 0)
        finally:
            for process in (process for process in fleet.processes if process.problems()):
                print(*process.problems(), process.log()[-3000:], sep="\n")


if __name__ == "__main__":
    sys.exit(main())
