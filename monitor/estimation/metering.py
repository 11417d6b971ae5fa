"""What metered currents say directly: which branches carry nothing, and what each unit sends out."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from monitor.estimation.model import Model
from swingwatch.arrays import Flags, Indices, Phasors, Reals
from swingwatch.grid.events import Event, SwitchBranch, TripMachine
from swingwatch.grid.model import BASE_MVA, Inverter, Machine
from swingwatch.grid.topology import Topology

NO_CURRENT = 0.01
"""pu. Less is an instrument's noise."""
PLAIN_CURRENT = 0.2
"""pu. More cannot be an instrument's error."""
AGREEMENT = 0.015
"""pu by which a voltage may differ from the one that a branch's other end implies: two instruments' errors."""
NO_LOAD = 1.0
"""MVA. A bus with less load is taken to have none."""


class UnitOutlet(NamedTuple):
    """A branch that is the only way out for some units, with no load behind it."""

    units: tuple[Machine | Inverter, ...]
    buses: tuple[int, ...]
    """The places of the buses behind it."""
    side: int
    """The end that faces the grid: 0 for the from end, 1 for the to end."""


@lru_cache(2)
def outlets(model: Model) -> dict[int, UnitOutlet]:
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
            found[last] = UnitOutlet(tuple(unit for place in behind for unit in units.get(place, ())), behind, side)
            bus = int(ends[last, side])
    return found


def unwatched_outlets(model: Model, channels: Indices) -> dict[int, UnitOutlet]:
    """Those with no PMU behind them, whose opening therefore looks the same as a trip of their units."""
    heard = set(model.channels.bus[channels].tolist())
    return {branch: outlet for branch, outlet in outlets(model).items() if heard.isdisjoint(outlet.buses)}


def metered_currents(model: Model, channels: Indices, values: Phasors) -> Reals:
    """[branch, end]: each current's magnitude, or NaN where it is not read."""
    currents = np.full(model.channels.count, np.nan)
    currents[channels] = np.abs(values)
    return currents[model.channels.flows].reshape(-1, 2)


def metered_outputs(
    model: Model, topology: Topology, channels: Indices, values: Phasors
) -> Iterator[tuple[list[int], float]]:
    """The places of running machines that share a meter, and the MW that they give together."""
    every, places = model.channels, model.system.circuit.machine_positions
    read = np.full(every.count, np.nan, np.complex128)
    read[channels] = values
    mw = (read[every.bus] * read.conj()).real * BASE_MVA
    found: dict[tuple[int, ...], float] = {
        (k,): mw[every.machines][k] for k in np.flatnonzero(~np.isnan(mw[every.machines])).tolist()
    }
    for branch, outlet in outlets(model).items():
        running = [unit.name for unit in outlet.units if unit.name not in topology.tripped]
        ends = mw[every.flows][2 * branch + np.array([outlet.side, 1 - outlet.side])] * (-1, 1)
        if running and places.keys() >= set(running) and not np.isnan(ends).all():
            found.setdefault(tuple(places[name] for name in running), ends[~np.isnan(ends)][-1])
    for group, output in found.items():
        if model.grid.machines[group[0]].name not in topology.tripped:
            yield list(group), float(output)


def corroborated(model: Model, topology: Topology, channels: Indices, values: Phasors) -> Flags:
    """By channel: the two voltages and the current of each branch on which they agree with one another."""
    every, stamps = model.channels, model.network(topology).stamps
    read = np.full(every.count, np.nan, np.complex128)
    read[channels] = values
    off = np.abs(read[every.flows].reshape(-1, 2) - every.flowing(stamps, read[every.voltages]))
    agree = off < AGREEMENT * np.abs(stamps[:, 0, 1, None])
    found = np.zeros(every.count, bool)
    found[every.flows], found[every.ends[agree.any(axis=1)]] = agree.ravel(), True
    found[every.flows] &= (off < PLAIN_CURRENT).ravel()
    return found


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
