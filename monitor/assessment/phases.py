"""The unwrapped angles of some phasors, against one another."""

from math import atan2

import numpy as np

from swingwatch.arrays import Flags, Indices, Phasors, Reals
from swingwatch.numerics.compiled import kernel

# Below this size in pu, or over a gap of this many seconds, an angle's change means nothing.
FAINTEST, LONGEST_GAP = 0.15, 0.25


class Phases:
    def __init__(self, count: int) -> None:
        self.turned: Reals = np.zeros(count)
        """Since each was first seen, less what all have in common."""
        self._last = np.zeros(count, np.complex128)
        self._seen = np.full(count, -np.inf)

    def follow(self, t: float, places: Indices, phasors: Phasors) -> None:
        _unwrap(self.turned, self._last, self._seen, float(t), places, phasors)

    def current(self, t: float) -> Flags:
        return np.asarray(t - self._seen < LONGEST_GAP)


@kernel
def _unwrap(phase: Reals, last: Phasors, seen: Reals, t: float, places: Indices, phasors: Phasors) -> None:
    """Against the common turn, so that one that drops out for a while keeps its place among the others."""
    total = 0j
    for k in range(len(places)):
        if abs(phasors[k]) > FAINTEST and t - seen[places[k]] < LONGEST_GAP:
            total += phasors[k] * last[places[k]].conjugate()
    common = total * (1 / abs(total)) if total else 1 + 0j
    for place in range(len(last)):
        last[place] *= common
    for k in range(len(places)):
        place = places[k]
        if abs(phasors[k]) > FAINTEST:
            if t - seen[place] < LONGEST_GAP:
                turned = phasors[k] * last[place].conjugate()
                phase[place] += atan2(turned.imag, turned.real)
            last[place], seen[place] = phasors[k], t
