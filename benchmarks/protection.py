"""What relays and induction motors cost a ten-second forecast. Run it with `python -m benchmarks.protection`."""

import logging
from functools import partial

import numpy as np

from benchmarks.measuring import SHARED, against, detailed_files, duration, least_times, markdown
from swingwatch.dynamics.build import build_system
from swingwatch.grid.model import Grid, LoadMix, StaticShares
from swingwatch.grid.relays import BusCondition, LoadAction, Relay
from swingwatch.grid.topology import Topology
from swingwatch.loading.lookup import load_grid
from swingwatch.stability.outlook import look_ahead

HEADS = ("Grid", "The solver alone", "Look-ahead, no relays", "Three stages at every load", "30% motors")
MOTORS = LoadMix(motor=0.3, current=0.7, reactive=StaticShares(impedance=1))


def with_shedding(grid: Grid) -> Grid:
    relays = tuple(
        Relay(
            name=f"{hertz} Hz at bus {bus.bus}",
            when=(BusCondition(kind="frequency", bus=bus.bus, below=hertz),),
            pickup=0.1,
            delay=0.08,
            actions=(LoadAction(bus=bus.bus, share=0.1),),
        )
        for bus in grid.buses
        for hertz in (59.3, 59.0, 58.7)
        if bus.load_mw > 0
    )
    return grid.model_copy(update={"relays": relays})


def row(grid: Grid, bus: int) -> list[str]:
    """The forecast starts as a fault of 50 ms at `bus` is cleared."""
    works = []
    for variant in (grid, with_shedding(grid), grid.model_copy(update={"loads": (MOTORS,)})):
        system = build_system(variant, quiet=True)
        state = system.advance(system.network(Topology(faults=((bus, 0, 0.01),))), system.rest, 0.05)
        if not works:
            works.append(partial(system.solve, system.network(), state, np.arange(201) / 20, stop_at_loss=True))
        works.append(partial(look_ahead, system, system.network(), state, 10))
    alone, *others = least_times(works)
    return [grid.name, duration(alone), *(against(seconds / alone) for seconds in others)]


def protection() -> str:
    rows = [row(load_grid("ieee39"), 16), row(load_grid("two-area"), 8)]
    if SHARED.is_dir():
        rows.append(row(load_grid(*detailed_files("npcc")), 30))
    return markdown(HEADS, rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print(protection())
