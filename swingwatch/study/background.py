"""The child process of the monitor's screening: a request on standard input, and a ranking on each line of output."""

import json
import sys
import time
from pathlib import Path

from swingwatch.errors import InputError
from swingwatch.grid.model import Grid
from swingwatch.messages.screening import Contingency, Screening
from swingwatch.processes import serve_request

SHOWN = 20
PARTIAL_EVERY = 30.0


def main() -> None:
    serve_request(_answer)


def _answer(request: bytes) -> None:
    head, grid = request.splitlines()
    try:
        _screen(Grid.model_validate_json(grid), **json.loads(head))
    except InputError as error:
        print(f"swingwatch: the present operating point cannot be screened: {error}", file=sys.stderr)


def _screen(grid: Grid, t: float, run: str, clearing: float, t_op: float, listed: str | None) -> None:
    from swingwatch.formats.grid.contingency_list import read_contingencies
    from swingwatch.study.contingencies import Rules, Screener, ranked
    from swingwatch.study.redispatch import Dispatcher

    own = read_contingencies(Path(listed), grid) if listed else ()
    screener = Screener(grid, Rules(clearing=clearing, t_op=t_op, listed=own))
    branches = screener.branches()
    found: list[Contingency] = []

    def report(complete: bool = False) -> None:
        counts = {"tried": len(found), "total": screener.count(branches), "lost": sum(one.lost for one in found)}
        worst = tuple(found[:SHOWN])
        screening = Screening(t=t, run=run, clearing=clearing, contingencies=worst, complete=complete, **counts)
        sys.stdout.buffer.write(screening.model_dump_json().encode() + b"\n")
        sys.stdout.buffer.flush()

    def cure(place: int) -> None:
        remedy = Dispatcher(screener, found).remedy(found[place])
        found[place] = found[place].model_copy(update={"remedy": remedy})

    reported, sought = time.monotonic(), None
    for branch in branches:
        found = ranked(found + screener.try_branches([branch]), clearing)
        if time.monotonic() - reported > PARTIAL_EVERY:
            report()
            # A large grid takes long, so the worst so far gets a remedy meanwhile.
            if found[0].lost and found[0] is not sought:
                cure(0)
                sought = found[0]
                report()
            reported = time.monotonic()
    for place, one in enumerate(found[:SHOWN]):
        if one.lost:
            report()
            cure(place)
    report(complete=True)
