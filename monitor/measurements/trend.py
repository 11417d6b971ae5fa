"""The mean of each second over the last minute, and whether voltage and frequency have settled."""

from collections import deque
from dataclasses import dataclass
from math import inf

import numpy as np

from monitor.measurements.stations import Stations
from monitor.measurements.validation import ValidatedScan
from swingwatch.arrays import Reals
from swingwatch.messages.measurements import Quantity

KEPT = 40
"""Seconds."""
LONGEST_GAP = 5.0
"""Seconds without a scan after which the trend starts again."""
RECENT, DRIFT_SPAN = 4, 20
"""Seconds over which a quick movement and a slow drift are measured."""
SETTLED_AFTER = 6
"""Seconds without either, after which a quantity has settled. A swing near the threshold then does not flicker."""
MOVED_PU, DRIFTED_PU, JUMPED_PU = 0.015, 0.01, 0.04
"""More than a tap step within `RECENT`; a steady drift over `DRIFT_SPAN`; and one scan against the last second."""
MOVED_HZ, DRIFTED_HZ, JUMPED_HZ = 0.04, 0.08, 0.04
"""The same of the grid's frequency. Ordinary changes of load move it by less."""


@dataclass(frozen=True, slots=True, eq=False)
class SecondMean:
    pu: Reals
    power: Reals
    """Active, in pu, into each branch end."""
    hz: Reals
    """The median over the PMUs, as an array of one."""
    disturbed: bool


class SecondMeans:
    def __init__(self) -> None:
        self.seconds: deque[SecondMean] = deque(maxlen=KEPT)
        self._scans: list[ValidatedScan] = []
        self._closed_at = -inf

    def add(self, seen: ValidatedScan) -> bool:
        """Whether a second has been completed."""
        if seen.t - (self._scans[-1].t if self._scans else self._closed_at) > LONGEST_GAP:
            self.seconds.clear()
            self._scans, self._closed_at = [], seen.t
        self._scans.append(seen)
        if seen.t - self._closed_at < 0.95:
            return False
        scans, self._scans, self._closed_at = self._scans, [], seen.t
        self.seconds.append(
            SecondMean(
                mean_of_known([one.pu for one in scans]),
                mean_of_known([one.power.real for one in scans]),
                mean_of_known([np.array([one.scan.median_hz]) for one in scans]),
                any(one.disturbed for one in scans),
            )
        )
        return True


class Settling:
    """Says in a sentence which of voltage and frequency is still moving."""

    def __init__(self, nominal: float, stations: Stations) -> None:
        self._nominal, self._stations = nominal, stations
        self._voltages: deque[tuple[int, str] | None] = deque(maxlen=SETTLED_AFTER)
        self._frequencies: deque[tuple[int, str] | None] = deque(maxlen=SETTLED_AFTER)
        self._last: SecondMean | None = None

    def review(self, trend: SecondMeans) -> None:
        seconds = list(trend.seconds)[-DRIFT_SPAN - 1 :]
        self._last = seconds[-1]
        self._voltages.append(_movement(np.array([second.pu for second in seconds]), MOVED_PU, DRIFTED_PU))
        self._frequencies.append(_movement(np.array([second.hz for second in seconds]), MOVED_HZ, DRIFTED_HZ))

    def moving(self, seen: ValidatedScan) -> dict[Quantity, str]:
        voltage, frequency = (next(filter(None, reversed(each)), None) for each in (self._voltages, self._frequencies))
        hz = seen.scan.median_hz
        if self._last and not voltage and (jumped := np.abs(seen.pu - self._last.pu) > JUMPED_PU).any():
            voltage = int(jumped.argmax()), "moving"
        if self._last and not frequency and abs(hz - self._last.hz[0]) > JUMPED_HZ:
            frequency = 0, "moving"
        moving: dict[Quantity, str] = {}
        if voltage:
            place, verb = voltage
            now = f", at {self._stations.voltage(place, seen.pu[place])}" if seen.pu[place] > 0 else ""
            moving["voltage"] = f"The voltage at {self._stations.name(place)} is still {verb}{now}"
        if frequency:
            moving["frequency"] = f"Frequency is still {frequency[1]}, at {self._nominal + hz:.2f} Hz"
        return moving


def mean_of_known(rows: list[Reals]) -> Reals:
    """Of each column; NaN where it has no value."""
    table = np.array(rows)
    known = table == table
    counts = known.sum(axis=0)
    means: Reals = np.where(known, table, 0).sum(axis=0) / np.where(counts > 0, counts, np.nan)
    return means


def _movement(means: Reals, moved: float, drifted: float) -> tuple[int, str] | None:
    """The column that moves most, and how. `means` has a row for each second."""
    if len(means) > DRIFT_SPAN:
        first, second = means[DRIFT_SPAN // 2] - means[0], means[-1] - means[DRIFT_SPAN // 2]
        # Both halves must share in it, or one tap step would count for all of the span.
        steady = (first * second > 0) & (np.minimum(np.abs(first), np.abs(second)) > drifted / 3)
        drifts = np.where(steady, first + second, 0)
        if abs(drifts[worst := int(np.abs(drifts).argmax())]) > drifted:
            return worst, "rising" if drifts[worst] > 0 else "falling"
    ranges = np.fmax(np.fmax.reduce(means[-RECENT:]) - np.fmin.reduce(means[-RECENT:]), 0)
    return (int(ranges.argmax()), "moving") if ranges.max() > moved else None
