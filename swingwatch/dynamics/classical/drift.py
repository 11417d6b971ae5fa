"""Follows the linearised equations in time, and measures how far they have drifted from the true ones."""

from swingwatch.arrays import Reals
from swingwatch.dynamics.classical.linearised import (
    Linearised,
    change_of_matrix,
    constraint_drift,
    expand_exponential,
    linear_rate,
    matrix_norm,
    network_part,
    place_rotors,
    sum_exponential,
)
from swingwatch.dynamics.swing import Swing, fastest_rate
from swingwatch.grid.voltage_loads import VoltageLoads
from swingwatch.numerics.compiled import kernel

FAR_OUTSIDE = 10.0
"""An O1 at which the closed form is followed no further, since its growing modes would overflow."""


@kernel
def follow(
    swing: Swing, loads: VoltageLoads, linear: Linearised, seconds: float, angle: Reals, speed: Reals, norm: float
) -> tuple[float, float, float]:
    """Move z on by `seconds`. Returns O1, ‖δT‖F, and ‖T‖F, which is worked out if `norm` is 0."""
    rate, o1 = linear_rate(linear, fastest_rate(swing, linear.response)), 0.0
    # The bound is for a grid exactly at rest, which never drifts, after a long gap in the frames.
    for _ in range(10_000):
        o1 = constraint_drift(swing.magnitude, linear.response, linear.terms)
        if not seconds > 0 or o1 > FAR_OUTSIDE:
            break
        span = min(seconds, 2 / rate)
        sum_exponential(linear.terms, expand_exponential(linear, span * rate), span, linear.terms)
        seconds -= span
    place_rotors(swing, linear, angle)
    return o1, change_of_matrix(loads, linear, speed), norm or matrix_norm(swing, linear, network_part(swing, linear))
