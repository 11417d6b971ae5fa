"""What metered currents say directly: which branches carry nothing, and what each unit sends out."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from monitor.estimation.model import Model
from swingwatch.arrays import Indices, Phasors, Reals
from swingwatch.grid.events import Event, SwitchBranch, TripMachine
from swingwatch.grid.model import Inverter, Machine
from swingwatch.grid.topology import Topology

NO_CURRENT = 0.01
"""pu. Less is an instrument's noise."""
PLAIN_CURRENT = 0.2
"""pu. More cannot be an instrument's error."""
NO_LOAD = 1.0
"""MVA. A bus with less load is taken to have none."""


class Outlet(NamedTuple):
    """A branch that is the only way out for some units, with no load behind it."""

    units: tuple[Machine | Inverter, ...]
    buses: tuple[int, ...]
    """The places of the buses behind it."""
    side: int
    """The end that faces the grid: 0 for the from end, 1 for the to end."""


@lru_cache(2)
def outlets(model: Model) -> dict[int, Outlet]:
    """By the branch's place."""
    grid, ends = model.grid, model.channels.ends
    places, units = grid.bus_positions(), dict[int, tuple[Machine | Inverter, ...]]()
    every: tuple[Machine | Inverter, ...] = (*grid.machines, *grid.inverters)
    for unit in every:
        units[places[unit.bus]] = (*units.get(places[unit.bus], ()), unit)
    attached: list[list[int]] = [[] for _ in grid.buses]
    for branch, pair in enumerate(ends.tolist()):
        for bus in pair:
            attached[bus].append(branch)
    found = {}
    for bus in units:
        behind, last = tuple[int, ...](), None
        while len(onward := [branch for branch in attached[bus] if branch != last]) == 1:
            if abs(complex(grid.buses[bus].load_mw, grid.buses[bus].load_mvar)) > NO_LOAD:
                break
            behind, last, side = (*behind, bus), onward[0], int(ends[onward[0], 0] == bus)
            found[last] = Outlet(tuple(unit for place in behind for unit in units.get(place, ())), behind, side)
            bus = int(ends[last, side])
    return found


def unwatched_outlets(model: Model, channels: Indices) -> dict[int, Outlet]:
    """Those with no PMU behind them, whose opening therefore looks the same as a trip of their units."""
    heard = set(model.channels.bus[channels].tolist())
    return {branch: outlet for branch, outlet in outlets(model).items() if heard.isdisjoint(outlet.buses)}


def metered_currents(model: Model, channels: Indices, values: Phasors) -> Reals:
    """[branch, end]: each current's magnitude, or NaN where it is not read."""
    currents = np.full(model.channels.count, np.nan)
    currents[channels] = np.abs(values)
    return currents[model.channels.flows].reshape(-1, 2)


def openings(model: Model, topology: Topology, branches: Indices, channels: Indices, t: float) -> tuple[Event, ...]:
    """The events that leave these branches with no current. On an unwatched outlet that is a trip of its units."""
    events: list[Event] = []
    unwatched = unwatched_outlets(model, channels)
    for branch in branches.tolist():
        if outlet := unwatched.get(branch):
            running = (unit for unit in outlet.units if unit.name not in topology.tripped)
            events += (TripMachine(t=t, bus=unit.bus, id=unit.id) for unit in running)
        else:
            events.append(SwitchBranch.of(model.grid.branches[branch], t))
    return tuple(dict.fromkeys(events))
