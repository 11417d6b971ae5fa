"""What stands in for the pipeline when there is no grid model: frequency, its rate, and the angles between PMUs."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from math import inf, tau
from statistics import median

import numpy as np

from monitor.feed.sample import Sample
from monitor.signals import Condition
from swingwatch.arrays import Reals
from swingwatch.errors import InputError
from swingwatch.grid.model import MAX_BUSES, Bus, Grid
from swingwatch.grid.topology import Topology
from swingwatch.grid.unmodelled import nominal_frequency, unmodelled_grid
from swingwatch.messages.base import Message, StabilityType
from swingwatch.messages.feed import Change, Frame
from swingwatch.messages.measurements import Measured
from swingwatch.messages.verdicts import Assessment, GridState

NO_MODEL = (
    "There is no grid model, so only frequency, angles, data quality and oscillations are watched. A model (--case) "
    "would add the rotors' angles, faults and trips by name, and the forecast of a loss of synchronism"
)
EVERY = 0.099
WINDOW = 0.5
"""Seconds. A frequency is the median over so long, which a jump of the angle does not move."""
DEAD = 0.1
"""pu. Below it an angle means nothing."""


class Unmodelled:
    type: StabilityType = "unknown"
    suspects_a_loss = False

    def __init__(self, grid: Grid, run: str) -> None:
        self.grid, self._run = grid, run
        self._voltages = np.zeros(len(grid.buses), np.complex128)
        self._heard = np.full(len(grid.buses), -inf)
        self._rates: deque[tuple[float, Reals]] = deque(maxlen=256)
        self._past: deque[tuple[float, float]] = deque(maxlen=6)
        self._offsets: list[float] = []
        self._sent = -inf
        self._reason = ""

    def frequencies(self) -> list[float]:
        """The one furthest off nominal, in Hz."""
        return self._offsets

    def warm_up(self) -> None:
        """It has no compiled code."""

    def observe(self, sample: Sample) -> Iterator[Message | Condition]:
        t, live = sample.t, np.abs(sample.voltages) > DEAD
        buses, voltages = sample.buses[live], sample.voltages[live]
        steps, rates = t - self._heard[buses], np.full(len(self._heard), np.nan)
        turns = np.angle(voltages * self._voltages[buses].conj()) / tau
        rates[buses] = np.where(steps <= 2 * WINDOW, turns / steps, np.nan)
        self._voltages[buses], self._heard[buses] = voltages, t
        self._rates.append((t, rates))
        if not self._reason:
            # No verdict will come to end an alarm that the journal kept. If it still holds, it is seen again at once.
            yield Condition(t, "frequency", False)
        yield from self._say(t, NO_MODEL)
        if np.isinf(steps).any():
            heard = tuple(self.grid.buses[k].bus for k in np.flatnonzero(np.isfinite(self._heard)))
            yield GridState(t=t, run=self._run, topology=Topology(), pmu_buses=heard)
        if t - self._sent > EVERY:
            yield from self._measure(t)

    def announce(self, change: Change) -> Iterator[Message]:
        raise InputError("an event needs a grid model")

    def finish(self, result: object) -> Iterator[Message]:
        """It asks for no jobs."""
        yield from ()

    def blind(self, t: float, reason: str) -> Iterator[Message]:
        self._offsets = []
        return self._say(t, reason)

    def rebase(self, grid: Grid) -> Iterator[Message]:
        raise InputError("a snapshot needs a grid model")

    def _say(self, t: float, reason: str) -> Iterator[Message]:
        if reason != self._reason:
            self._reason = reason
            yield Assessment(t=t, run=self._run, id=f"data@{t:.3f}", trigger="data", type="unknown", reason=reason)

    def _measure(self, t: float) -> Iterator[Measured]:
        while self._rates[0][0] < t - WINDOW:
            self._rates.popleft()
        rates = np.sort([rates for _, rates in self._rates], axis=0)
        counts = np.isfinite(rates).sum(axis=0)
        if not len(known := np.flatnonzero(counts)):
            return
        offsets = (rates[(counts[known] - 1) // 2, known] + rates[counts[known] // 2, known]) / 2
        self._sent, self._offsets = t, [float(offsets[np.abs(offsets).argmax()])]
        self._past.append((t, middle := float(np.median(offsets))))
        then, before = self._past[0]
        present = self._voltages[known] * np.exp(1j * tau * offsets * (t - self._heard[known]))
        angles = np.full(len(counts), None)
        angles[known] = np.angle(present * present[0].conjugate(), deg=True).round(3)
        yield Measured(
            t=t,
            run=self._run,
            frequency_hz=round(self.grid.frequency_hz + middle, 4),
            rocof=round((middle - before) / (t - then), 4) if 0.9 * WINDOW < t - then < 4 * WINDOW else None,
            angles=angles.tolist(),
        )


def grid_of_frames(frames: Sequence[Frame]) -> Grid | None:
    """For frames whose source names no grid. None if they hold no bus."""
    numbers = sorted({bus for frame in frames for bus in frame.buses if 0 <= bus < 2**31})[: MAX_BUSES // 2]
    names = sorted({name for frame in frames for name in frame.branches})[: MAX_BUSES // 4]
    ends = (re.fullmatch(r"(\d{1,9})-(\d{1,9}):(\S{1,32})", name) for name in names)
    currents = [(int(end[1]), int(end[2]), end[3]) for end in ends if end and int(end[1]) != int(end[2])]
    steps = np.diff(np.unique([frame.t for frame in frames]))
    if not (numbers and len(steps)):
        return None
    return unmodelled_grid("PMUs", nominal_frequency(1 / median(steps)), [Bus(bus=bus) for bus in numbers], currents)
