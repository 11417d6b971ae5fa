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
    matrix_norm,
    network_part,
    place_rotors,
    sum_exponential,
)
from swingwatch.dynamics.state import State
from swingwatch.dynamics.swing import Swing, fastest_rate
from swingwatch.dynamics.system import System
from swingwatch.grid.compiled import kernel
from swingwatch.grid.network import Network
from swingwatch.grid.voltage_loads import VoltageLoads

FAR_OUTSIDE = 10.0
"""An O1 at which the closed form is followed no further, since its growing modes would overflow."""


class ValidityRegion:
    """It follows the closed form from one call to the next, so use it from one thread, with rising times."""

    def __init__(self, system: System, network: Network, state: State) -> None:
        self._system, self._network = system, network
        classical, reduced, equivalent = system.classical(network, state)
        self._swing, self._loads = classical.swing(reduced), reduced.loads
        self._frozen = freeze_at(self._swing, reduced, equivalent.angle, equivalent.speed)
        self._seconds = self._norm = 0.0

    def measure(self, seconds_since: float, observed: State) -> tuple[float, float]:
        """O1, of the closed form against the present E; and O2, from the observed state's O against the frozen one."""
        classical, _, equivalent = self._system.classical(self._network, observed)
        swing = self._swing
        if classical.magnitude is not swing.magnitude:
            swing = swing._replace(magnitude=np.ascontiguousarray(classical.magnitude))
        seconds, self._seconds = seconds_since - self._seconds, float(max(seconds_since, self._seconds))
        angle, speed = np.ascontiguousarray(equivalent.angle), np.ascontiguousarray(equivalent.speed)
        o1, change, self._norm = _measure(swing, self._loads, self._frozen, seconds, angle, speed, self._norm)
        return o1, change / self._norm


@kernel
def _measure(
    swing: Swing, loads: VoltageLoads, frozen: Frozen, seconds: float, angle: Reals, speed: Reals, norm: float
) -> tuple[float, float, float]:
    """Move z on by `seconds`. Returns O1, ‖δT‖F, and ‖T‖F, which is worked out if `norm` is 0."""
    rate, o1 = frozen_rate(frozen, fastest_rate(swing, frozen.response)), 0.0
    # The bound is for a grid exactly at rest, which never drifts, after a long gap in the frames.
    for _ in range(10_000):
        o1 = constraint_drift(swing.magnitude, frozen.response, frozen.terms)
        if not seconds > 0 or o1 > FAR_OUTSIDE:
            break
        span = min(seconds, 2 / rate)
        sum_exponential(frozen.terms, expand_exponential(frozen, span * rate), span, frozen.terms)
        seconds -= span
    place_rotors(swing, frozen, angle)
    return o1, change_of_matrix(loads, frozen, speed), norm or matrix_norm(swing, frozen, network_part(swing, frozen))
