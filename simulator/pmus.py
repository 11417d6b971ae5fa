"""True phasors in, frames out, with what instrument transformers, noise and the way to the concentrator do to them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from simulator.placement import measured_buses
from simulator.settings import PmuSettings
from swingwatch.arrays import Indices, Phasors, Reals
from swingwatch.grid.model import Grid
from swingwatch.grid.network import Network
from swingwatch.grid.routine import Dropout
from swingwatch.messages.feed import Frame, branch_ends

DROPOUT_SECONDS = 0.3
"""How long a dropout lasts on average."""


@dataclass(frozen=True, eq=False)
class _Unit:
    """What one frame holds. `voltages` and `currents` are places among the channels."""

    name: str
    buses: tuple[int, ...]
    branches: tuple[str, ...]
    voltages: Indices
    currents: Indices


class Pmus:
    """The channels are each measured bus's voltage, and then the currents into their branches."""

    def __init__(self, grid: Grid, settings: PmuSettings, run: str, gaps: Sequence[Dropout] = ()) -> None:
        buses, positions = measured_buses(grid, settings), grid.bus_positions()
        self._settings, self._run = settings, run
        self._positions = np.array([positions[bus] for bus in buses])

        number = {bus: k for k, bus in enumerate(buses)}
        bus_at = [bus for branch in grid.branches for bus in (branch.from_bus, branch.to_bus)]
        ends = {name: end for name, end in branch_ends(grid).items() if settings.currents and bus_at[end] in number}
        self._ends = np.array(list(ends.values()), dtype=np.int64)
        self._end_buses = np.array([positions[bus] for bus in bus_at], dtype=np.int64).reshape(-1, 2)[self._ends // 2]
        self._home = np.array([*range(len(buses)), *(number[bus_at[end]] for end in ends.values())])
        """By channel, the measured bus that it belongs to."""

        self._errors = [(np.random.default_rng(settings.seed), len(buses)), (settings.random("currents"), len(ends))]
        ratio, phase = np.hstack([random.uniform(-1, 1, (2, count)) for random, count in self._errors])
        self._gains = (1 + settings.ratio_error * ratio) * np.exp(1j * np.radians(settings.phase_error) * phase)
        self._dropouts, self._out = settings.random("dropouts"), np.zeros(len(buses), dtype=bool)
        self._gaps = [(gap, np.array([gap.bus in (None, bus) for bus in buses])) for gap in gaps]

        self._units, names = [], list(ends)
        for count, share in enumerate(np.array_split(np.arange(len(buses)), settings.pmus), 1):
            own = np.flatnonzero(np.isin(self._home[len(buses) :], share))
            name = f"pmu{count}" if settings.pmus > 1 else "pmu"
            unit = _Unit(name, tuple(buses[k] for k in share), tuple(names[k] for k in own), share, own + len(buses))
            self._units.append(unit)

    def true_phasors(self, network: Network, voltages: Phasors) -> Phasors:
        """By channel, from the voltages at all buses."""
        rows = network.stamps[self._ends // 2, self._ends % 2]
        return np.concatenate([voltages[self._positions], (rows * voltages[self._end_buses]).sum(axis=1)])

    def frames(self, t: float, phasors: Phasors) -> Iterator[Frame]:
        """Call it once for each instant, in order."""
        settings = self._settings
        real, imaginary = np.hstack([random.normal(0, settings.noise, (2, count)) for random, count in self._errors])
        read = self._gains * phasors + real + 1j * imaginary
        size = _quantised(np.abs(read), settings.resolution).round(7)
        angle = _quantised(np.angle(read, deg=True), math.degrees(settings.resolution)).round(6)
        if settings.dropouts:
            self._drop_out()
        out = np.logical_or.reduce([self._out, *(silent for gap, silent in self._gaps if gap.t <= t < gap.until)])
        if out.any():
            size, angle = (np.where(out[self._home], np.array(None), values) for values in (size, angle))
        for unit in self._units:
            yield Frame(
                t=t,
                run=self._run,
                pmu=unit.name,
                buses=unit.buses,
                vm=size[unit.voltages].tolist(),
                va=angle[unit.voltages].tolist(),
                branches=unit.branches,
                im=size[unit.currents].tolist(),
                ia=angle[unit.currents].tolist(),
            )

    def _drop_out(self) -> None:
        """Each bus is a Markov chain of two states, heard and not."""
        share, returns = self._settings.dropouts, 1 / (DROPOUT_SECONDS * self._settings.rate)
        self._out ^= self._dropouts.random(len(self._out)) < returns * np.where(self._out, 1, share / (1 - share))


def _quantised(values: Reals, step: float) -> Reals:
    # A step too small to show in a frame's digits could overflow the quotient.
    return step * np.round(values / step) if step > 1e-9 else values
