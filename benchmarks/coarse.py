"""The coarse solution of a large grid beside the full one: its time, its error, and its verdicts near the limit."""

import argparse
import logging
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.forecasts import TIMES, error, forecast
from benchmarks.measuring import ABSENT, SHARED, duration, markdown
from benchmarks.real_grids import CLEARING, cleared_fault, drawn_lines, real_grid
from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.run import simulate
from swingwatch.dynamics.system import System
from swingwatch.grid.events import ClearFault, Fault, SwitchBranch
from swingwatch.grid.model import Branch
from swingwatch.stability.outlook import look_ahead

LONGEST_FAULT = 0.6
"""Seconds. A fault that the grid survives for longer is left out."""
MARGIN, RESOLUTION = 0.03, 0.01
"""Shares of the critical clearing time: where the verdicts are compared, and how closely it is found."""


def forecasts(faults: int = 20) -> str:
    """Of `texas2k`. The errors are against `rk4`, and the last row's against the full solution."""
    if not SHARED.is_dir():
        return ABSENT
    full = build_system(real_grid("texas2k"))
    full.warm_up()
    systems = {"Full": full, "Coarse": full.coarsened()}
    found: dict[str, list[tuple[float, float]]] = {label: [] for label in systems}
    apart = []
    for events in map(cleared_fault, drawn_lines(full.grid, faults)):
        truth = simulate(full, events, TIMES, "rk4").angles
        angles = {}
        for label, system in systems.items():
            start = time.process_time()
            angles[label] = forecast(system, events)
            found[label].append((time.process_time() - start, error(angles[label], truth)))
        apart.append(error(angles["Coarse"], angles["Full"]))
    rows = []
    for label, results in found.items():
        seconds, errors = np.array(results).T
        rows.append((label, duration(seconds.mean()), f"{np.median(errors):.2g}°", f"{errors.max():.2g}°"))
    rows.append(("Coarse against full", "", f"{np.median(apart):.2g}°", f"{max(apart):.2g}°"))
    return markdown((f"`texas2k`, {faults} faults", "Forecast", "Median error", "Worst error"), rows)


def verdicts(faults: int = 100) -> str:
    """The monitor's look-ahead, which is coarse and stops once it is certain, against the full solution to its end.

    Both judge a clearing just before the former's critical time, and one just after it.
    """
    if not SHARED.is_dir():
        return ABSENT
    rows = []
    for name in ("wecc240", "texas2k"):
        full, pairs = build_system(real_grid(name)), list[tuple[bool, bool]]()
        for line in drawn_lines(full.grid, len(full.grid.branches)):
            coarse = partial(_holds, full.coarsened(), line, brief=True)
            if len(pairs) < 2 * faults and (critical := _critical_time(coarse)):
                for lasting in (critical * (1 - MARGIN), critical * (1 + MARGIN)):
                    pairs.append((coarse(lasting), _holds(full, line, lasting, brief=False)))
                    if pairs[-1][0] != pairs[-1][1]:
                        true = _critical_time(partial(_holds, full, line, brief=False)) or np.nan
                        print(f"{name}, {line.name}: they differ at {lasting:.4f} s; in full the limit is {true:.4f} s")
        same, calmer = sum(one == other for one, other in pairs), pairs.count((True, False))
        rows.append((f"`{name}`", len(pairs) // 2, f"{same} of {len(pairs)}", calmer))
    return markdown(("Grid", "Faults", "The same verdict", "The coarse one is calmer"), rows)


def _holds(system: System, line: Branch, lasting: float, *, brief: bool) -> bool:
    bus = line.from_bus
    events = Fault(t=0, bus=bus, x=0.0001), ClearFault(t=lasting, bus=bus), SwitchBranch.of(line, lasting)
    run = simulate(system, events, np.array([lasting]), stop_at_loss=True)
    if run.loss_t is not None:
        return False
    return look_ahead(system, run.stages[-1].network, run.final, TIMES[-1], brief=brief).loss_after is None


def _critical_time(holds: Callable[[float], bool]) -> float | None:
    early, late = CLEARING / 2, LONGEST_FAULT
    if holds(late) or not holds(early):
        return None
    while late > early * (1 + RESOLUTION):
        middle = float(np.sqrt(early * late))
        early, late = (middle, late) if holds(middle) else (early, middle)
    return (early + late) / 2


if __name__ == "__main__":
    tables = {"forecasts": forecasts, "verdicts": verdicts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--faults", type=int, default=20)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    print(tables[arguments.table](arguments.faults))
