"""Channels that repeat one value when they should not.

A repeat alone proves nothing: a noiseless or coarsely quantised feed at rest repeats, and so does the zero of a dead
or faulted bus. It takes one of two kinds of evidence: the channel's own noise has stopped, or most others have moved.
"""

import numpy as np
from numpy.typing import NDArray

from swingwatch.arrays import Flags, Indices, Phasors
from swingwatch.numerics.compiled import kernel

DEAD = 0.05
"""pu. Below it a voltage may well be constant."""
QUANTUM = 3e-4
"""pu. A smaller step may be the flicker of a last digit."""
MOVED = 0.05
"""pu that the median channel travels, noise included, while one stands still."""
LIVELY = 0.1
"""A channel that repeats in fewer of its frames than this has noise."""

_CHANNEL = np.dtype([("last", "c16"), ("repeats", "i8"), ("habit", "f8"), ("travel", "f8")])


class FrozenChannels:
    def __init__(self) -> None:
        self._channels = np.zeros(0, _CHANNEL)
        self._travel = 0.0

    def grow(self, count: int) -> None:
        fresh = np.array([(np.nan, 0, 1, 0)] * (count - len(self._channels)), _CHANNEL)
        self._channels = np.concatenate([self._channels, fresh])

    def check(self, channels: Indices, voltages: Phasors, stiff: Flags) -> Flags:
        """Which of these readings are frozen. `stiff` marks those at an infinite bus, which need never move."""
        steps = np.abs(voltages - self._channels["last"][channels])
        steps.partition(len(steps) // 2)
        if (middle := steps[len(steps) // 2]) > QUANTUM:
            self._travel += middle
        frozen = ~stiff
        _find_frozen(frozen, self._channels, channels, voltages, self._travel)
        return frozen


@kernel
def _find_frozen(frozen: Flags, state: NDArray[np.void], channels: Indices, voltages: Phasors, travel: float) -> None:
    """`frozen` comes marking the readings that may be, and keeps those that are."""
    for k in range(len(channels)):
        channel = state[channels[k]]
        if voltages[k] == channel["last"]:
            channel["repeats"] += 1
        else:
            # `habit` is the recent share of repeats. It is settled when a run of them ends, so no run excuses itself.
            kept = 0.95 ** channel["repeats"]
            channel["habit"] = 0.95 * (channel["habit"] * kept + 1 - kept)
            channel["last"], channel["repeats"], channel["travel"] = voltages[k], 0, travel
        evidence = channel["habit"] < LIVELY or travel - channel["travel"] > MOVED
        frozen[k] &= channel["repeats"] >= 2 and evidence and abs(voltages[k]) > DEAD
