"""Channels that repeat one value when they should not.

A repeat alone proves nothing: a noiseless or coarsely quantised feed at rest repeats, and so does the zero of a dead
or faulted bus. It takes one of two kinds of evidence: the channel's own noise has stopped, or most others have moved.
"""

import numpy as np

from swingwatch.arrays import Flags, Indices, Phasors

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
        last, repeats, habit, travel = (self._channels[name] for name in ("last", "repeats", "habit", "travel"))
        steps = np.abs(voltages - last[channels])
        last[channels] = voltages
        same: Flags = steps == 0
        middle = np.partition(steps, len(steps) // 2)[len(steps) // 2]
        if middle > QUANTUM:
            self._travel += middle
        # `habit` is the recent share of repeats. It is settled when a run of them ends, so no run excuses itself.
        moving = channels[~same]
        kept = 0.95 ** repeats[moving]
        habit[moving] = 0.95 * (habit[moving] * kept + 1 - kept)
        repeats[moving], travel[moving] = 0, self._travel
        if len(moving) == len(channels):
            return same
        repeats[channels[same]] += 1
        evidence = (habit[channels] < LIVELY) | (self._travel - travel[channels] > MOVED)
        frozen: Flags = (repeats[channels] >= 2) & evidence & (np.abs(voltages) > DEAD) & ~stiff
        return frozen
