"""What a stabiliser listens to, by PSS/E's input codes, and the washout that its models share."""

import cmath
import math

from swingwatch.dynamics.detailed.blocks import lag, washout
from swingwatch.dynamics.detailed.compiling import block
from swingwatch.dynamics.detailed.model import Fields, require

NONE, SPEED, FREQUENCY, ELECTRICAL, ACCELERATING, VOLTAGE, VOLTAGE_RATE = range(7)
# Seconds over which a bus's angle or voltage is differentiated. Both jump at an event.
SMOOTHING = 0.04


def settle_input(code: float, bus: complex, s: Fields) -> tuple[float, float]:
    """The input at rest, and the state of the sensor."""
    require(code in range(7), f"the input code must be 0 to 6, not {code:g}")
    value = s.electrical if code == ELECTRICAL else abs(bus) if code == VOLTAGE else 0.0
    return value, cmath.phase(bus) if code == FREQUENCY else abs(bus) if code == VOLTAGE_RATE else 0.0


@block
def sense(code: float, bus: complex, x: float, s: Fields) -> tuple[float, float]:
    """The input, and the derivative of the sensor's state."""
    if code == SPEED:
        return s.speed, 0.0
    if code == FREQUENCY:  # The smoothed angle is kept in the rotor's frame, so turning all rotors leaves it right.
        ahead = math.atan2(bus.imag, bus.real) - x
        rate = (ahead - math.tau * math.floor(ahead / math.tau + 0.5)) / SMOOTHING
        return rate / s.synchronous, rate - s.speed * s.synchronous
    if code == ELECTRICAL:
        return s.electrical, 0.0
    if code == ACCELERATING:
        return s.mechanical - s.electrical, 0.0
    if code == VOLTAGE:
        return abs(bus), 0.0
    if code == VOLTAGE_RATE:
        return washout(abs(bus), x, 1.0, SMOOTHING)
    return 0.0, 0.0


@block
def washout_or_lag(u: float, x: float, k: float, t: float) -> tuple[float, float]:
    """sK/(1 + sT), where PSS/E reads K = 0 as a numerator of 1."""
    return washout(u, x, k, t) if k != 0 else lag(u, x, t)
