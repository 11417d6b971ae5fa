"""A pole slip as the PMUs alone show it, for when the model is too wrong to follow."""

import numpy as np

from monitor.signals import Sample
from swingwatch.arrays import Indices, Reals

# Below this voltage in pu, or over a gap of this many seconds, an angle's change means nothing.
FAINTEST = 0.15
LONGEST_GAP = 0.25


class SlipWatch:
    def __init__(self, buses: int) -> None:
        self._phase = np.zeros(buses)
        self._last = np.zeros(buses, np.complex128)
        self._seen = np.full(buses, -np.inf)

    def reset(self) -> None:
        self._phase[:] = 0

    def observe(self, sample: Sample) -> None:
        clear = np.abs(sample.voltages) > FAINTEST
        buses, voltages = sample.buses[clear], sample.voltages[clear]
        followed = sample.t - self._seen[buses] < LONGEST_GAP
        turned = voltages[followed] * self._last[buses[followed]].conj()
        # Against the common turn, so that a bus that drops out for a while keeps its place among the others.
        common = np.exp(1j * np.angle(turned.sum()))
        self._phase[buses[followed]] += np.angle(turned / common)
        self._last *= common
        self._last[buses], self._seen[buses] = voltages, sample.t

    def slipped(self, buses: Indices, islands: Indices) -> Indices:
        """Places in `buses` of those that have parted from the rest of their island by more than a full turn."""
        phase = self._phase[buses]
        if len(phase) and np.ptp(phase) > 2 * np.pi:
            for island in np.unique(islands[islands >= 0]):
                within = np.flatnonzero(islands == island)
                if np.ptp(phase[within]) > 2 * np.pi:
                    return within[np.abs(phase[within] - np.median(phase[within])) > np.pi]
        return np.empty(0, np.int64)


def rewrapped(angle: Reals, rest: Reals, islands: Indices) -> Reals:
    """`angle` less the whole turns that lie between rotors of one island."""
    angle = angle.copy()
    for island in np.unique(islands[islands >= 0]):
        own = islands == island
        swing = (angle - rest)[own]
        angle[own] -= 2 * np.pi * np.round((swing - np.sort(swing)[len(swing) // 2]) / (2 * np.pi))
    return angle
