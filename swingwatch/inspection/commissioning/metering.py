"""The phasors that a feed holds, each as a linear function of the bus voltages."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from swingwatch.inspection.commissioning.snapshot import steady_phasors
from swingwatch.inspection.commissioning.solved_case import Outlet, SolvedCase
from swingwatch.messages.feed import Frame

MOST_INSTANTS = 300
VOLTAGE_ERROR = 0.005
"""pu. A voltage transformer of a usual class, with its PMU."""
CURRENT_ERROR, CURRENT_FLOOR = 0.02, 0.02
"""Of a current transformer and its branch's data: a share of the reading, and pu."""


@dataclass(frozen=True)
class Meter:
    """One channel. Its bus is a position in the grid."""

    bus: int
    outlet: Outlet | None
    """None for a voltage."""
    reading: complex
    """Steady, in pu, or NaN."""
    measures: str = ""
    """`bus 7`, `branch 7-8:1` or `machine 2:1`."""
    unsteadiness: float = 0
    """The range of its magnitude over the recording, in pu."""

    @property
    def error(self) -> float:
        return VOLTAGE_ERROR if self.outlet is None else CURRENT_ERROR * abs(self.reading) + CURRENT_FLOOR


def read_meters(frames: Iterable[Frame], case: SolvedCase) -> list[Meter]:
    """From the first `MOST_INSTANTS`. A flagged frame gives no readings, and what the grid lacks is passed over."""
    numbers = [bus.bus for bus in case.grid.buses]
    sites: dict[str, tuple[int, Outlet | None]] = {f"bus {number}": (bus, None) for bus, number in enumerate(numbers)}
    for outlet in (outlet for own in case.outlets.values() for outlet in own):
        sites[case.name_of(outlet).casefold()] = outlet.bus, outlet
    series: dict[tuple[str, str], dict[float, complex]] = defaultdict(dict)
    instants = set()
    for frame in frames:
        instants.add(t := round(frame.t, 3))
        if len(instants) > MOST_INSTANTS:
            break
        for measures, size, degrees in (each for each in _readings(frame) if each[0].casefold() in sites):
            own = series[frame.pmu, measures]
            if size is not None and degrees is not None and abs(size) + abs(degrees) < 1e12 and not frame.flags:
                own[t] = cmath.rect(size, math.radians(degrees))
    voltages = [k for k, (_, measures) in enumerate(series) if measures.startswith("bus")]
    steady = steady_phasors(list(series.values()), voltages).tolist()
    return [
        Meter(*sites[measures.casefold()], reading, measures, float(np.ptp(np.abs(list(own.values()) or [0]))))
        for ((_, measures), own), reading in zip(series.items(), steady, strict=True)
    ]


def measurement_matrix(sites: Sequence[tuple[int, Outlet | None]], buses: int) -> "sparse.csr_array[np.complex128]":
    """A row for each voltage at a bus, or current into a branch. That of a machine's current is empty."""
    matrix = sparse.lil_array((len(sites), buses), dtype=np.complex128)
    for row, (bus, outlet) in enumerate(sites):
        if outlet is None:
            matrix[row, bus] = 1
        elif outlet.far is not None:
            matrix[row, bus], matrix[row, outlet.far] = outlet.own, outlet.mutual
    return sparse.csr_array(matrix)


def _readings(frame: Frame) -> Iterator[tuple[str, float | None, float | None]]:
    yield from zip((f"bus {bus}" for bus in frame.buses), frame.vm, frame.va, strict=True)
    yield from zip((f"branch {name}" for name in frame.branches), frame.im, frame.ia, strict=True)
    yield from ((f"machine {current.machine}", current.magnitude, current.angle) for current in frame.currents)
