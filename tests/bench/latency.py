#!/usr/bin/python3
"""Latency in an open loop: every server is offered the same rate, and a request's wait counts from
when it was due. Each figure is the median of the rounds, for which the servers take turns."""

import argparse
import statistics
import time

import rig
from rig import GET, MILLION, SET, STRINGS

# Redoubt doubles its table at 655,360 keys, and the peers at 917,504 or 1,048,576.
BELOW_OUR_DOUBLING, BELOW_PEERS_DOUBLING = 650_000, 910_000
DOUBLING_KEYS = 200_000


def steady(server, offer):
    rig.fill(server, STRINGS, MILLION)
    return offer(f"{GET};{SET}")


def rehashing(server, offer):
    ours = "redoubt_version" in server.info("server")
    rig.fill(server, STRINGS, BELOW_OUR_DOUBLING if ours else BELOW_PEERS_DOUBLING)
    return offer("SET new:{next} val:{any}", DOUBLING_KEYS, seconds=600)


def expiring(server, offer):
    rig.fill(server, STRINGS, MILLION)
    deadline = time.time() + 5
    rig.fill(server, f"SET old:{{next}} val:{{any}} PXAT {deadline * 1000:.0f}", MILLION)
    assert time.time() < deadline, "the keys expired before they were all there"
    time.sleep(deadline - time.time())
    return offer(f"{GET};{SET}")


def saving(server, offer):
    rig.fill(server, STRINGS, MILLION)
    # Once a second, so that the load meets forks too.
    server("CONFIG", "SET", "save", "1 1")
    return offer(f"{GET};{SET}")


SITUATIONS = {"Steady": steady, "The table doubles": rehashing, "A million keys expire": expiring,
              "Snapshots are written": saving}


def measure(name, situation, options):
    with rig.Fleet() as fleet:
        server = rig.start(fleet, name)

        def offer(pattern, keys=MILLION, seconds=options.seconds):
            return rig.load(server, pattern, keys, seconds, 1, rate=options.rate)

        return situation(server, offer)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", default="", help="part of a situation's name")
    parser.add_argument("--rate", type=int, default=40_000)
    parser.add_argument("--seconds", type=float, default=3)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--backends", nargs="+", default=["uring", "epoll"])
    options = parser.parse_args()
    names = (*rig.PEERS, *options.backends)
    rig.print_header("p50 / p99, µs", *map(rig.title, names))
    for label, situation in SITUATIONS.items():
        if options.only not in label:
            continue
        rounds = [[measure(name, situation, options) for name in names]
                  for _ in range(options.rounds)]
        rig.print_row(label, *(
            " / ".join(f"{statistics.median(report[key] for report in reports):,.0f}"
                       for key in ("p50_us", "p99_us")) for reports in zip(*rounds)))


if __name__ == "__main__":
    main()
