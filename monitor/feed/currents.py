"""The currents of an instant that can be believed. One that is missing or wild is only left out."""

import logging
from collections.abc import Collection, Iterable, Sequence
from itertools import chain
from math import cos, radians, sin

import numpy as np

from swingwatch.arrays import Indices, Phasors, Reals
from swingwatch.grid.model import Grid
from swingwatch.messages.feed import Frame, branch_ends
from swingwatch.numerics.compiled import kernel

log = logging.getLogger(__name__)

HIGHEST_CURRENT = 1e4
"""pu, which is 1 pu across a bolted fault."""
MAX_REMEMBERED = 1_000_000
"""Names of branches, over all the kinds of frame."""


def joined(readings: Iterable[tuple[float | None, ...]]) -> Reals:
    """NaN for None."""
    return np.fromiter(chain.from_iterable(readings), float)


@kernel
def _read(ends: Indices, sizes: Reals, degrees: Reals, flows: Phasors) -> None:
    """Each of the `flows`, by end, gets its first good reading."""
    for k in range(len(ends) - 1, -1, -1):
        size, angle = sizes[k], degrees[k] if sizes[k] else 0.0  # An open line has no angle to report.
        if ends[k] >= 0 and 0 <= size < HIGHEST_CURRENT and abs(angle) < 1e12:
            flows[ends[k]] = complex(size * cos(radians(angle)), size * sin(radians(angle)))


class Currents:
    """`frozen` holds the places of the buses whose voltage is frozen, since that PMU's currents are as stale."""

    def __init__(self, grid: Grid) -> None:
        places = grid.bus_positions()
        self._machines = {machine.name: (k, places[machine.bus]) for k, machine in enumerate(grid.machines)}
        self._ends = branch_ends(grid)
        self._buses = np.array([places[bus] for b in grid.branches for bus in (b.from_bus, b.to_bus)], np.int64)
        self._layouts: dict[tuple[str, ...], Indices] = {(): np.empty(0, np.int64)}
        self._remembered = 0
        self._warned = False

    def warm_up(self) -> None:
        _read(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0, np.complex128))

    def of_machines(self, frames: Sequence[Frame], frozen: Collection[int]) -> tuple[Indices, Phasors]:
        found: dict[int, complex] = {}
        for current in chain.from_iterable(frame.currents for frame in frames):
            place, bus = self._machines.get(current.machine, (None, None))
            size, angle = current.magnitude, current.angle if current.magnitude else 0.0
            if place is None or size is None or angle is None or bus in frozen:
                continue
            if 0 <= size < HIGHEST_CURRENT and abs(angle) < 1e12:
                found.setdefault(place, size * np.exp(1j * np.radians(angle)))
        places = sorted(found)
        return np.array(places, np.int64), np.array([found[place] for place in places], np.complex128)

    def of_branches(self, frames: Sequence[Frame], frozen: Collection[int]) -> tuple[Indices, Phasors]:
        ends = np.concatenate([self._layout(()), *(self._layout(frame.branches) for frame in frames)])
        if not (len(ends) and len(self._buses)):
            return ends[:0], np.empty(0, np.complex128)
        if frozen:
            ends[(ends >= 0) & np.isin(self._buses[ends], list(frozen))] = -1
        sizes, angles = joined(frame.im for frame in frames), joined(frame.ia for frame in frames)
        flows = np.full(len(self._buses), np.nan, np.complex128)
        _read(ends, sizes, angles, flows)
        ends = (flows == flows).nonzero()[0]
        return ends, flows[ends]

    def _layout(self, names: tuple[str, ...]) -> Indices:
        if (layout := self._layouts.get(names)) is None:
            self._remembered += len(names)
            if self._remembered > MAX_REMEMBERED:
                self._layouts, self._remembered = {}, len(names)
            layout = self._layouts[names] = np.array([self._ends.get(name.upper(), -1) for name in names], np.int64)
            if (layout < 0).any() and not self._warned:
                self._warned = True
                log.warning("the grid has no branch %r; the currents of all such are left out", names[layout.argmin()])
        return layout
