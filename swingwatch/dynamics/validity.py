"""Whether the closed form made at one instant still holds at a later one."""

import numpy as np

from swingwatch.arrays import Reals
from swingwatch.dynamics.frozen import (
    Frozen,
    change_of_matrix,
    constraint_drift,
    expand_exponential,
    freeze_at,
    frozen_rate,
    place_rotors,
    sum_exponential,
)
from swingwatch.dynamics.state import State
from swingwatch.dynamics.swing import Swing
from swingwatch.dynamics.system import System
from swingwatch.grid.compiled import kernel
from swingwatch.grid.network import Network

FAR_OUTSIDE = 10.0
"""An O1 at which the closed form is followed no further, since its growing modes would overflow."""


class ValidityRegion:
    """It follows the closed form from one call to the next, so use it from one thread, with rising times."""

    def __init__(self, system: System, network: Network, state: State) -> None:
        self._system, self._network = system, network
        classical, reduced, equivalent = system.classical(network, state)
        self._swing, self._loads = classical.swing(reduced), reduced.loads
        self._frozen, self._norm = freeze_at(self._swing, reduced, equivalent.angle, equivalent.speed)
        self._seconds = 0.0

    def measure(self, seconds_since: float, observed: State) -> tuple[float, float]:
        """O1, of the closed form against the present E; and O2, from the observed state's O against the frozen one."""
        swing, frozen = self._swing, self._frozen
        _follow(swing, frozen, seconds_since - self._seconds)
        self._seconds = max(seconds_since, self._seconds)
        classical, _, equivalent = self._system.classical(self._network, observed)
        if classical.magnitude is not swing.magnitude:
            swing = swing._replace(magnitude=np.ascontiguousarray(classical.magnitude))
        place_rotors(swing, frozen, np.ascontiguousarray(equivalent.angle))
        change = change_of_matrix(swing, self._loads, frozen, np.ascontiguousarray(equivalent.speed))
        return constraint_drift(swing.magnitude, frozen.response, frozen.terms), change / self._norm


@kernel
def _follow(swing: Swing, frozen: Frozen, seconds: float) -> None:
    rate, z = frozen_rate(swing, frozen), np.empty((2, 2, len(swing.role)))
    # A grid exactly at rest never drifts, however long the gap in the frames.
    for _ in range(10_000):
        if seconds <= 0 or constraint_drift(swing.magnitude, frozen.response, frozen.terms) > FAR_OUTSIDE:
            break
        span = min(seconds, 2 / rate)
        sum_exponential(frozen.terms, expand_exponential(swing, frozen, span * rate), span, z)
        restart(frozen.terms, z)
        seconds -= span


@kernel
def restart(terms: Reals, z: Reals) -> None:
    for k in range(2):
        for i in range(z.shape[2]):
            terms[k, 0, i], terms[k, 1, i] = z[k, 0, i], z[k, 1, i]
