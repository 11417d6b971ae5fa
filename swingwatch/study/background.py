"""The child process of the monitor's screening: a request on standard input, and a ranking on each line of output."""

import json
import os
import signal
import sys
import threading
import time

from swingwatch.errors import InputError
from swingwatch.grid.model import Grid
from swingwatch.stream.screening import Contingency, Screening

SHOWN = 20
PARTIAL_EVERY = 30.0


def main() -> None:
    # Ctrl-C reaches the whole process group, and the monitor ends this process itself.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    request = [sys.stdin.buffer.readline() for _ in range(2)]
    if not request[-1].endswith(b"\n"):
        return
    threading.Thread(target=_end_with_the_monitor, daemon=True).start()
    head, grid = request
    try:
        _screen(Grid.model_validate_json(grid), **json.loads(head))
    except InputError as error:
        print(f"swingwatch: the present operating point cannot be screened: {error}", file=sys.stderr)
    except BrokenPipeError:
        os._exit(0)


def _end_with_the_monitor() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(0)


def _screen(grid: Grid, t: float, run: str, clearing: float, t_op: float) -> None:
    from swingwatch.study.contingencies import Rules, Screener, ranked

    screener = Screener(grid, Rules(clearing=clearing, t_op=t_op))
    found: list[Contingency] = []

    def report() -> None:
        worst = tuple(ranked(found)[:SHOWN])
        screening = Screening(t=t, run=run, clearing=clearing, tried=len(found), contingencies=worst)
        sys.stdout.buffer.write(screening.model_dump_json().encode() + b"\n")
        sys.stdout.buffer.flush()

    reported = time.monotonic()
    for branch in screener.branches():
        found += screener.try_branches([branch])
        if time.monotonic() - reported > PARTIAL_EVERY:
            report()
            reported = time.monotonic()
    report()
