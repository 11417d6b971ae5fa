"""Whether transfer limits and remedies hold when applied, and how long they take: `python -m benchmarks.security`."""

import argparse
import logging
import os
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from benchmarks.line_faults import files_grid
from benchmarks.measuring import SHARED, duration, markdown
from swingwatch import assess, screen
from swingwatch.grid.scenario import Scenario
from swingwatch.messages.screening import Shift
from swingwatch.study.contingencies import Rules
from swingwatch.study.dispatch import redispatched
from swingwatch.study.screening import SecurityStudy

CORRIDORS = {
    "ieee39": {"Out of G38": "26-28,26-29", "Out of 19": "16-19", "Out of 21 and 24": "16-21,16-24"},
    "npcc": {
        "Out of Maine": "20-17,20-19",
        "Edic to the east": "43-37,44-40",
        "New York to New England": "37-29,73-35",
    },
}
UNDER, OVER = 10, 20
"""MW."""
WATCHED = 30.0


def _processor_time():
    return sum(os.times()[:4])


def speed(name, workers):
    """The screening with its critical times, and then three limits. Compiled code is loaded beforehand."""
    grid = files_grid(name)
    with SecurityStudy(grid, Rules(), workers=1) as study:
        next(one for one in study.results() if one.fault_bus is not None)
    wall, processor = time.perf_counter(), _processor_time()
    with SecurityStudy(grid, Rules(), workers=workers) as study:
        screened = study.screen()
        screening = time.perf_counter() - wall
        _limits(study, name, screened)
    times = screening, time.perf_counter() - wall, _processor_time() - processor
    heads = ("Contingencies", "Workers", "Screening", "With three limits", "Processor time")
    return markdown(heads, [(len(screened), workers, *map(duration, times))])


def _limits(study, name, screened):
    return [study.limit(key, study.transfer(ends.split(",")), screened) for key, ends in CORRIDORS[name].items()]


def limits(name, workers):
    """Each limit's redispatch is scaled to a flow on either side of it, and that grid is screened afresh."""
    grid = files_grid(name)
    with SecurityStudy(grid, Rules(), workers=workers) as study:
        found = _limits(study, name, study.screen(clearing_times=False))

    def failing(limit, beyond):
        share = 1 + np.sign(limit.flow_mw) * beyond / (limit.limit_mw - limit.flow_mw)
        moves = [Shift(machine=shift.machine, mw=share * shift.mw) for shift in limit.redispatch]
        again = screen(redispatched(grid, moves), clearing_times=False, workers=workers)
        return len({one.name for one in again if one.failed} - set(limit.set_aside))

    rows = [
        (one.name, one.flow_mw, one.limit_mw, one.binding or one.limited_by, len(one.set_aside))
        + ((failing(one, -UNDER), failing(one, OVER)) if one.redispatch else ("", ""))
        for one in found
    ]
    heads = ("Corridor", "Flow", "Limit", "Set by", "Set aside", f"Fail {UNDER} MW under", f"Fail {OVER} MW over")
    return markdown(heads, rows)


def remedies(name, workers):
    """Each remedy is applied, and its contingency goes through `assess`. The combined one is screened afresh."""
    grid = files_grid(name)
    with SecurityStudy(grid, Rules(cap=0.15), workers=workers) as study:
        found, combined, _ = study.with_remedies(study.screen())

    def holds(one, remedy):
        return not assess(
            Scenario(grid=redispatched(grid, remedy.redispatch), duration=WATCHED, events=one.events)
        ).violations

    failing, cured = {one.name for one in found if one.failed}, [one for one in found if one.remedy]
    again = screen(redispatched(grid, combined.redispatch), clearing_times=False, workers=workers)
    row = (
        len(failing),
        len(cured),
        sum(holds(one, one.remedy) for one in cured),
        sum(holds(one, combined) for one in cured),
    )
    heads = (
        "Fail",
        "With a remedy",
        f"Hold for {WATCHED:g} s with it",
        "Hold with the combined one",
        "Others newly failing",
    )
    return markdown(heads, [(*row, len({one.name for one in again if one.failed} - failing))])


def main():
    tables = {"speed": speed, "limits": limits, "remedies": remedies}
    grids = [*CORRIDORS][: None if SHARED.is_dir() else 1]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=tables, action="append")
    parser.add_argument("--grid", choices=grids, action="append")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    for table in options.only or tables:
        for name in options.grid or grids:
            print(f"## {table}: {name}\n\n{tables[table](name, options.workers)}\n", flush=True)


if __name__ == "__main__":
    main()
