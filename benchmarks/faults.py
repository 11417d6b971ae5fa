"""Kills a monitor, the standby, the broker or the notifier, or fills the disk, in one late-cleared fault after another.

It needs Linux and Mosquitto, and ends with status 1 if a critical alarm was lost or raised twice.
"""

import argparse
import logging
import statistics
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.measuring import duration, markdown
from tests.services.fault_rounds import FAILURES, FaultRounds


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    parser.add_argument("--rounds", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0, help="that of the first round")
    parser.add_argument("--minutes", type=float, default=float("inf"), help="begin no round after so long")
    options = parser.parse_args()
    logging.getLogger("swingwatch").setLevel(logging.ERROR)
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as folder, FaultRounds(Path(folder)) as rounds:
        tally = rounds.tally
        for seed in range(options.seed, options.seed + options.rounds):
            if time.monotonic() - began > 60 * options.minutes:
                break
            known = len(tally.problems)
            rounds.play(seed)
            for problem in tally.problems[known:]:
                print(problem, file=sys.stderr, flush=True)
    print(markdown(["Failure", "Rounds"], [(failure, tally.rounds[failure]) for failure in FAILURES]))
    print(f"\n{len(tally.problems)} of {tally.rounds.total()} rounds failed, in {duration(time.monotonic() - began)}.")
    print(f"A notifier that was killed sent {tally.resent} notices a second time.")
    if tally.takeovers:
        median, longest = statistics.median(tally.takeovers), max(tally.takeovers)
        print(f"A takeover took {duration(median)} at the median, and {duration(longest)} at most.")
    sys.exit(bool(tally.problems))


if __name__ == "__main__":
    main()
