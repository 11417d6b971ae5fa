"""REECA1: the electrical controls, which turn orders for power or voltage into limited commands for current.

While the voltage is outside VDIP to VUP, the regulators stand still and reactive current is added.

The added current may lift the voltage out of the dip, which ends the current, so a sharp switch would chatter ever
faster. The current therefore comes in over a narrow band inside the dip, where the voltage can rest with the mean
current that the chatter would give. The timers and the held limit still go by the threshold itself.
"""

import math

from swingwatch.dynamics.detailed.blocks import clamped_pi, clip, dead_band, lag
from swingwatch.dynamics.detailed.compiling import block
from swingwatch.dynamics.detailed.inverters.curves import POINTS, curve, read_curve
from swingwatch.dynamics.detailed.model import QUICKEST, Fields, ModelDefinition, admit, require

BAND = 0.002
"""Per unit of voltage, past VDIP or VUP, from which the dip acts in full."""


def start(p: Fields, x: Fields, s: Fields) -> None:
    p.trv, p.tpord, p.tiq = p.trv or QUICKEST, p.tpord or QUICKEST, p.tiq or QUICKEST
    x.voltage, x.power = admit(p, "vdip", "vup", s.voltage), s.electrical
    p.vdip, p.vup = min(p.vdip, s.voltage - 1e-3), max(p.vup, s.voltage + 1e-3)
    p.vref0, p.dbd1, p.speed = p.vref0 or s.voltage, -abs(p.dbd1), s.generator_speed
    admit(p, "iql1", "iqh1", 0.0)
    admit(p, "dpmin", "dpmax", 0.0)
    x.order = admit(p, "pmin", "pmax", s.electrical)
    p.ipmin, p.imax = min(s.active_command, 0.0), p.imax if p.imax > 0 else 1e6
    x.held = admit(p, "", "imax", abs(s.current))
    _settle_curve(p, "vq", "iq", s.voltage, abs(s.reactive_command))
    _settle_curve(p, "vp", "ip", s.voltage, s.active_command)
    error = p.vref0 - s.voltage
    added = min(max(p.kqv * (error - min(max(error, p.dbd1), p.dbd2)), p.iql1), p.iqh1) if p.always else 0.0
    x.current = s.reactive_command - added
    if not p.qflag:
        s.reactive_order = x.current * s.voltage
    elif p.vflag:
        require(p.kvp * p.kqp >= 0, "KQP and KVP must not be negative")
        s.quickening += p.kvp * p.kqp * s.voltage
        admit(p, "qmin", "qmax", s.reactive)
        x.outer = admit(p, "vmin", "vmax", s.voltage)
    else:
        s.reactive_order, p.pfflag = admit(p, "vmin", "vmax", s.voltage) - p.vbias, 0
    if abs(s.electrical) < 1e-6:  # It has no power factor to hold.
        p.pfflag = 0
    p.tangent = s.reactive_order / s.electrical if p.pfflag else 0.0


def _settle_curve(p: Fields, across: str, up: str, voltage: float, current: float) -> None:
    """A table of zeros is no limit, and one that the operating point passes is raised to it."""
    unused = not any(getattr(p, f"{up}{k}") for k in POINTS)
    short = current - read_curve(p, across, up, voltage)
    if short > 0 and not unused:
        p.moved.append(f"{up.upper()}1 to {up.upper()}4")
    for k in POINTS:
        setattr(p, f"{up}{k}", p.imax if unused else getattr(p, f"{up}{k}") + max(short, 0.0))


def outputs(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    s.dip = clip(max(p.vdip - x.voltage, x.voltage - p.vup) * (1 / BAND), 0.0, 1.0)
    s.power_order = x.order = clip(x.order, p.pmin, p.pmax)


@block
def regulate(p: Fields, x: Fields, dx: Fields, s: Fields, sensed: float, added: float, most: float) -> float:
    """The reactive current that the regulators ask for, beside the `added` one."""
    order, moving = x.power * p.tangent if p.pfflag else s.reactive_order, 1 - s.dip
    if not p.qflag:
        dx.current = moving * (order / max(sensed, 0.01) - x.current) / p.tiq
        current: float = x.current
        return current
    if p.vflag:
        # The two proportional gains close a loop round the converter, whose lag it may cut to 0.1 ms. To let the
        # integrator see that decay, the command is the current at which the loop rests, and `s.quickening` its pace.
        error = clip(order, p.qmin, p.qmax) - s.reactive
        unlimited = p.kvp * (p.kqp * error + x.outer - sensed) + x.current + added
        settled = error - s.voltage * (unlimited - s.reactive_current) / (1 + p.kvp * p.kqp * s.voltage)
        voltage, x.outer, _ = clamped_pi(settled, x.outer, p.kqp, moving * p.kqi, p.vmin, p.vmax)
        dx.outer = moving * p.kqi * error
    else:
        voltage = clip(order + p.vbias, p.vmin, p.vmax)
    current, x.current, dx.current = clamped_pi(voltage - sensed, x.current, p.kvp, moving * p.kvi, -most, most)
    return current


@block
def support(p: Fields, sensed: float) -> float:
    """The reactive current that is added in a dip."""
    return clip(p.kqv * dead_band(p.vref0 - sensed, p.dbd1, p.dbd2), p.iql1, p.iqh1)


@block
def share_current(
    p: Fields, x: Fields, dx: Fields, s: Fields, sensed: float, added: float, ceiling: float
) -> tuple[float, float]:
    """The reactive command, and the limit on the active one, which is at most `ceiling`."""
    most_q = min(curve(sensed, (p.vq1, p.vq2, p.vq3, p.vq4), (p.iq1, p.iq2, p.iq3, p.iq4)), p.imax)
    most_p = min(curve(sensed, (p.vp1, p.vp2, p.vp3, p.vp4), (p.ip1, p.ip2, p.ip3, p.ip4)), p.imax, ceiling)
    if p.pqflag:  # Active current comes first.
        active = clip(x.order / max(sensed, 0.01), p.ipmin, most_p)
        most_q = min(most_q, math.sqrt(max(p.imax**2 - active**2, 0.0)))
    reactive = clip(regulate(p, x, dx, s, sensed, added, most_q) + added, -most_q, most_q)
    return reactive, most_p if p.pqflag else min(most_p, math.sqrt(max(p.imax**2 - reactive**2, 0.0)))


@block
def prepare_for_the_end(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    """Sets the timers and the held limit as they will be when the dip ends, so that it may end anywhere in a step."""
    threshold = clip(x.voltage, p.vdip, p.vup)
    inside, beyond = threshold - x.voltage, s.voltage - threshold
    left = p.trv * math.log1p(min(inside / beyond, 1.0)) if inside * beyond > 0 else 0.0
    x.adding, x.holding = abs(p.thld) + left if p.thld else 0.0, p.thld2 + left if p.thld2 > 0 else 0.0
    if p.thld2 > 0:
        _, x.held = share_current(p, x, dx, s, threshold, support(p, threshold), math.inf)


def equations(p: Fields, x: Fields, dx: Fields, s: Fields) -> None:
    dx.voltage = (s.voltage - x.voltage) / p.trv
    x.power, dx.power = lag(s.electrical, x.power, p.tp)
    order = (s.dispatch + s.trim) * (s.generator_speed / p.speed if p.pflag else 1.0)
    dx.order = (1 - s.dip) * clip((order - x.order) / p.tpord, p.dpmin, p.dpmax)

    # Two timers run down from the end of a dip.
    x.adding, x.holding, dx.adding, dx.holding = max(x.adding, 0.0), max(x.holding, 0.0), -1.0, -1.0
    active, ceiling, s.mode = x.order / max(x.voltage, 0.01), math.inf, 2.0 if x.adding > 0 else 0.0
    if s.dip:
        prepare_for_the_end(p, x, dx, s)
        _, ceiling = share_current(p, x, dx, s, x.voltage, support(p, x.voltage), math.inf)
        s.mode = 1.0
    elif x.holding > 0 and x.held < active:
        ceiling, s.mode = x.held, s.mode + 4
    added = p.iqfrz if x.adding > 0 else 0.0
    if s.dip or p.always or x.adding > 0:
        added += (1.0 if p.always or (x.adding > 0 and p.thld < 0) else s.dip) * (support(p, x.voltage) - added)
    s.reactive_command, most_p = share_current(p, x, dx, s, x.voltage, added, ceiling)
    s.active_command = clip(active, max(p.ipmin, -most_p), most_p)


CURVES = " ".join(f"v{axis}{k} i{axis}{k}" for axis in "qp" for k in POINTS)
MODEL = ModelDefinition(
    parameters="bus pfflag vflag qflag pflag pqflag vdip vup trv dbd1 dbd2 kqv iqh1 iql1 vref0 iqfrz thld thld2 tp "
    f"qmax qmin vmax vmin kqp kqi kvp kvi vbias tiq dpmax dpmin pmax pmin imax tpord {CURVES}",
    derived="always speed ipmin tangent",
    states="voltage power outer current order adding holding held",
    lags="trv tp tiq tpord",
    start=start,
    outputs=outputs,
    equations=equations,
)
