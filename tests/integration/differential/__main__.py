"""From tests/integration:  python3 -m differential list set --seed 7 --count 20000"""

import argparse
import sys

from harness import Fleet

from .comparison import FLAVORS, Comparison, encoding_options, start_peers
from .families import FAMILIES
from .generator import ROUND_LENGTH, make_round


def parse_arguments():
    parser = argparse.ArgumentParser(prog="differential", description=__doc__)
    parser.add_argument("families", nargs="+", choices=["all", *FAMILIES])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=4000, help="commands for each family")
    parser.add_argument("--show", type=int, default=5, help="mismatches to show for each family")
    parser.add_argument("--skip-unknown", action="store_true", help="pass over missing commands")
    parser.add_argument("--subject", choices=FLAVORS, help="test a peer in Redoubt's place")
    return parser.parse_args()


def start_comparisons(fleet, arguments):
    comparisons = []
    for small in (False, True):
        options = encoding_options(small, arguments.subject)
        subject = (fleet.peer(arguments.subject, env={"LC_ALL": "C"}, hz=500, **options)
                   if arguments.subject else fleet.node(**options))
        peers = start_peers(fleet, small)
        comparisons += [(f"RESP{protocol}, {'small' if small else 'default'} thresholds",
                         Comparison(subject, peers, protocol, arguments.skip_unknown))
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


def main():
    arguments = parse_arguments()
    families = FAMILIES if "all" in arguments.families else arguments.families
    with Fleet() as fleet:
        try:
            comparisons = start_comparisons(fleet, arguments)
            return int(sum(run_family(family, comparisons, arguments) for family in families) > 0)
        finally:
            for process in (process for process in fleet.processes if process.problems()):
                print(*process.problems(), process.log()[-3000:], sep="\n")


if __name__ == "__main__":
    sys.exit(main())
