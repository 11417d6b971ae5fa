"""Other people's grids with all their models, and with half of each load at constant current."""

import logging
import multiprocessing
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.forecasts import TIMES, andes_run, error, forecast, whole_forecast
from benchmarks.measuring import (
    ABSENT,
    SHARED,
    against,
    detailed_files,
    duration,
    least_times,
    markdown,
    peak_memory,
)
from swingwatch.dynamics.build import build_system
from swingwatch.dynamics.run import simulate
from swingwatch.dynamics.system import System
from swingwatch.grid.events import ClearFault, Event, Fault, SwitchBranch
from swingwatch.grid.model import Branch, Grid, LoadMix
from swingwatch.loading.lookup import load_grid
from swingwatch.stability.outlook import look_ahead
from swingwatch.study.screening import screen

FILES = {"npcc": "npcc_full.dyr", "wecc240": "wecc240.dyr", "texas2k": "texas2k.dyr"}
IMPEDANCE = (LoadMix(impedance=1),)
HALF_CURRENT = (LoadMix(impedance=0.5, current=0.5),)
CLEARING, HIGH_KV, FAULTS, SEED = 5 / 60, 230, 5, 2024
NUMBERS = 100_000
"""Between a bus and its twin in the next copy of a grid."""


def real_grid(name: str, loads: tuple[LoadMix, ...] = HALF_CURRENT) -> Grid:
    folder = SHARED / "files" / "psse"
    return load_grid(folder / f"{name}.raw", folder / FILES[name]).model_copy(update={"loads": loads})


def drawn_lines(grid: Grid, count: int) -> list[Branch]:
    kv = {bus.bus: bus.base_kv for bus in grid.buses}
    lines = [b for b in grid.branches if b.in_service and kv[b.from_bus] == kv[b.to_bus] >= HIGH_KV]
    return [lines[k] for k in np.random.default_rng(SEED).permutation(len(lines))[:count]]


def cleared_fault(line: Branch) -> tuple[Event, ...]:
    fault, end = Fault(t=TIMES[1], bus=line.from_bus, x=0.0001), TIMES[1] + CLEARING
    return fault, ClearFault(t=end, bus=line.from_bus), SwitchBranch.of(line, end)


def detailed() -> str:
    if not SHARED.is_dir():
        return ABSENT
    rows = []
    for name in ("npcc", "wecc240"):
        systems = build_system(real_grid(name, IMPEDANCE)), build_system(real_grid(name))
        found = [_one_fault(*systems, cleared_fault(line)) for line in drawn_lines(systems[0].grid, FAULTS)]
        plain, real, brief, errors = np.array(found).T
        times = (duration(seconds.mean()) for seconds in (plain, real, brief))
        misses = f"{np.median(errors):.2g}°, {errors.max():.2g}°"
        rows.append((f"`{name}`", *times, against(real.sum() / plain.sum()), misses))
    heads = (
        "Grid",
        "Impedance loads",
        "Half current",
        "Until certain",
        "Half current/impedance",
        "Median, worst error",
    )
    return markdown(heads, rows)


def _one_fault(plain: System, real: System, events: Sequence[Event]) -> tuple[float, ...]:
    def until_certain() -> None:
        real.circuit.network.cache_clear()  # type: ignore[attr-defined]
        run = simulate(real, events, np.array([events[-1].t]))
        look_ahead(real, run.stages[-1].network, run.final, TIMES[-1], brief=True)

    for system in (plain, real):
        simulate(system, events, TIMES[:2])
    miss = error(forecast(real, events), simulate(real, events, TIMES, "rk4").angles)
    return *least_times([partial(forecast, plain, events), partial(forecast, real, events), until_certain]), miss


def andes() -> str:
    if not SHARED.is_dir():
        return ABSENT
    rows, given = [], whole_forecast(SHARED / "reference" / "detailed" / "npcc-bus8-136ms" / "scenario.toml")
    for label, loads in {"Impedance": IMPEDANCE, "Half current": HALF_CURRENT}.items():
        grid = given.grid.model_copy(update={"speed_in_torque": False, "loads": loads})  # As ANDES has the torque.
        ours = partial(forecast, build_system(grid), given.events)
        ours()
        (before,) = least_times([ours])
        if not (peer := andes_run(given.model_copy(update={"grid": grid}), detailed_files("npcc"))):
            return "ANDES is not installed."
        seconds = min(before, *least_times([ours]))
        apart = error(ours(), np.column_stack([np.interp(TIMES, peer[1], angle) for angle in peer[2].T]))
        rows.append((label, duration(peer[0]), against(peer[0] / seconds), f"{apart:.2g}°"))
    return markdown(("NPCC's loads", "ANDES 2.0", "Our speed-up", "Difference"), rows)


def tied_together(grid: Grid, copies: int) -> Grid:
    """A chain, tied at three buses of the highest voltage. Twins have one voltage, so at rest no tie is loaded."""
    ties = [bus.bus for bus in sorted(grid.buses, key=lambda bus: -bus.base_kv)[:30:10]]
    shifts = range(0, copies * NUMBERS, NUMBERS)

    def repeated(field: str, *keys: str) -> list[object]:
        records = getattr(grid, field)
        return [one.model_copy(update={k: getattr(one, k) + by for k in keys}) for by in shifts for one in records]

    parts = {field: repeated(field, "bus") for field in ("buses", "machines", "inverters")}
    between = [Branch(from_bus=bus + by - NUMBERS, to_bus=bus + by, x=0.01) for by in shifts[1:] for bus in ties]
    return Grid(**dict(grid) | parts | {"branches": repeated("branches", "from_bus", "to_bus") + between})


def tied() -> str:
    if not SHARED.is_dir():
        return ABSENT
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        (_, one, small), (buses, five, large) = pool.map(_forecast_copies, (1, 5))
    row = (f"{buses:,}", against(five / one), against(large / small))
    return markdown(("Buses of five tied copies", "Forecast, against one copy", "Peak memory, against one"), [row])


def _forecast_copies(copies: int) -> tuple[int, float, float]:
    logging.disable(logging.WARNING)
    with peak_memory() as megabytes:
        single = real_grid("texas2k")
        system, events = build_system(tied_together(single, copies)), cleared_fault(drawn_lines(single, 1)[0])
        simulate(system, events, TIMES[:2])
        (seconds,) = least_times([partial(forecast, system, events)])
    return len(system.grid.buses), seconds, megabytes()


def texas() -> str:
    if not SHARED.is_dir():
        return ABSENT
    grid = real_grid("texas2k")
    build_system(grid).warm_up()
    wall, processor = time.perf_counter(), time.process_time()
    found = screen(grid, clearing=CLEARING, min_kv=HIGH_KV, clearing_times=False)
    times = duration(time.perf_counter() - wall), duration(time.process_time() - processor)
    label = f"`screen --min-kv {HIGH_KV} --no-cct`, {len(found):,} faults"
    return markdown(("On `texas2k`", "Wall clock", "Processor"), [(label, *times)])
