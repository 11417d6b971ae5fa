"""Condenses the samples into ten scans a second, so that the cost of judging does not grow with the frame rate."""

from collections import deque
from dataclasses import dataclass
from math import atan2, inf, tau

import numpy as np

from monitor.feed.sample import Sample
from swingwatch.arrays import Flags, Indices, Phasors, Reals
from swingwatch.grid.model import Grid
from swingwatch.numerics.compiled import kernel

SCAN_EVERY = 0.099
"""Seconds. It is just under a tenth, since stamps are rounded."""
FREQUENCY_WINDOW = 0.5
"""Seconds. A frequency is the median over so long, which a jump of the angle does not move."""
HOLD = 1.1
"""Seconds for which a reading stands in for missing ones. It covers a dropout, and a PMU that reports once a second."""
DEAD = 0.1
"""pu. Below it a voltage is only induced, and its angle means nothing."""
INCOHERENT = 3.0
"""Hz between the quartiles of a window's rates. A channel whose angle scatters more carries only noise."""
FARTHEST_GUESS = 2.5
"""Hz. Whole turns between two readings are guessed from the grid's frequency, taken as at most so far off nominal.
A PMU that is further off goes by its own, so that a machine which runs away is followed past half the frame rate."""


@dataclass(frozen=True, slots=True, eq=False)
class Scan:
    """Arrays follow the grid's buses, or its branch ends as `Sample.ends` numbers them. NaN is unknown."""

    t: float
    step: float
    """Seconds since the last scan, up to `HOLD`."""
    samples: list[Sample]
    """Those since the last scan."""
    voltages: Phasors
    pu: Reals
    lowest: Reals
    """The lowest pu in `samples`, and so NaN at a bus whose reading is only held."""
    hz: Reals
    """Off nominal."""
    median_hz: float
    turns: Reals
    """The angle in cycles, unwrapped."""
    currents: Phasors
    fresh_ends: Flags
    """Whether the current is from `samples`."""


def buses_of_ends(grid: Grid) -> Indices:
    """The place of each branch end's own bus. That of its far bus is at `end ^ 1`."""
    places = grid.bus_positions()
    return np.array([places[bus] for b in grid.branches for bus in (b.from_bus, b.to_bus)], np.int64)


def median_of_known(values: Reals) -> float:
    """NaN if all are. On short arrays it is several times faster than `np.nanmedian`."""
    known = np.sort(values[values == values])
    return float(known[(len(known) - 1) // 2] + known[len(known) // 2]) / 2 if len(known) else np.nan


class Scanner:
    def __init__(self, grid: Grid) -> None:
        buses, self._near = len(grid.buses), buses_of_ends(grid)
        self._voltages, self._heard = np.zeros(buses, np.complex128), np.full(buses, -inf)
        self._currents, self._metered = np.zeros(len(self._near), np.complex128), np.full(len(self._near), -inf)
        self._turns, self._hz = np.zeros(buses), np.full(buses, np.nan)
        self._lowest = np.full(buses, np.nan)
        self._rates: deque[tuple[float, Reals]] = deque()
        self._samples: list[Sample] = []
        self._guess, self._guesses, self._scanned = 0.0, np.zeros(buses), -inf

    def add(self, sample: Sample) -> Scan | None:
        t, rates = sample.t, np.full(len(self._heard), np.nan)
        state = self._voltages, self._heard, self._turns, self._lowest, rates
        _follow(float(t), sample.buses, sample.voltages, self._guesses, *state)
        self._rates.append((t, rates))
        if len(sample.ends):
            self._currents[sample.ends], self._metered[sample.ends] = sample.flows, t
        self._samples.append(sample)
        return self._scan(t) if t - self._scanned > SCAN_EVERY else None

    def _scan(self, t: float) -> Scan:
        age = t - self._heard
        age[age > HOLD] = np.nan
        pu = np.abs(self._voltages) + 0 * age
        self._hz = hz = np.where(pu > DEAD, self._frequencies(t), np.nan)
        if (middle := median_of_known(hz)) == middle:
            self._guess = min(max(middle, -FARTHEST_GUESS), FARTHEST_GUESS)
        self._guesses = np.where(np.abs(hz) > FARTHEST_GUESS, hz, self._guess)
        # A held phasor goes on turning at its own frequency.
        rates = np.where(hz == hz, hz, self._guess)
        current_age = t - self._metered
        current_age[current_age > HOLD] = np.nan
        scan = Scan(
            t=t,
            step=min(t - self._scanned, HOLD) if self._scanned > -inf else 0.0,
            samples=self._samples,
            voltages=_turned(self._voltages, rates * age),
            pu=pu,
            lowest=self._lowest,
            hz=hz,
            median_hz=middle,
            turns=self._turns + hz * age,
            currents=_turned(self._currents, rates[self._near] * current_age),
            fresh_ends=self._metered > self._scanned,
        )
        self._scanned, self._samples, self._lowest = t, [], np.full(len(pu), np.nan)
        return scan

    def _frequencies(self, t: float) -> Reals:
        """A bus with no rate in the window keeps its last frequency."""
        while self._rates[0][0] < t - FREQUENCY_WINDOW:
            self._rates.popleft()
        rates = np.array([rates for _, rates in self._rates])
        counts = (rates == rates).sum(axis=0)
        known = counts.nonzero()[0]
        rates, last, columns = np.sort(rates[:, known], axis=0), counts[known] - 1, np.arange(len(known))
        scatter = rates[last - last // 4, columns] - rates[last // 4, columns]
        middle = (rates[last // 2, columns] + rates[last - last // 2, columns]) / 2
        hz = self._hz.copy()
        hz[known] = np.where(scatter < INCOHERENT, middle, np.nan)
        return hz


@kernel
def _follow(
    t: float,
    buses: Indices,
    read: Phasors,
    guesses: Reals,
    last: Phasors,
    heard: Reals,
    turns: Reals,
    lowest: Reals,
    rates: Reals,
) -> None:
    """Takes the voltages that are `read` into the arrays by bus. `rates` get the Hz since each bus's last reading."""
    for k, bus in enumerate(buses):
        size, step, product = abs(read[k]), min(t - heard[bus], 2 * HOLD), read[k] * last[bus].conjugate()
        turned = atan2(product.imag, product.real) / tau
        turned += np.rint(guesses[bus] * step - turned)
        if step <= HOLD and min(size, abs(last[bus])) > DEAD:
            rates[bus] = turned / step
        turns[bus] += turned
        lowest[bus], last[bus], heard[bus] = np.fmin(lowest[bus], size), read[k], t


def _turned(phasors: Phasors, cycles: Reals) -> Phasors:
    """NaN where `cycles` is. Most readings are of this very instant, and need no turning."""
    turned = phasors + 0 * cycles
    if len(held := (np.abs(cycles) > 0).nonzero()[0]):
        turned[held] *= np.exp(1j * tau * cycles[held])
    return turned
