"""The rectifier of IEEE 421.5, whose output falls as the field current loads it, and the source of static exciters."""

import cmath
import math

from swingwatch.dynamics.detailed.compiling import block
from swingwatch.dynamics.detailed.model import Fields, require


def rectified_at_rest(source: float, load: float) -> float:
    """VE·FEX(IN), for a source VE and a load KC·IFD, where IN = load/source."""
    if load <= 0:
        return source
    if load <= 0.433 * source:
        return source - 0.577 * load
    if load <= 0.75 * source:
        return math.sqrt(0.75 * source**2 - load**2)
    return max(1.732 * (source - load), 0.0)


rectified = block(rectified_at_rest)


def source_for(output: float, load: float) -> float:
    """The source that `rectified` turns into `output`."""
    modes = (output, output + 0.577 * load, math.sqrt((output**2 + load**2) / 0.75), output / 1.732 + load)
    return min(modes, key=lambda source: abs(rectified_at_rest(source, load) - output))


def settle_supply(p: Fields, s: Fields) -> float:
    """VB at rest. Sets `p.kp_real` and `p.kp_imag`."""
    kp = cmath.rect(p.kp, math.radians(p.thetap))
    p.kp_real, p.kp_imag = kp.real, kp.imag
    source = abs(kp * s.terminal + 1j * (p.ki + kp * p.xl) * s.current)
    available = min(rectified_at_rest(source, p.kc * s.field_current), p.vbmax)
    require(available > 0, "KP, KI, KC and VBMAX leave the exciter no voltage at the operating point")
    return float(available)


@block
def supply(p: Fields, s: Fields) -> float:
    """VB: the rectified sum of the terminal voltage and current."""
    kp = complex(p.kp_real, p.kp_imag)
    source = kp * s.terminal + 1j * (p.ki + kp * p.xl) * s.current
    available: float = min(rectified(math.sqrt(source.real**2 + source.imag**2), p.kc * s.field_current), p.vbmax)
    return available
